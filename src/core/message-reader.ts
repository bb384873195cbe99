import { BinaryReader } from "@bufbuild/protobuf/wire";
import { detached } from "./bytes.js";
import { HIGH, halves, LOW, signed, unsigned } from "./halves.js";

// Up to this length, a loop beats the call into the runtime.
const SHORT_STRING = 24;
const CODES: number[][] = Array.from({ length: SHORT_STRING + 1 }, (_, length) => Array.from({ length }, () => 0));

function cutShort(): RangeError {
  return new RangeError("premature EOF");
}

/**
 * Stands in for the BinaryReader of ts-proto's decoders, and reads the same values. That one is costly to make, slow on
 * strings, and gives each `bytes` field as a view that keeps the whole message alive.
 */
export class MessageReader {
  pos = 0;
  readonly len: number;
  readonly buf: Buffer;

  constructor(bytes: Buffer) {
    this.buf = bytes;
    this.len = bytes.length;
  }

  uint32(): number {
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
    this.#varint64();
    return signed[0] as bigint;
  }

  uint64(): bigint {
    this.#varint64();
    return unsigned[0] as bigint;
  }

  sint64(): bigint {
    const zigzag = this.uint64();
    return (zigzag >> 1n) ^ -(zigzag & 1n);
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
    return detached(this.buf.subarray(start, this.pos));
  }

  string(): string {
    const { buf } = this;
    const length = this.uint32();
    const start = this.#take(length);
    if (length <= SHORT_STRING) {
      const codes = CODES[length] as number[];
      let bits = 0;
      for (let index = 0; index < length; index++) {
        const byte = buf[start + index] as number;
        codes[index] = byte;
        bits |= byte;
      }
      if (bits < 0x80) return String.fromCharCode.apply(null, codes);
    }
    return buf.toString(undefined, start, start + length);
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
    let low = 0;
    let high = 0;
    for (let shift = 0, byte = 0x80; byte > 0x7f; shift += 7) {
      if (shift > 63) throw new Error("invalid varint");
      byte = this.buf[this.#take(1)] as number;
      if (shift < 32) low |= (byte & 0x7f) << shift;
      if (shift === 28) high = (byte & 0x7f) >> 4;
      else if (shift > 32) high |= (byte & 0x7f) << (shift - 32);
    }
    halves[LOW] = low;
    halves[HIGH] = high;
  }
}

// Generated code takes whatever is not a BinaryReader for bytes.
Object.setPrototypeOf(MessageReader.prototype, BinaryReader.prototype);
