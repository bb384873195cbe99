import sax, { type Tag } from "sax";
import { decodeText } from "../../../cli/text-input.js";
import { messageOf } from "../../../core/rpc-error.js";
import type { Part } from "./archive.js";
import { WorkbookError } from "./limits.js";

export type Attributes = Readonly<Record<string, string | undefined>>;

/** Elements come without their prefixes, so that the strict and the transitional namespaces read alike. */
export interface Visitor {
  /** The root's parent is "". */
  open(name: string, attributes: Attributes, parent: string): void;
  /** One element's text may come in several pieces. */
  text?(text: string, element: string): void;
  close?(name: string, parent: string): void;
  /** Asked between chunks. Once it is true, the rest is neither read nor checked. */
  done?(): boolean;
}

// XML that is nested deeper, or has more attributes on one element, stops the import before it stores anything.
const MAX_DEPTH = 100;
const MAX_ATTRIBUTES = 1000;

export function isTrue(attribute: string | undefined): boolean {
  return attribute === "1" || attribute === "true";
}

/** Throws unless the part is well-formed, and names it in any error. */
export async function readXml(part: Part, visitor: Visitor): Promise<void> {
  const parser = parserFor(visitor);
  try {
    let afterReturn = false;
    for await (const chunk of decodeText(part.bytes())) {
      if (chunk === "") continue;
      // XML reads every line end as a line feed, which sax leaves undone.
      parser.write((afterReturn ? chunk.replace(/^\n/, "") : chunk).replace(/\r\n?/g, "\n"));
      afterReturn = chunk.endsWith("\r");
      if (visitor.done?.()) return;
    }
    parser.close();
  } catch (cause) {
    throw cause instanceof WorkbookError
      ? cause
      : new Error(`${part.name}: ${messageOf(cause).split("\n")[0]}`, { cause });
  }
}

function parserFor(visitor: Visitor): sax.SAXParser {
  const parser = sax.parser(true);
  /** The open elements that the visitor knows of. */
  const path: string[] = [];
  let [depth, attributes, skippingFrom] = [0, 0, 0];
  let rooted = false;
  const localName = (name: string): string => name.slice(name.indexOf(":") + 1);
  // Markup compatibility offers a choice for programs that know some extension, and a fallback for all others.
  const isWrapper = (name: string): boolean => name === "AlternateContent" || name === "Fallback";

  parser.onerror = (error) => {
    throw error;
  };
  parser.onend = () => {
    if (!rooted) throw new Error("it is empty");
  };
  parser.onattribute = () => {
    if (++attributes > MAX_ATTRIBUTES) throw new Error("an element has over 1,000 attributes");
  };
  parser.onopentag = (tag) => {
    attributes = 0;
    rooted = true;
    if (++depth > MAX_DEPTH) throw new Error("its elements are nested over 100 deep");
    const name = localName(tag.name);
    if (name === "Choice") skippingFrom ||= depth;
    if (skippingFrom || isWrapper(name)) return;
    visitor.open(name, (tag as Tag).attributes, path.at(-1) ?? "");
    path.push(name);
  };
  parser.ontext = parser.oncdata = (text) => {
    if (!skippingFrom) visitor.text?.(text, path.at(-1) ?? "");
  };
  parser.onclosetag = (name) => {
    if (!skippingFrom && !isWrapper(localName(name))) {
      const closed = path.pop() as string;
      visitor.close?.(closed, path.at(-1) ?? "");
    }
    if (depth-- === skippingFrom) skippingFrom = 0;
  };
  return parser;
}
