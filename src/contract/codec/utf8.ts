import { Buffer, isUtf8 } from "node:buffer";
import type { TextBuffer } from "../../core/bytes.js";
import { LOW } from "./halves.js";

/** Up to this length a loop beats the call into the runtime, and the count of bytes fits in one byte. */
export const SHORT_TEXT = 24;
export const TINY_TEXT = 8;

// V8 has many kinds of string, and stops inlining a method that it has looked up on more than four.
const { charCodeAt } = String.prototype;
const fromCodes = String.fromCharCode as (...codes: (number | undefined)[]) => string;

const MAX_WIDE_BYTES = 16 * 1024;
const units = new Uint16Array(MAX_WIDE_BYTES);
const unitBytes = Buffer.from(units.buffer) as TextBuffer;

/** Returns where the text ends. A lone surrogate becomes U+FFFD, since other languages refuse its bytes. */
export function writeShortText(buffer: Uint8Array, start: number, text: string, length: number): number {
  let bits = 0;
  for (let index = 0; index < length; index++) {
    const code = charCodeAt.call(text, index);
    buffer[start + index] = code;
    bits |= code;
  }
  return bits < 0x80 ? start + length : writeWideText(buffer, start, text);
}

function writeWideText(buffer: Uint8Array, start: number, text: string): number {
  let at = start;
  for (let index = 0; index < text.length; index++) {
    let code = charCodeAt.call(text, index);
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
  switch (length) {
    case 0:
      return "";
    case 1:
      return fromCodes(bytes[at]);
    case 2:
      return fromCodes(bytes[at], bytes[at + 1]);
    case 3:
      return fromCodes(bytes[at], bytes[at + 1], bytes[at + 2]);
    case 4:
      return fromCodes(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3]);
    case 5:
      return fromCodes(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3], bytes[at + 4]);
    case 6:
      return fromCodes(bytes[at], bytes[at + 1], bytes[at + 2], bytes[at + 3], bytes[at + 4], bytes[at + 5]);
    case 7:
      return fromCodes(
        bytes[at],
        bytes[at + 1],
        bytes[at + 2],
        bytes[at + 3],
        bytes[at + 4],
        bytes[at + 5],
        bytes[at + 6],
      );
    default:
      return fromCodes(
        bytes[at],
        bytes[at + 1],
        bytes[at + 2],
        bytes[at + 3],
        bytes[at + 4],
        bytes[at + 5],
        bytes[at + 6],
        bytes[at + 7],
      );
  }
}

/** For text that is known not to be ASCII, on which this loop is twice as fast as V8's decoder. */
export function readWideText(bytes: TextBuffer, start: number, end: number, strict: boolean): string {
  const count = LOW === 0 && end - start <= MAX_WIDE_BYTES ? toUnits(bytes, start, end) : -1;
  return count < 0 ? readText(bytes, start, end, strict) : unitBytes.ucs2Slice(0, count * 2);
}

/** Fills `units` with UTF-16. Returns how many, or -1 if the bytes are not UTF-8. */
function toUnits(bytes: Uint8Array, start: number, end: number): number {
  let count = 0;
  for (let at = start; at < end; ) {
    const lead = bytes[at++] as number;
    if (lead < 0x80) {
      units[count++] = lead;
      continue;
    }
    if (at + (lead < 0xe0 ? 1 : lead < 0xf0 ? 2 : 3) > end) return -1;
    // A byte that continues a character is below 0x40 after this.
    const second = (bytes[at++] as number) ^ 0x80;
    if (lead < 0xe0) {
      if (lead < 0xc2 || second > 0x3f) return -1;
      units[count++] = ((lead & 0x1f) << 6) | second;
      continue;
    }
    const third = (bytes[at++] as number) ^ 0x80;
    if (lead < 0xf0) {
      const code = ((lead & 0x0f) << 12) | (second << 6) | third;
      if ((second | third) > 0x3f || code < 0x800 || (code & 0xf800) === 0xd800) return -1;
      units[count++] = code;
      continue;
    }
    const fourth = (bytes[at++] as number) ^ 0x80;
    const code = ((lead & 0x0f) << 18) | (second << 12) | (third << 6) | fourth;
    if ((second | third | fourth) > 0x3f || code < 0x10000 || code > 0x10ffff) return -1;
    units[count++] = 0xd7c0 + (code >> 10);
    units[count++] = 0xdc00 | (code & 0x3ff);
  }
  return count;
}

/** Bytes that are not UTF-8 throw if `strict`, and otherwise become U+FFFD. */
export function readText(bytes: TextBuffer, start: number, end: number, strict: boolean): string {
  const text = bytes.utf8Slice(start, end);
  if (strict && text.includes("\ufffd") && !isUtf8(bytes.subarray(start, end))) {
    throw new TypeError("a string is not valid UTF-8");
  }
  return text;
}
