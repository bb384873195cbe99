import type { JsonValue } from "@bufbuild/protobuf";

/** One value is held whole, so a longer one is an error. */
const MAX_VALUE_CHARACTERS = 64 * 1024 * 1024;

export interface JsonText {
  readonly text: string;
  /** The line on which it starts, from 1. */
  readonly line: number;
}

/** Cuts text into its JSON values as it arrives. They may follow one another, or be the items of an array. */
export async function* splitJson(chunks: AsyncIterable<string> | Iterable<string>): AsyncGenerator<JsonText> {
  let carried = "";
  let line = 1;
  let startLine: number | undefined;
  let depth = 0;
  let inArray = false;
  let inString = false;
  let escaped = false;
  let previous = "";

  for await (const chunk of chunks) {
    let start = 0;
    for (let at = 0; at < chunk.length; at++) {
      const character = chunk[at] as string;
      if (character === "\r" || (character === "\n" && previous !== "\r")) line++;
      previous = character;
      let end: number | undefined;
      if (inString) {
        inString = escaped || character !== '"';
        escaped = !escaped && character === "\\";
        if (!inString && depth === 0) end = at + 1;
      } else if (depth === 0 && (/[\s,]/.test(character) || character === (inArray ? "]" : "["))) {
        if (character === "[" || character === "]") inArray = !inArray;
        end = at;
      } else {
        if (startLine === undefined) [startLine, start] = [line, at];
        if (character === '"') inString = true;
        else if (character === "{" || character === "[") depth++;
        else if ((character === "}" || character === "]") && --depth <= 0) [end, depth] = [at + 1, 0];
      }
      if (end !== undefined && startLine !== undefined) {
        yield { text: carried + chunk.slice(start, end), line: startLine };
        [carried, startLine] = ["", undefined];
      }
    }
    if (startLine !== undefined) carried += chunk.slice(start);
    if (carried.length > MAX_VALUE_CHARACTERS) throw new Error(`line ${startLine}: a JSON value is over 64 MiB long`);
  }
  if (startLine !== undefined) yield { text: carried, line: startLine };
  if (inArray) throw new Error(`line ${line}: the JSON ends before its array is closed`);
}

/** Like JSON.parse, but an integer too large for a number becomes a string, and loses no digit. */
function parseExactJson(text: string): unknown {
  // First, so that the pattern below only ever meets strings that are closed.
  const plain: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  return JSON.parse(
    text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
      /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
    ),
  );
}

export function parseJson({ text, line }: JsonText): unknown {
  try {
    return parseExactJson(text);
  } catch (cause) {
    throw new Error(`line ${line}: not valid JSON: ${(cause as Error).message.replace(/\s+/g, " ")}`, { cause });
  }
}

export function isObject(value: unknown): value is Record<string, JsonValue> {
  return typeof value === "object" && value !== null && !Array.isArray(value);
}
