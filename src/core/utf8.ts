import { type Buffer, isUtf8 } from "node:buffer";

/** What `toString` and `write` call once they have sorted out their arguments, which takes as long as the work. */
export interface TextBuffer extends Buffer<ArrayBuffer> {
  latin1Slice(start: number, end: number): string;
  utf8Slice(start: number, end: number): string;
  ucs2Slice(start: number, end: number): string;
  utf8Write(text: string, at: number, most: number): number;
}

/** Up to this length a loop beats the call into the runtime, and the count of bytes fits in one byte. */
export const SHORT_TEXT = 42;
export const TINY_TEXT = 4;

/** Returns where the text ends. A lone surrogate becomes U+FFFD, since other languages refuse its bytes. */
export function writeShortText(buffer: Uint8Array, start: number, text: string): number {
  const { length } = text;
  let bits = 0;
  for (let index = 0; index < length; index++) {
    const code = text.charCodeAt(index);
    buffer[start + index] = code;
    bits |= code;
  }
  return bits < 0x80 ? start + length : writeWideText(buffer, start, text);
}

function writeWideText(buffer: Uint8Array, start: number, text: string): number {
  let at = start;
  for (let index = 0; index < text.length; index++) {
    let code = text.charCodeAt(index);
    if (code < 0x80) {
      buffer[at++] = code;
      continue;
    }
    if ((code & 0xf800) === 0xd800) code = text.codePointAt(index) as number;
    if (code < 0x800) buffer[at++] = 0xc0 | (code >> 6);
    else {
      if (code > 0xffff) {
        index++;
        buffer[at++] = 0xf0 | (code >> 18);
        buffer[at++] = 0x80 | ((code >> 12) & 0x3f);
      } else {
        if ((code & 0xf800) === 0xd800) code = 0xfffd;
        buffer[at++] = 0xe0 | (code >> 12);
      }
      buffer[at++] = 0x80 | ((code >> 6) & 0x3f);
    }
    buffer[at++] = 0x80 | (code & 0x3f);
  }
  return at;
}

/** ASCII of at most TINY_TEXT bytes. */
export function readTinyText(bytes: Uint8Array, at: number, length: number): string {
  if (length === 0) return "";
  const first = bytes[at] as number;
  if (length === 1) return String.fromCharCode(first);
  const second = bytes[at + 1] as number;
  if (length === 2) return String.fromCharCode(first, second);
  const third = bytes[at + 2] as number;
  if (length === 3) return String.fromCharCode(first, second, third);
  return String.fromCharCode(first, second, third, bytes[at + 3] as number);
}

/** Bytes that are not UTF-8 throw if `strict`, and otherwise become U+FFFD. */
export function readText(bytes: TextBuffer, start: number, end: number, strict: boolean): string {
  const text = bytes.utf8Slice(start, end);
  if (strict && text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end))) {
    throw new TypeError("a string is not valid UTF-8");
  }
  return text;
}
