import { Buffer } from "node:buffer";
import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { BufferView, detached, isWorthCopying, type TextBuffer } from "../../core/bytes.js";
import { HIGH, halves, LOW, signed, unsigned } from "./halves.js";
import { readText, readTinyText, readWideText, TINY_TEXT } from "./utf8.js";

// A call into the runtime costs more than most strings do, so bytes become text a window at a time, and short ASCII
// strings are cut from that. A string that is kept may keep its window alive, which is why windows are small.
const WINDOW_BYTES = 1024;
const SHORT_STRING = 64;
/** A little under the upper half of 8.64e12, the seconds at which Dates end. */
const DATE_SECONDS_HIGH = 2000;
const SECONDS_TAG = 8;

export function cutShort(): RangeError {
  return new RangeError("premature EOF");
}

/**
 * Stands in for the BinaryReader of ts-proto's decoders, and reads the same values. That one is costly to make, slow on
 * strings, and gives each `bytes` field as a view that keeps the whole message alive. Compiled decoders read what
 * is simple by themselves, and come here for the rest.
 */
export class MessageReader {
  pos = 0;
  len: number;
  buf: Buffer;
  /** Generated code counts its depth here. Adding it later would give each reader a second shape. */
  __tsProtoDecodeDepth = 0;
  /** Whether it has read an int64 that, as a Timestamp's seconds, no Date could hold. */
  mayHaveInvalidDate = false;
  #window = "";
  #windowStart = 0;
  #windowEnd = 0;

  constructor(bytes: Buffer) {
    this.buf = bytes;
    this.len = bytes.length;
  }

  /** Starts on another message, and lets go of the last. */
  load(bytes: Buffer): void {
    this.buf = bytes;
    this.len = bytes.length;
    this.#window = "";
    this.#windowEnd = 0;
  }

  /** Small enough to be inlined. */
  uint32(): number {
    const byte = this.pos < this.len ? (this.buf[this.pos] as number) : 0x80;
    if (byte > 0x7f) return this.#longUint32();
    this.pos++;
    return byte;
  }

  #longUint32(): number {
    const { buf, len } = this;
    let at = this.pos;
    if (at >= len) throw cutShort();
    let byte = buf[at++] as number;
    let value = byte & 0x7f;
    for (let shift = 7; byte > 0x7f; shift += 7) {
      if (at >= len) throw cutShort();
      if (shift > 63) throw new Error("invalid varint");
      byte = buf[at++] as number;
      if (shift < 32) value |= (byte & 0x7f) << shift;
    }
    this.pos = at;
    return value >>> 0;
  }

  int32(): number {
    return this.uint32() | 0;
  }

  sint32(): number {
    const zigzag = this.uint32();
    return (zigzag >>> 1) ^ -(zigzag & 1);
  }

  int64(): bigint {
    const start = this.pos;
    this.#varint64();
    // Large ids are common, but only field 1 of a nested message can be a Date's seconds. A padded tag ends in 0.
    if (Math.abs(halves[HIGH] as number) > DATE_SECONDS_HIGH && this.__tsProtoDecodeDepth !== 1)
      this.mayHaveInvalidDate ||= this.buf[start - 1] === SECONDS_TAG || this.buf[start - 1] === 0;
    return signed[0] as bigint;
  }

  uint64(): bigint {
    this.#varint64();
    return unsigned[0] as bigint;
  }

  sint64(): bigint {
    this.#varint64();
    const low = halves[LOW] as number;
    const high = halves[HIGH] as number;
    halves[LOW] = ((low >>> 1) | (high << 31)) ^ -(low & 1);
    halves[HIGH] = (high >>> 1) ^ -(low & 1);
    return signed[0] as bigint;
  }

  bool(): boolean {
    this.#varint64();
    return halves[0] !== 0 || halves[1] !== 0;
  }

  fixed32(): number {
    return this.buf.readUInt32LE(this.#take(4));
  }

  sfixed32(): number {
    return this.buf.readInt32LE(this.#take(4));
  }

  fixed64(): bigint {
    return this.buf.readBigUInt64LE(this.#take(8));
  }

  sfixed64(): bigint {
    return this.buf.readBigInt64LE(this.#take(8));
  }

  float(): number {
    return this.buf.readFloatLE(this.#take(4));
  }

  double(): number {
    return this.buf.readDoubleLE(this.#take(8));
  }

  bytes(): Uint8Array {
    const start = this.#take(this.uint32());
    return this.part(start, this.pos);
  }

  part(start: number, end: number): Uint8Array {
    const memory = this.buf.buffer;
    const view = new BufferView(memory, this.buf.byteOffset + start, end - start);
    return isWorthCopying(end - start, memory.byteLength) ? Buffer.from(view) : view;
  }

  string(): string {
    const start = this.#take(this.uint32());
    return this.text(start, this.pos, false);
  }

  /** Bytes that are not UTF-8 throw if `strict`, and otherwise become U+FFFD. */
  text(start: number, end: number, strict: boolean): string {
    const buf = this.buf as TextBuffer;
    // The start of a long string is a good guess at the rest, and either way of reading it is right.
    const seen = Math.min(end, start + SHORT_STRING);
    let bits = 0;
    let at = start;
    for (; at + 3 < seen; at += 4)
      bits |= (buf[at] as number) | (buf[at + 1] as number) | (buf[at + 2] as number) | (buf[at + 3] as number);
    for (; at < seen; at++) bits |= buf[at] as number;
    if (bits > 0x7f) return readWideText(buf, start, end, strict);
    if (seen < end) return readText(buf, start, end, strict);
    if (end - start <= TINY_TEXT) return readTinyText(buf, start, end - start);
    if (end > this.#windowEnd || start < this.#windowStart) {
      this.#windowStart = start;
      this.#windowEnd = Math.min(start + WINDOW_BYTES, this.len);
      this.#window = buf.latin1Slice(start, this.#windowEnd);
    }
    return this.#window.substring(start - this.#windowStart, end - this.#windowStart);
  }

  /** Unknown fields are rare, so the standard reader sees to them. */
  skip(wireType: number, fieldNumber?: number): Uint8Array {
    const standard = new BinaryReader(this.buf);
    standard.pos = this.pos;
    const skipped = standard.skip(wireType, fieldNumber);
    this.pos = standard.pos;
    return detached(skipped);
  }

  /** Returns where that many bytes start. */
  #take(count: number): number {
    const start = this.pos;
    if (count > this.len - start) throw cutShort();
    this.pos = start + count;
    return start;
  }

  /** Into `halves`. */
  #varint64(): void {
    const { buf, len } = this;
    let at = this.pos;
    let low = 0;
    let high = 0;
    for (let shift = 0, byte = 0x80; byte > 0x7f; shift += 7) {
      if (shift > 63) throw new Error("invalid varint");
      if (at >= len) throw cutShort();
      byte = buf[at++] as number;
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift === 28) high = (byte & 0x7f) >> 4;
      else if (shift > 32) high |= (byte & 0x7f) << (shift - 32);
    }
    this.pos = at;
    halves[LOW] = low;
    halves[HIGH] = high;
  }
}

export type ReaderClass = new (bytes: Buffer) => MessageReader;

/** By the prototype of a copy of the library's writer. `import` and `require` each load a copy of their own. */
const standIns = new Map<object, ReaderClass>();

/** Generated code takes whatever is not an instance of its own BinaryReader for bytes. */
export function standInFor(reader: { prototype: object }, writer: { prototype: object }): void {
  class StandIn extends MessageReader {}
  const methods = Object.getOwnPropertyDescriptors(MessageReader.prototype);
  Object.defineProperties(Object.setPrototypeOf(StandIn.prototype, reader.prototype), methods);
  standIns.set(writer.prototype, StandIn);
}

/** The reader for code whose encoders make this writer, if it shares a copy of the library with us. */
export function readerBeside(writer: object): ReaderClass | undefined {
  return standIns.get(Object.getPrototypeOf(writer));
}

standInFor(BinaryReader, BinaryWriter);
