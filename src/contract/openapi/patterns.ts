// buf.validate's patterns are RE2's, and JSON Schema's are ECMAScript's.

const SYNTAX = /[\^$\\.*+?()[\]{}|/]/g;
/** An escape, a whole class, the start of a group with flags or a name, or one character. */
const TOKEN = /\\.|\[\^?\]?(?:\\.|[^\]\\])*\]|\(\?.|./gsu;
const RE2_SPACE = "\\t\\n\\f\\r ";
const SAME_ESCAPE = /^\\[dDwWtnrfvx]$/;
const OUTSIDE_CLASSES = new Map([
  [".", "[^\\n]"],
  ["\\s", `[${RE2_SPACE}]`],
  ["\\S", `[^${RE2_SPACE}]`],
  ["\\A", "^"],
  ["\\z", "$"],
  ["\\b", "\\b"],
  ["\\B", "\\B"],
  ["(?:", "(?:"],
]);

export function literalPattern(text: string): string {
  return text.replace(SYNTAX, "\\$&");
}

/** A pattern that matches the same texts. Undefined if it has something that the two do not share, such as a flag. */
export function portablePattern(re2: string): string | undefined {
  const parts = (re2.match(TOKEN) ?? []).map((token) => {
    if (token.startsWith("[")) return portableClass(token);
    return OUTSIDE_CLASSES.get(token) ?? (token.startsWith("(?") ? undefined : portableCharacter(token));
  });
  const pattern = joined(parts);
  return pattern !== undefined && compiles(pattern) ? pattern : undefined;
}

function portableClass(token: string): string | undefined {
  if (/^\[\^?\]|.\[:/s.test(token)) return undefined;
  const inClass = (each: string): string | undefined =>
    each === "\\s" ? RE2_SPACE : each === "\\-" ? each : portableCharacter(each);
  return joined((token.match(/\\.|./gsu) ?? []).map(inClass));
}

/** RE2 lets any punctuation be escaped. */
function portableCharacter(token: string): string | undefined {
  if (!token.startsWith("\\") || SAME_ESCAPE.test(token)) return token;
  return /^\\[^a-z\d]$/i.test(token) ? literalPattern(token.slice(1)) : undefined;
}

function joined(parts: readonly (string | undefined)[]): string | undefined {
  return parts.includes(undefined) ? undefined : parts.join("");
}

function compiles(pattern: string): boolean {
  try {
    new RegExp(pattern, "u");
    return true;
  } catch {
    return false;
  }
}
