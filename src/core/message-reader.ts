import { BinaryReader } from "@bufbuild/protobuf/wire";
import { BufferView, detached, POOLED_BYTES } from "./bytes.js";
import { HIGH, halves, LOW, signed, unsigned } from "./halves.js";

// A call into the runtime costs more than most strings do, so bytes become text a window at a time, and short ASCII
// strings are cut from that. A string that is kept may keep its window alive, which is why windows are small.
const WINDOW_BYTES = 1024;
const SHORT_STRING = 48;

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
  /** Generated code counts its depth here. Adding it later would give each reader a second shape. */
  __tsProtoDecodeDepth = 0;
  #window = "";
  #windowStart = 0;

  constructor(bytes: Buffer) {
    this.buf = bytes;
    this.len = bytes.length;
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
    const memory = this.buf.buffer;
    const view = new BufferView(memory, this.buf.byteOffset + start, this.pos - start);
    return memory.byteLength > POOLED_BYTES ? detached(view) : view;
  }

  string(): string {
    const { buf } = this;
    const length = this.uint32();
    const start = this.#take(length);
    const end = start + length;
    let bits = length > SHORT_STRING ? 0x80 : 0;
    if (bits === 0) for (let at = start; at < end; at++) bits |= buf[at] as number;
    if (bits > 0x7f) return buf.toString(undefined, start, end);
    if (end > this.#windowStart + this.#window.length || start < this.#windowStart) {
      this.#window = buf.toString("latin1", start, Math.min(start + WINDOW_BYTES, this.len));
      this.#windowStart = start;
    }
    return this.#window.slice(start - this.#windowStart, end - this.#windowStart);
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
