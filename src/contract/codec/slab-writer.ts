import { Buffer } from "node:buffer";
import { markAsUntransferable } from "node:worker_threads";
import { BinaryWriter } from "@bufbuild/protobuf/wire";
import { BufferView, type TextBuffer } from "../../core/bytes.js";
import { lend, spare, takeSpare } from "../../core/spare-memory.js";
import { HIGH, halves, LOW, signed, split, unsigned } from "./halves.js";
import { LONGEST_BATCHED, SHORTEST_BATCHED, TextBatch } from "./text-batch.js";
import { SHORT_TEXT, writeShortText } from "./utf8.js";

const SLAB_BYTES = 64 * 1024;
// A message this small has too few strings to repay a batch.
const UNBATCHED_BYTES = 64;
const MAX_FLOAT = 3.4028234663852886e38;

/** For numbers given as text, and for the errors that wrong values deserve. */
const standard = new BinaryWriter();

function newSlab(): Buffer<ArrayBuffer> {
  const slab = Buffer.allocUnsafeSlow(SLAB_BYTES);
  // Sending one message's memory to another thread would take its neighbours along.
  markAsUntransferable(slab.buffer);
  return slab;
}

function allocate(bytes: number): Buffer<ArrayBuffer> {
  if (bytes <= SLAB_BYTES) return newSlab();
  const memory = takeSpare(bytes);
  return memory ? Buffer.from(memory) : Buffer.allocUnsafeSlow(bytes);
}

/** What is known of the strings of one field of a contract. */
export interface TextField {
  /** Whether one of them was not ASCII. */
  wide: boolean;
}

/**
 * Stands in for the BinaryWriter of ts-proto's encoders, and writes the same bytes. That one allocates two
 * ArrayBuffers for each message, which costs more than the rest of a small call. Here messages share a slab.
 *
 * Compiled encoders keep their place in a variable. The methods that take a place return the next one, and may move
 * the message to another `buffer`.
 */
export class SlabWriter {
  buffer: Buffer<ArrayBuffer> = newSlab();
  /** Where the current message starts. What lies before it has been handed out, and is never written again. */
  start = 0;
  /** Asking a Buffer for this, as `subarray` does, is a call into the runtime. */
  #memory = this.buffer.buffer;
  view: DataView = new DataView(this.#memory);
  #size = SLAB_BYTES;
  #at = 0;
  /** The slab to go back to after a message that outgrew it, and how much of it is used. */
  #slab = this.buffer;
  #slabUsed = 0;
  /** The places of lengths that are not known yet, counted from `start`. */
  readonly #forks: number[] = [];
  readonly #batch = new TextBatch();
  #batching = true;

  /** Forgets what an encoder that threw had written. */
  reset(): this {
    if (this.#size > SLAB_BYTES) this.#use(this.#slab, this.#slabUsed);
    this.#at = this.start;
    if (this.#forks.length > 0) this.#forks.length = 0;
    this.#batch.clear();
    this.#batching = true;
    return this;
  }

  /**
   * Puts in the strings that `putField` has left out. If one was not ASCII, it returns false, and the message must be
   * written again, which shows whose it was. So that happens once for a field.
   */
  settle(): boolean {
    this.#batch.flush(this.view, this.start);
    if (!this.#batch.spoilt) return true;
    this.reset().#batching = false;
    return false;
  }

  finish(end: number = this.#at): Uint8Array {
    const bytes = new BufferView(this.#memory, this.start, end - this.start);
    if (this.#size > SLAB_BYTES) {
      lend(this.#memory);
      this.#use(this.#slab, this.#slabUsed);
    } else this.start = end;
    this.#at = this.start;
    return bytes;
  }

  /** Small enough to be inlined. */
  uint32(value: number): this {
    if (typeof value !== "number" || (value & 0x7f) !== value || this.#at >= this.#size) return this.#longUint32(value);
    this.buffer[this.#at++] = value;
    return this;
  }

  #longUint32(value: number): this {
    if (typeof value !== "number" || value >>> 0 !== value) return this.#standard("uint32", value);
    this.#reserve(5);
    this.#at = this.putVarint(this.#at, value);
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
    this.#at = this.buffer.writeFloatLE(value, this.#at);
    return this;
  }

  double(value: number): this {
    if (typeof value !== "number") return this.#standard("double", value);
    this.#reserve(8);
    this.#at = this.buffer.writeDoubleLE(value, this.#at);
    return this;
  }

  bool(value: boolean): this {
    return this.uint32(value ? 1 : 0);
  }

  string(value: string): this {
    if (typeof value !== "string") return this.#standard("string", value);
    this.#at = this.putText(this.#at, value, value.length);
    return this;
  }

  bytes(value: Uint8Array): this {
    return this.uint32(value.byteLength).raw(value);
  }

  raw(bytes: Uint8Array): this {
    this.#at = this.putRaw(this.#at, bytes);
    return this;
  }

  tag(field: number, wireType: number): this {
    return this.uint32(((field << 3) | wireType) >>> 0);
  }

  /** Begins a part whose length goes before it. */
  fork(): this {
    this.#reserve(1);
    this.#forks.push(this.#at++ - this.start);
    return this;
  }

  join(): this {
    this.#at = this.putLength(this.#at, this.#forks.pop() as number);
    return this;
  }

  /** Makes sure that so many bytes fit at a place. */
  space(at: number, bytes: number): number {
    return at + bytes <= this.#size ? at : this.#grow(at, bytes);
  }

  putRaw(place: number, bytes: Uint8Array): number {
    const { length } = bytes;
    const at = this.space(place, length);
    this.buffer.set(bytes, at);
    return at + length;
  }

  /** With its count of bytes. `length` is that of the text. */
  putText(place: number, text: string, length: number): number {
    if (length > SHORT_TEXT) return this.#putLongText(place, text, length);
    const at = this.space(place, 1 + SHORT_TEXT * 3);
    const end = writeShortText(this.buffer, at + 1, text, length);
    this.buffer[at] = end - at - 1;
    return end;
  }

  /** As `putText`, but it takes the text for ASCII until its field has held another, and `settle` must follow. */
  putField(place: number, text: string, length: number, field: TextField): number {
    const fits = length >= SHORTEST_BATCHED && length <= LONGEST_BATCHED;
    if (!fits || field.wide || !this.#batching || place - this.start < UNBATCHED_BYTES) {
      const offset = place - this.start;
      const end = this.putText(place, text, length);
      if (fits && end - this.start - offset !== 1 + length) field.wide = true;
      return end;
    }
    const at = this.space(place, 1 + length);
    this.buffer[at] = length;
    if (this.#batch.add(text, length, at + 1 - this.start)) this.#batch.flush(this.view, this.start);
    return at + 1 + length;
  }

  /** Ends a part whose length was left one byte, `mark` bytes into the message. */
  putLength(place: number, mark: number): number {
    const length = place - this.start - mark - 1;
    if (length < 0x80) {
      this.buffer[this.start + mark] = length;
      return place;
    }
    this.space(place, 4);
    this.#batch.shift(mark, varintSize(length) - 1);
    return this.#prefix(this.start + mark, 1, length);
  }

  /** The caller has made room for 5 bytes. */
  putVarint(place: number, value: number): number {
    const { buffer } = this;
    let at = place;
    let rest = value;
    for (; rest > 0x7f; rest >>>= 7) buffer[at++] = rest | 0x80;
    buffer[at] = rest;
    return at + 1;
  }

  /** The caller has made room for 10 bytes. */
  putVarint64(place: number, lowHalf: number, highHalf: number): number {
    const { buffer } = this;
    let at = place;
    let low = lowHalf;
    for (let high = highHalf; high !== 0; high >>>= 7) {
      buffer[at++] = low | 0x80;
      low = (low >>> 7) | (high << 25);
    }
    return this.putVarint(at, low >>> 0);
  }

  #putLongText(place: number, text: string, length: number): number {
    // Counting the bytes first is a second pass, which only a very long string needs to keep its room exact.
    const most = length < 8192 ? length * 3 : Buffer.byteLength(text);
    const at = this.space(place, most + 5);
    const guess = varintSize(length);
    return this.#prefix(at, guess, (this.buffer as TextBuffer).utf8Write(text, at + guess, most));
  }

  #standard(name: keyof BinaryWriter, value: unknown): this {
    return this.raw((standard[name] as (value: unknown) => BinaryWriter)(value).finish());
  }

  /** Puts a length at `at`, and moves the content that it counts if that was written after too small a gap. */
  #prefix(at: number, gap: number, length: number): number {
    const size = varintSize(length);
    if (size !== gap) this.buffer.copyWithin(at + size, at + gap, at + gap + length);
    return this.putVarint(at, length) + length;
  }

  #varint64(low: number, high: number): this {
    this.#at = this.putVarint64(this.space(this.#at, 10), low, high);
    return this;
  }

  #word(value: number): this {
    this.#reserve(4);
    this.#at = this.buffer.writeInt32LE(value | 0, this.#at);
    return this;
  }

  #reserve(bytes: number): void {
    this.#at = this.space(this.#at, bytes);
  }

  #grow(at: number, bytes: number): number {
    // Twice what there is, so that many small fields cost few moves, but only just enough for one large one.
    const next = allocate((at - this.start) * 2 + bytes + 1024);
    const written = this.buffer.copy(next, 0, this.start, at);
    if (this.#size > SLAB_BYTES) spare(this.#memory);
    else this.#slabUsed = this.start;
    if (next.length === SLAB_BYTES) this.#slab = next;
    this.#use(next, 0);
    return written;
  }

  #use(buffer: Buffer<ArrayBuffer>, start: number): void {
    this.start = start;
    this.buffer = buffer;
    this.#memory = buffer.buffer;
    this.view = new DataView(this.#memory);
    this.#size = buffer.length;
  }
}

let idle: SlabWriter | undefined;

/** A getter in a message may encode another message, so a writer serves one encoder until it is returned. */
export function borrowWriter(): SlabWriter {
  const writer = idle ?? new SlabWriter();
  idle = undefined;
  return writer.reset();
}

export function returnWriter(writer: SlabWriter): void {
  idle = writer;
}

function varintSize(value: number): number {
  return value < 0x80 ? 1 : Math.ceil((32 - Math.clz32(value)) / 7);
}
