// What generated JSON encoders call. Each takes a place, and returns the next. Those that take the writer make their
// own room, and may move the text to another buffer.

import { Buffer } from "node:buffer";
import { asBuffer, type TextBuffer } from "../../core/bytes.js";
import type { SlabWriter } from "../codec/slab-writer.js";
import { QUOTE } from "./reader.js";

/** The most that a number or a bool takes, in quotes and with a bracket or comma on each side. */
export const NUMBER_BYTES = 32;
/** Up to this length a loop beats the calls into the runtime. */
const SHORT_TEXT = 48;
// biome-ignore lint/suspicious/noControlCharactersInRegex: JSON escapes exactly these
const NEEDS_ESCAPE = /["\\\u0000-\u001f]/;

// V8 has many kinds of string, and stops inlining a method that it has looked up on more than four.
const { charCodeAt } = String.prototype;

/** In quotes. A lone surrogate becomes U+FFFD, as in the binary form. */
export function putString(writer: SlabWriter, place: number, text: string, length: number): number {
  if (length > SHORT_TEXT) return putLongString(writer, place, text);
  const start = writer.space(place, SHORT_TEXT * 3 + 2);
  const { buffer } = writer;
  let at = start;
  buffer[at++] = QUOTE;
  for (let index = 0; index < length; index++) {
    const code = charCodeAt.call(text, index);
    if (code < 0x80) {
      if (code < 0x20 || code === QUOTE || code === 0x5c) return putLongString(writer, start, text);
      buffer[at++] = code;
      continue;
    }
    if (code < 0x800) buffer[at++] = 0xc0 | (code >> 6);
    else {
      if ((code & 0xf800) === 0xd800) return putLongString(writer, start, text);
      buffer[at++] = 0xe0 | (code >> 12);
      buffer[at++] = 0x80 | ((code >> 6) & 0x3f);
    }
    buffer[at++] = 0x80 | (code & 0x3f);
  }
  buffer[at] = QUOTE;
  return at + 1;
}

function putLongString(writer: SlabWriter, place: number, text: string): number {
  return NEEDS_ESCAPE.test(text)
    ? putText(writer, place, JSON.stringify(text.toWellFormed()))
    : putQuoted(writer, place, text);
}

function putQuoted(writer: SlabWriter, place: number, text: string): number {
  return putByte(writer, putText(writer, putByte(writer, place, QUOTE), text), QUOTE);
}

/** As it is. */
export function putText(writer: SlabWriter, place: number, text: string): number {
  // Counting the bytes first is a second pass, which only a very long string needs to keep its room exact.
  const most = text.length < 8192 ? text.length * 3 : Buffer.byteLength(text);
  const at = writer.space(place, most + NUMBER_BYTES);
  return at + (writer.buffer as TextBuffer).utf8Write(text, at, most);
}

export function putByte(writer: SlabWriter, place: number, byte: number): number {
  const at = writer.space(place, 1);
  writer.buffer[at] = byte;
  return at + 1;
}

export function putBase64(writer: SlabWriter, place: number, bytes: Uint8Array): number {
  return putQuoted(writer, place, asBuffer(bytes).toString("base64"));
}

export function putAscii(buffer: Uint8Array, at: number, text: string): number {
  const { length } = text;
  for (let index = 0; index < length; index++) buffer[at + index] = charCodeAt.call(text, index);
  return at + length;
}

/** A whole number that fits 32 bits, signed or not. */
export function putInteger(buffer: Uint8Array, at: number, value: number): number {
  if (value < 0 || value >= 1e9) return putAscii(buffer, at, `${value}`);
  let rest = value | 0;
  let end = at + 1;
  for (let bound = 10; rest >= bound; bound *= 10) end++;
  for (let index = end - 1; index > at; index--) {
    const tens = (rest / 10) | 0;
    buffer[index] = 0x30 + rest - tens * 10;
    rest = tens;
  }
  buffer[at] = 0x30 + rest;
  return end;
}

export function putReal(buffer: Uint8Array, at: number, value: number): number {
  if (Object.is(value, -0)) return putAscii(buffer, at, "-0");
  if ((value | 0) === value) return putInteger(buffer, at, value | 0);
  return putAscii(buffer, at, Number.isFinite(value) ? `${value}` : `"${value}"`);
}
