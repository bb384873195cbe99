import { Buffer } from "node:buffer";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { BufferView } from "./bytes.js";
import { HIGH, halves, LOW, signed, unsigned } from "./halves.js";

const SLAB_BYTES = 64 * 1024;
// Up to this length, a loop beats the call into the runtime.
const SHORT_STRING = 32;
const MAX_FLOAT = 3.4028234663852886e38;

/** For numbers given as text, and for the errors that wrong values deserve. */
const standard = new BinaryWriter();

// Fresh memory for a large message costs page faults and full garbage collections, so a little is used again.
const MAX_SPARE_BYTES = 16 * 1024 * 1024;
const MAX_SPARES = 16;
const lent = new WeakSet<ArrayBufferLike>();
const spares: ArrayBuffer[] = [];

/** Takes back the memory of an encoded message, given any part of it, once nothing will read that message again. */
export function recycle({ buffer }: Uint8Array): void {
  if (!lent.delete(buffer)) return;
  spares.push(buffer as ArrayBuffer);
  while (spares.length > MAX_SPARES || spares.reduce((sum, each) => sum + each.byteLength, 0) > MAX_SPARE_BYTES)
    spares.shift();
}

function allocate(bytes: number): Buffer<ArrayBuffer> {
  if (bytes <= SLAB_BYTES) return Buffer.allocUnsafeSlow(SLAB_BYTES);
  const place = spares.findLastIndex(({ byteLength }) => byteLength >= bytes && byteLength <= bytes * 2);
  return place < 0 ? Buffer.allocUnsafeSlow(bytes) : Buffer.from(spares.splice(place, 1)[0] as ArrayBuffer);
}

/**
 * Stands in for the BinaryWriter of ts-proto's encoders, and writes the same bytes. That one allocates two
 * ArrayBuffers for each message, which costs more than the rest of a small call. Here messages share a slab.
 */
export class SlabWriter {
  #buffer = Buffer.allocUnsafeSlow(SLAB_BYTES);
  /** Asking a Buffer for this, as `subarray` does, is a call into the runtime. */
  #memory = this.#buffer.buffer;
  #size = SLAB_BYTES;
  /** Where the current message starts. What lies before it has been handed out, and is never written again. */
  #start = 0;
  #at = 0;
  /** The places of lengths that are not known yet, counted from `#start`. */
  readonly #forks: number[] = [];

  /** Forgets what an encoder that threw had written. */
  reset(): this {
    this.#at = this.#start;
    if (this.#forks.length > 0) this.#forks.length = 0;
    return this;
  }

  finish(): Uint8Array {
    const bytes = new BufferView(this.#memory, this.#start, this.#at - this.#start);
    this.#start = this.#at;
    if (this.#size > SLAB_BYTES) {
      lent.add(this.#memory);
      this.#move(allocate(SLAB_BYTES));
    }
    return bytes;
  }

  /** Small enough to be inlined. */
  uint32(value: number): this {
    if (typeof value !== "number" || (value & 0x7f) !== value || this.#at >= this.#size) return this.#longUint32(value);
    this.#buffer[this.#at++] = value;
    return this;
  }

  #longUint32(value: number): this {
    if (typeof value !== "number" || value >>> 0 !== value) return this.#standard("uint32", value);
    this.#reserve(5);
    this.#at = this.#varint(value, this.#at);
    return this;
  }

  int32(value: number): this {
    if (typeof value !== "number" || (value | 0) !== value) return this.#standard("int32", value);
    return value >= 0 ? this.uint32(value) : this.#varint64(value, -1);
  }

  sint32(value: number): this {
    if (typeof value !== "number" || (value | 0) !== value) return this.#standard("sint32", value);
    return this.uint32(((value << 1) ^ (value >> 31)) >>> 0);
  }

  int64(value: bigint | number | string): this {
    return split(value, signed)
      ? this.#varint64(halves[LOW] as number, halves[HIGH] as number)
      : this.#standard("int64", value);
  }

  uint64(value: bigint | number | string): this {
    return split(value, unsigned)
      ? this.#varint64(halves[LOW] as number, halves[HIGH] as number)
      : this.#standard("uint64", value);
  }

  sint64(value: bigint | number | string): this {
    if (!split(value, signed)) return this.#standard("sint64", value);
    const low = halves[LOW] as number;
    const high = halves[HIGH] as number;
    return this.#varint64((low << 1) ^ (high >> 31), ((high << 1) | (low >>> 31)) ^ (high >> 31));
  }

  fixed32(value: number): this {
    return typeof value === "number" && value >>> 0 === value ? this.#word(value) : this.#standard("fixed32", value);
  }

  sfixed32(value: number): this {
    return typeof value === "number" && (value | 0) === value ? this.#word(value) : this.#standard("sfixed32", value);
  }

  fixed64(value: bigint | number | string): this {
    if (!split(value, unsigned)) return this.#standard("fixed64", value);
    return this.#word(halves[LOW] as number).#word(halves[HIGH] as number);
  }

  sfixed64(value: bigint | number | string): this {
    if (!split(value, signed)) return this.#standard("sfixed64", value);
    return this.#word(halves[LOW] as number).#word(halves[HIGH] as number);
  }

  float(value: number): this {
    if (typeof value !== "number" || !(Math.abs(value) <= MAX_FLOAT)) return this.#standard("float", value);
    this.#reserve(4);
    this.#at = this.#buffer.writeFloatLE(value, this.#at);
    return this;
  }

  double(value: number): this {
    if (typeof value !== "number") return this.#standard("double", value);
    this.#reserve(8);
    this.#at = this.#buffer.writeDoubleLE(value, this.#at);
    return this;
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  string(value: string): this {
    if (typeof value !== "string") return this.#standard("string", value);
    if (value.length <= SHORT_STRING && this.#ascii(value)) return this;
    // Counting the bytes first is a second pass, which only a long string needs to keep its room exact.
    const most = value.length < 1024 ? value.length * 3 : Buffer.byteLength(value);
    this.#reserve(most + 5);
    const guess = varintSize(value.length);
    const at = this.#at;
    return this.#prefix(at, guess, this.#buffer.write(value, at + guess));
  }

  bytes(value: Uint8Array): this {
    return this.uint32(value.byteLength).raw(value);
  }

  raw(bytes: Uint8Array): this {
    this.#reserve(bytes.length);
    this.#buffer.set(bytes, this.#at);
    this.#at += bytes.length;
    return this;
  }

  tag(field: number, wireType: number): this {
    return this.uint32(((field << 3) | wireType) >>> 0);
  }

  /** Begins a part whose length goes before it. */
  fork(): this {
    this.#reserve(1);
    this.#forks.push(this.#at++ - this.#start);
    return this;
  }

  join(): this {
    this.#reserve(4);
    const at = this.#start + (this.#forks.pop() as number);
    const length = this.#at - at - 1;
    if (length > 0x7f) return this.#prefix(at, 1, length);
    this.#buffer[at] = length;
    return this;
  }

  #standard(name: keyof BinaryWriter, value: unknown): this {
    return this.raw((standard[name] as (value: unknown) => BinaryWriter)(value).finish());
  }

  #ascii(value: string): boolean {
    const { length } = value;
    this.#reserve(length + 1);
    const buffer = this.#buffer;
    const start = this.#at + 1;
    let bits = 0;
    for (let index = 0; index < length; index++) {
      const code = value.charCodeAt(index);
      buffer[start + index] = code;
      bits |= code;
    }
    if (bits > 0x7f) return false;
    buffer[start - 1] = length;
    this.#at = start + length;
    return true;
  }

  /** Puts a length at `at`, and moves the content that it counts if that was written after too small a gap. */
  #prefix(at: number, gap: number, length: number): this {
    const size = varintSize(length);
    if (size !== gap) this.#buffer.copyWithin(at + size, at + gap, at + gap + length);
    this.#at = this.#varint(length, at) + length;
    return this;
  }

  #varint(value: number, from: number): number {
    const buffer = this.#buffer;
    let at = from;
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) buffer[at++] = rest | 0x80;
    buffer[at] = rest;
    return at + 1;
  }

  #varint64(lowHalf: number, highHalf: number): this {
    this.#reserve(10);
    const buffer = this.#buffer;
    let low = lowHalf;
    for (let high = highHalf; high !== 0; high >>>= 7) {
      buffer[this.#at++] = low | 0x80;
      low = (low >>> 7) | (high << 25);
    }
    this.#at = this.#varint(low >>> 0, this.#at);
    return this;
  }

  #word(value: number): this {
    this.#reserve(4);
    this.#at = this.#buffer.writeInt32LE(value | 0, this.#at);
    return this;
  }

  #reserve(bytes: number): void {
    if (this.#at + bytes <= this.#size) return;
    // Twice what there is, so that many small fields cost few moves, but only just enough for one large one.
    this.#move(allocate((this.#at - this.#start) * 2 + bytes + 1024));
  }

  #move(buffer: Buffer<ArrayBuffer>): void {
    this.#at = this.#buffer.copy(buffer, 0, this.#start, this.#at);
    this.#start = 0;
    this.#buffer = buffer;
    this.#memory = buffer.buffer;
    this.#size = buffer.length;
  }
}

/** Puts an integer into `halves`. Returns false if it is not one that fits. */
function split(value: unknown, into: BigInt64Array | BigUint64Array): boolean {
  const whole = Number.isSafeInteger(value) ? BigInt(value as number) : value;
  if (typeof whole !== "bigint") return false;
  into[0] = whole;
  return into[0] === whole;
}

function varintSize(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7);
}
