// Windows-1252 differs from Latin-1 in the bytes 80 to 9F. Some releases of Node 20 decode it as Latin-1.
const HIGH = "€\u0081‚ƒ„…†‡ˆ‰Š‹Œ\u008dŽ\u008f\u0090‘’“”•–—˜™š›œ\u009džŸ";

/** Takes bytes that were read as Latin-1. */
export function asWindows1252(bytes: string): string {
  return bytes.replace(/[\x80-\x9f]/g, (byte) => HIGH.charAt(byte.charCodeAt(0) - 0x80));
}

const LETTER = "[A-Za-zÀ-ÖØ-öø-ÿ]";
// Any bytes are valid in most code pages, so a wrong guess shows only as words that no Western language has.
const UNLIKELY = new RegExp(
  [
    // Another alphabet, or characters of two bytes.
    `[À-ÿ]{3}|(?<!${LETTER})[À-ÿ]{2}(?!${LETTER})|[¡-ÿ]{4}`,
    // Letters of Central Europe, DOS and the Mac, which fall on our symbols.
    `[£¥³¹¯±¼¾¦¨¤§ƒ†‡ˆ‰˜¬¶÷Ÿ]${LETTER}|${LETTER}[¥³¹¯±¼¾¿¦¨¤ƒ†‡ˆ‰˜¬¶÷‚]|${LETTER}[„”•›‹«»¡¢]${LETTER}|[ªº][a-z]{2}`,
    // Letters that fall on other letters: Turkish and Romanian, Czech, Polish and Croatian, Hungarian, and the Mac's.
    "[ýþðÝÞ]|ø[áí]|[ìù][a-zž]|È[a-z]|[a-z]è[ií]?k|ñs[kt]|[œŒ](?![uUiIdD])|iæ(?![a-z])|õ(?!e)|[a-z][ŽŠÀ-ÖØ-Þ]",
  ].join("|"),
);

/** Explains why a line is probably in some other code page, if it is. Takes bytes that were read as Latin-1. */
export function doubtAbout(bytes: string): string | undefined {
  const found = UNLIKELY.exec(asWindows1252(bytes));
  if (!found) return undefined;
  const before = /[^ ,;|"\t]*$/.exec(bytes.slice(Math.max(found.index - 20, 0), found.index))?.[0];
  const word = `${before}${/^[^ ,;|"\t]*/.exec(bytes.slice(found.index, found.index + 20))?.[0]}`;
  const others = ["windows-1250", "windows-1251", "windows-1254"].map(
    (name) => `${JSON.stringify(new TextDecoder(name).decode(Buffer.from(word, "latin1")))} in ${name}`,
  );
  return `it has ${JSON.stringify(asWindows1252(word))} in windows-1252, ${others.join(", ")}`;
}
