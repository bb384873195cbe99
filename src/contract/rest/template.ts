import { RouteFault } from "./http-rule.js";

/** The part of a path that fills one field. */
export interface TemplateVariable {
  /** The field's path as the template spells it, such as `book.name`. */
  readonly name: string;
  /** It covers the template's segments from `start`, up to but not including `end`. */
  readonly start: number;
  readonly end: number;
}

/** A path template of google/api/http.proto. */
export interface Template {
  readonly text: string;
  /** Each is `*`, `**` or a literal. Those of a variable stand in its place. */
  readonly segments: readonly string[];
  readonly variables: readonly TemplateVariable[];
  /** What follows the last colon, or "". */
  readonly verb: string;
}

/** A route whose template has more segments cannot be served. */
const MAX_SEGMENTS = 64;
const LITERAL = /^(?:[\w.~!$&'()+,;=@:-]|%[\da-f]{2})+$/i;
const VARIABLE = /^\{([a-z_]\w*(?:\.[a-z_]\w*)*)(?:=([^{}]*))?\}$/i;

/** `**` may have segments after it, as in some of Google's own APIs, though http.proto wants it last. */
export function parseTemplate(text: string): Template {
  if (!text.startsWith("/")) throw new RouteFault("a path starts with /");
  if (text === "/") return { text, segments: [""], variables: [], verb: "" };
  const [, path = "", verb] = /^\/(.*?)(?::([^/:{}]*))?$/s.exec(text) ?? [];
  if (verb !== undefined && !LITERAL.test(verb)) throw new RouteFault(`":${verb}" is not a verb, such as :cancel`);
  const segments: string[] = [];
  const variables: TemplateVariable[] = [];
  // Only at the slashes that are outside braces.
  for (const part of path.split(/\/(?![^{]*\})/)) {
    const [, name, inner = "*"] = VARIABLE.exec(part) ?? [];
    const start = segments.length;
    segments.push(...(name ? inner.split("/") : [part]).map(checkSegment));
    if (name) variables.push({ name, start, end: segments.length });
  }
  if (segments.indexOf("**") !== segments.lastIndexOf("**")) throw new RouteFault("a path may have only one **");
  if (segments.length > MAX_SEGMENTS) throw new RouteFault(`a path may have at most ${MAX_SEGMENTS} segments`);
  return { text, segments, variables, verb: verb ?? "" };
}

function checkSegment(segment: string): string {
  if (segment === "*" || segment === "**") return segment;
  if (segment === "") throw new RouteFault("a path may have no empty segment, and so no slash at its end");
  if (segment === "." || segment === "..") throw new RouteFault(`clients remove "${segment}" from a path`);
  if (LITERAL.test(segment)) return segment;
  throw new RouteFault(
    `the segment "${segment}" is none of *, **, {field}, {field=pattern} and text that a URL allows`,
  );
}

/** Whether a variable is one segment of the path. Such a one is decoded in full, where a longer one keeps `%2F`. */
export function isOneSegment({ segments }: Template, { start, end }: TemplateVariable): boolean {
  return end - start === 1 && segments[start] !== "**";
}
