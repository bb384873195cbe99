import { isUtf8 } from "node:buffer";

// protoc lets a comment or a string hold any bytes. One that is no part of a UTF-8 character is kept in the text as a
// lone surrogate, which no character gives.
const STRAY_BASE = 0xdc00;

/** The text of a .proto file, with "\n" at the end of each line. */
export function sourceText(path: string, bytes: Buffer): string {
  const [first, second] = bytes;
  let encoding = "utf-8";
  if ((first === 0xff && second === 0xfe) || second === 0) encoding = "utf-16le";
  if ((first === 0xfe && second === 0xff) || first === 0) encoding = "utf-16be";
  const text = encoding === "utf-8" && !isUtf8(bytes) ? withStrayBytes(bytes) : new TextDecoder(encoding).decode(bytes);
  if (text.includes("\0")) throw new Error(`${path}:1:1: the file is UTF-32 or not text; save it as UTF-8`);
  return text.replace(/\r\n?/g, "\n");
}

export function hasStrayBytes(text: string): boolean {
  return !text.isWellFormed();
}

/** The bytes that a part of that text had in the file. */
export function sourceBytes(text: string): Buffer {
  if (!hasStrayBytes(text)) return Buffer.from(text);
  return Buffer.concat(
    [...text].map((each) => (hasStrayBytes(each) ? Buffer.of(each.charCodeAt(0) - STRAY_BASE) : Buffer.from(each))),
  );
}

function withStrayBytes(bytes: Buffer): string {
  const candidates = /[\xc0-\xdf][\x80-\xbf]|[\xe0-\xef][\x80-\xbf]{2}|[\xf0-\xf7][\x80-\xbf]{3}|[\x80-\xff]/g;
  return bytes.toString("latin1").replace(candidates, (found) => {
    const part = Buffer.from(found, "latin1");
    return isUtf8(part) ? part.toString() : String.fromCharCode(...[...part].map((byte) => STRAY_BASE + byte));
  });
}
