/** Like JSON.parse, but an integer too large for a number becomes a string, as proto3 JSON allows, and loses no digit. */
export function parseExactJson(text: string): unknown {
  // First, so that the pattern below only ever meets strings that are closed.
  const value: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return value;
  return JSON.parse(
    text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
      /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
    ),
  );
}
