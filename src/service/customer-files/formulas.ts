// A spreadsheet runs a cell that starts with = + - or @. One that splits lines at semicolons, as many locales do,
// also starts a cell after each of those and after each line break. An apostrophe makes it text.
const CELL_START = "(?<=^|[;\\t\\r\\n])";
const RISKY = "(?=['\"\\s]*[=+\\-@＝＋－＠]|'*[\\t\\r])";
const WHERE_TO_ESCAPE = new RegExp(CELL_START + RISKY, "g");
const ESCAPES = new RegExp(`${CELL_START}'${RISKY}`, "g");

export function escapeFormulas(text: string): string {
  return text.replace(WHERE_TO_ESCAPE, "'");
}

/** The exact inverse. */
export function unescapeFormulas(text: string): string {
  return text.includes("'") ? text.replace(ESCAPES, "") : text;
}
