import { Buffer, isUtf8 } from "node:buffer";
import type { Registry } from "@bufbuild/protobuf";
import type { TextBuffer } from "../../core/bytes.js";
import { MAX_DEPTH } from "../codec/tags.js";
import { readTinyText, readWideText, TINY_TEXT } from "../codec/utf8.js";
import { complain, refuse, SHOWN_CHARACTERS } from "../codec/value-error.js";
import { bytesFrom, RANGES, realFrom, type WholeRange, wholeIn, wordsFor } from "./text-forms.js";

export const QUOTE = 0x22;
export const COMMA = 0x2c;
export const COLON = 0x3a;
export const OBJECT_START = 0x7b;
export const OBJECT_END = 0x7d;
export const LIST_START = 0x5b;
export const LIST_END = 0x5d;
const SPACE = 0x20;
const PLUS = 0x2b;
const MINUS = 0x2d;
const POINT = 0x2e;
const ZERO = 0x30;
const BACKSLASH = 0x5c;
const LETTER_E = 0x65;
const LETTER_F = 0x66;
// Four letters as a little-endian word.
const NULL = 0x6c6c756e;
const TRUE = 0x65757274;
const ALSE = 0x65736c61;

const SCRATCH_BYTES = 32 * 1024;
/** Zeros that follow the text. No token holds one, so every loop stops there without asking where the text ends. */
const PADDING = 8;
// As in the binary reader, short strings are cut from a window of text, since each call into the runtime is costly.
const WINDOW_BYTES = 1024;
const SHORT_STRING = 64;
/** Each level of messages may be an object in a list. */
const MAX_BRACKETS = 2 * (MAX_DEPTH + 1);
/** An Any's type that lies further into its object than this is remembered, so that no level searches for it again. */
const FAR = 64;
const POWERS_OF_TEN = Array.from({ length: 16 }, (_, power) => Number(`1e${power}`));

export interface ReadOptions {
  /** What an Any may hold, and the extensions. */
  readonly registry: () => Registry;
  /** Whether unknown fields, and unknown names of enum values, are ignored. */
  readonly lenient: boolean;
  /** Whether required fields may be left out. */
  readonly partial: boolean;
}

const isDigit = (byte: number | undefined): boolean => ((byte as number) - ZERO) >>> 0 < 10;
const isPlain = (byte: number): boolean => byte !== QUOTE && byte >= SPACE && byte < 0x80 && byte !== BACKSLASH;

/**
 * Reads JSON from UTF-8, a value at a time, for compiled decoders. JSON.parse would not do: it keeps the last of two
 * equal keys, rounds large integers, and makes every value before anything can be weighed. Each method begins at the
 * first byte of its value, ends after the last, and throws a ValueError for what it refuses.
 */
export class JsonReader {
  readonly #scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES) as TextBuffer;
  readonly #scratchView = new DataView(this.#scratch.buffer);
  /** A padded copy of the text. */
  buf: TextBuffer = this.#scratch;
  view: DataView = this.#scratchView;
  pos = 0;
  options: ReadOptions | undefined = undefined;
  /** Whether a required field was left out. */
  incomplete = false;
  /** How many messages with declared defaults it has made. */
  withDefaults = 0;
  #length = 0;
  #window = "";
  #windowStart = 0;
  #windowEnd = 0;
  /** Where the value of "@type" begins, by where its object does. */
  #types: Map<number, number> | undefined = undefined;

  open(bytes: Uint8Array, options: ReadOptions | undefined): void {
    const { length } = bytes;
    if (length + PADDING > SCRATCH_BYTES) {
      this.buf = Buffer.allocUnsafeSlow(length + PADDING) as TextBuffer;
      this.view = new DataView(this.buf.buffer);
    }
    this.buf.set(bytes);
    this.view.setFloat64(length, 0);
    this.#length = length;
    this.options = options;
    this.incomplete = false;
    const hasByteOrderMark = this.view.getUint32(0) >>> 8 === 0xefbbbf;
    this.moveTo(hasByteOrderMark ? 3 : 0);
  }

  close(): void {
    this.buf = this.#scratch;
    this.view = this.#scratchView;
    this.options = undefined;
    this.withDefaults = 0;
    this.#window = "";
    this.#windowEnd = 0;
    this.#types = undefined;
  }

  /** Refuses whatever follows the last value. */
  end(): void {
    this.moveTo(this.pos);
    if (this.pos < this.#length) this.#malformed("the end");
  }

  /** Goes to the first token from a place on. */
  moveTo(at: number): void {
    this.pos = (this.buf[at] as number) > SPACE ? at : this.#pastSpace(at);
  }

  /** Goes into an object or a list, and returns whether it holds anything. If not, it has been passed. */
  enter(start: typeof OBJECT_START | typeof LIST_START): boolean {
    if (this.buf[this.pos] !== start) this.refuse(start === OBJECT_START ? "an object" : "a list");
    this.moveTo(this.pos + 1);
    // Each closing bracket is two after its opening one.
    if (this.buf[this.pos] !== start + 2) return true;
    this.pos++;
    return false;
  }

  /** After a member or an item: whether another follows. If not, the object or list has been passed. */
  more(end: typeof OBJECT_END | typeof LIST_END): boolean {
    const { buf, pos } = this;
    if (buf[pos] !== COMMA || (buf[pos + 1] as number) <= SPACE) return this.#moreOrEnd(end);
    this.pos = pos + 1;
    return true;
  }

  #moreOrEnd(end: number): boolean {
    this.moveTo(this.pos);
    const byte = this.buf[this.pos];
    if (byte === COMMA) this.moveTo(this.pos + 1);
    else if (byte === end) this.pos++;
    else this.#malformed(`a comma or ${String.fromCharCode(end)}`);
    return byte === COMMA;
  }

  /** Also goes on to the key's value. */
  key(): string {
    if (this.buf[this.pos] !== QUOTE) this.#malformed("a key in double quotes");
    const key = this.string();
    this.moveTo(this.pos);
    if (this.buf[this.pos] !== COLON) this.#malformed("a colon");
    this.moveTo(this.pos + 1);
    return key;
  }

  /** Passes a null, if that is what comes. */
  null(): boolean {
    if (this.view.getInt32(this.pos, true) !== NULL) return false;
    this.pos += 4;
    return true;
  }

  isString(): boolean {
    return this.buf[this.pos] === QUOTE;
  }

  bool(): boolean {
    const size = this.#boolSize();
    if (size === 0) this.refuse("true or false");
    this.pos += size;
    return size === 4;
  }

  string(): string {
    if (this.buf[this.pos] !== QUOTE) this.refuse("a string");
    const start = this.pos + 1;
    const end = this.#plainEnd(start);
    if (this.buf[end] !== QUOTE) return this.#otherString(start, end);
    this.pos = end + 1;
    return this.#ascii(start, end);
  }

  /** A string in a grammar of its own, for which `parse` gives undefined if it is not. */
  parsed<Value>(parse: (text: string) => Value | undefined, expected: string): Value {
    if (!this.isString()) this.refuse(expected);
    const text = this.string();
    return parse(text) ?? refuse(expected, text);
  }

  bytes(): Uint8Array {
    return this.parsed(bytesFrom, "base64");
  }

  uint32(): number {
    const small = this.#small(this.pos);
    return small >= 0 ? small : Number(this.#whole(RANGES.uint32));
  }

  int32(): number {
    const isNegative = this.buf[this.pos] === MINUS;
    const small = this.#small(isNegative ? this.pos + 1 : this.pos);
    return small < 0 ? Number(this.#whole(RANGES.int32)) : isNegative ? 0 - small : small;
  }

  uint64(): bigint {
    return this.#whole(RANGES.uint64);
  }

  int64(): bigint {
    return this.#whole(RANGES.int64);
  }

  double(): number {
    if (this.isString()) return this.parsed(realFrom, "a number");
    const start = this.pos;
    if (!this.#passNumber()) this.refuse("a number");
    const value = this.#real(start, this.pos);
    return Number.isFinite(value) ? value : this.refuse("a number that fits a double", start);
  }

  /** Rounded as the binary form would have it. */
  float(): number {
    const start = this.pos;
    const value = this.double();
    const rounded = Math.fround(value);
    return Number.isFinite(rounded) || !Number.isFinite(value)
      ? rounded
      : this.refuse("a number that fits a float", start);
  }

  /** Passes any value, and checks that it is JSON. */
  skip(brackets = 0): void {
    const start = this.pos;
    const first = this.buf[start];
    if (first === QUOTE) {
      const end = this.#plainEnd(start + 1);
      if (this.buf[end] === QUOTE) this.pos = end + 1;
      else this.#otherString(start + 1, end);
    } else if (first === OBJECT_START || first === LIST_START) {
      if (brackets >= MAX_BRACKETS) tooDeep();
      if (!this.enter(first)) return;
      do {
        if (first === OBJECT_START) this.#passKey(start);
        this.skip(brackets + 1);
      } while (this.more(first === OBJECT_START ? OBJECT_END : LIST_END));
    } else if (!this.#passNumber() && !this.null()) {
      this.pos += this.#boolSize() || this.#malformed("a value");
    }
  }

  /** Where the value of an object's "@type" begins, without moving. Undefined if the object is empty. */
  findType(): number | undefined {
    const start = this.pos;
    const known = this.#types?.get(start);
    if (known !== undefined) return known;
    let found: number | undefined;
    if (this.enter(OBJECT_START)) {
      while (this.key() !== "@type") {
        this.#types ??= new Map();
        this.skip();
        if (!this.more(OBJECT_END)) complain('has no "@type"');
      }
      found = this.pos;
    }
    this.pos = start;
    return found;
  }

  /** Refuses the value at a place, or says that it is not JSON. */
  refuse(expected: string, start: number = this.pos): never {
    const first = this.buf[start];
    if (first === OBJECT_START || first === LIST_START)
      complain(`must be ${expected}, not ${first === LIST_START ? "a list" : "an object"}`);
    this.pos = start;
    this.skip();
    const end = Math.min(this.pos, start + SHOWN_CHARACTERS);
    return complain(`must be ${expected}, not ${this.buf.utf8Slice(start, end)}${end < this.pos ? "…" : ""}`);
  }

  #malformed(expected: string): never {
    const place = this.pos < this.#length ? `at byte ${this.pos + 1}` : "where the text ends";
    return complain(`is not valid JSON: expected ${expected} ${place}`);
  }

  #pastSpace(start: number): number {
    const { buf } = this;
    let at = start;
    for (let byte = buf[at]; byte === SPACE || byte === 0x0a || byte === 0x0d || byte === 0x09; ) byte = buf[++at];
    return at;
  }

  #passKey(objectStart: number): void {
    const isFarType = this.key() === "@type" && this.pos - objectStart > FAR;
    if (isFarType && this.#types?.has(objectStart) === false) this.#types.set(objectStart, this.pos);
  }

  #boolSize(): number {
    const { view, pos } = this;
    if (view.getInt32(pos, true) === TRUE) return 4;
    return this.buf[pos] === LETTER_F && view.getInt32(pos + 1, true) === ALSE ? 5 : 0;
  }

  /** Where the ASCII ends that stands for itself in a string. */
  #plainEnd(start: number): number {
    const { buf, view } = this;
    let at = start;
    for (; ; at += 4) {
      const word = view.getInt32(at, true);
      // A subtraction sets the top bit of a byte that is a control character, a quote or a backslash.
      const odd = word | (word - 0x20202020) | ((word ^ 0x22222222) - 0x01010101) | ((word ^ 0x5c5c5c5c) - 0x01010101);
      if ((odd & 0x80808080) !== 0) break;
    }
    while (isPlain(buf[at] as number)) at++;
    return at;
  }

  #ascii(start: number, end: number): string {
    if (end - start <= TINY_TEXT) return readTinyText(this.buf, start, end - start);
    if (end - start > SHORT_STRING) return this.buf.latin1Slice(start, end);
    if (end > this.#windowEnd || start < this.#windowStart) {
      this.#windowStart = start;
      this.#windowEnd = Math.min(start + WINDOW_BYTES, this.#length);
      this.#window = this.buf.latin1Slice(start, this.#windowEnd);
    }
    return this.#window.substring(start - this.#windowStart, end - this.#windowStart);
  }

  /** One with escapes, or with more than ASCII. */
  #otherString(start: number, plainEnd: number): string {
    const { buf } = this;
    let end = plainEnd;
    let escapes = false;
    for (let byte = buf[end] as number; byte !== QUOTE; byte = buf[++end] as number) {
      if (byte === BACKSLASH) {
        escapes = true;
        end++;
      } else if (byte < SPACE) {
        this.pos = end;
        this.#malformed("a closing quote or an escape");
      }
    }
    const text = escapes ? buf.utf8Slice(start - 1, end + 1) : readWideText(buf, start, end, false);
    if (text.includes("\ufffd") && !isUtf8(buf.subarray(start, end))) complain("is not valid UTF-8");
    const value = escapes ? this.#unescaped(text) : text;
    this.pos = end + 1;
    return value;
  }

  #unescaped(quoted: string): string {
    let text: string;
    try {
      text = JSON.parse(quoted);
    } catch {
      this.#malformed("only JSON's escapes in the string");
    }
    return text.isWellFormed() ? text : complain("has half of a surrogate pair, which UTF-8 cannot hold");
  }

  /** Passes a whole number of up to nine digits. For anything else it returns -1, and stays. */
  #small(start: number): number {
    const { buf } = this;
    let at = start;
    let value = 0;
    let byte = buf[at] as number;
    for (; (byte - ZERO) >>> 0 < 10; byte = buf[++at] as number) value = (value * 10 + byte - ZERO) | 0;
    const digits = at - start;
    if (digits === 0 || digits > 9 || byte === POINT || (byte | 0x20) === LETTER_E) return -1;
    if (buf[start] === ZERO && digits > 1) return -1;
    this.pos = at;
    return value;
  }

  #whole(range: WholeRange): bigint {
    const start = this.pos;
    const text = this.isString() ? this.string() : this.#passNumber() ? this.#ascii(start, this.pos) : "";
    return wholeIn(range, text) ?? this.refuse(wordsFor(range), start);
  }

  /** Returns false if no number begins here. */
  #passNumber(): boolean {
    const { buf } = this;
    if (buf[this.pos] === MINUS) this.pos++;
    else if (!isDigit(buf[this.pos])) return false;
    if (buf[this.pos] === ZERO) this.pos++;
    else this.#passDigits(this.pos);
    if (buf[this.pos] === POINT) this.#passDigits(this.pos + 1);
    if (((buf[this.pos] as number) | 0x20) === LETTER_E) {
      const sign = buf[this.pos + 1];
      this.#passDigits(this.pos + (sign === PLUS || sign === MINUS ? 2 : 1));
    }
    return true;
  }

  #passDigits(start: number): void {
    let at = start;
    while (isDigit(this.buf[at])) at++;
    this.pos = at;
    if (at === start) this.#malformed("a digit");
  }

  /** Up to 15 digits and a power of ten are both exact, so one division rounds as a full parser would. */
  #real(start: number, end: number): number {
    const { buf } = this;
    const isNegative = buf[start] === MINUS;
    let at = isNegative ? start + 1 : start;
    let digits = 0;
    let decimals = 0;
    if (end - at < POWERS_OF_TEN.length) {
      for (; at < end; at++) {
        if (isDigit(buf[at])) digits = digits * 10 + ((buf[at] as number) - ZERO);
        else if (buf[at] === POINT) decimals = end - at - 1;
        else break;
      }
    }
    if (at < end) return Number(this.#ascii(start, end));
    return (isNegative ? -digits : digits) / (POWERS_OF_TEN[decimals] as number);
  }
}

export function tooDeep(): never {
  return complain(`is nested more than ${MAX_DEPTH} deep`);
}

let idle: JsonReader | undefined;

/** Has `read` take the one value of a text. Returns whether a required field was left out. */
export function reading(
  text: Uint8Array,
  options: ReadOptions | undefined,
  read: (reader: JsonReader) => void,
): boolean {
  // Compiling a step calls the `() => Type` of a field, which may decode too.
  const reader = idle ?? new JsonReader();
  idle = undefined;
  try {
    reader.open(text, options);
    read(reader);
    reader.end();
    return reader.incomplete;
  } finally {
    reader.close();
    idle = reader;
  }
}
