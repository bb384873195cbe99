// What generated decoders call for the rare and the long.
import { Buffer } from "node:buffer";
import { asBuffer } from "../../core/bytes.js";
import { cutShort, MessageReader } from "./message-reader.js";
import { MAX_DEPTH, Wire } from "./tags.js";

const NOTHING = Buffer.alloc(0);

/** The state of a call of `decode`. Making one costs as much as a small message does, so it is used again. */
export class Reading extends MessageReader {
  /** Messages that lack a required field, which a later occurrence of the same message may still bring. */
  incomplete: Map<unknown, string> | undefined = undefined;
  /** How many messages with declared defaults it has made. */
  withDefaults = 0;
  #givesBuffers = true;

  constructor() {
    super(NOTHING);
  }

  open(bytes: Uint8Array): void {
    this.#givesBuffers = bytes instanceof Buffer;
    this.load(this.#givesBuffers ? (bytes as Buffer) : asBuffer(bytes));
  }

  close(): void {
    this.load(NOTHING);
    this.incomplete = undefined;
    this.withDefaults = 0;
  }

  /** Of the same class as the input. */
  ownBytes(start: number, end: number): Uint8Array {
    const bytes = this.part(start, end);
    return this.#givesBuffers ? bytes : new Uint8Array(bytes.buffer, bytes.byteOffset, bytes.length);
  }

  /** A tag or a length. Unlike a value, it may not have bits beyond 32, which would be dropped. */
  exact(at: number): number {
    this.pos = at;
    const value = this.uint32();
    if (this.pos - at > 4 && (this.buf[at + 4] as number) > 0x0f) throw new RangeError("a tag or length is too large");
    return value;
  }

  /** How many varints end in a range. */
  countVarints(start: number, end: number): number {
    const { buf } = this;
    let count = end - start;
    for (let at = start; at < end; at++) count -= (buf[at] as number) >> 7;
    return count;
  }

  /** Returns where the field ends whose tag ended at `at`. */
  pass(tag: number, at: number, end: number, depth: number): number {
    if (tag < 8) throw new RangeError("illegal tag: field number 0");
    const after = this.#endOf(tag, at, end, depth);
    if (after > end) throw cutShort();
    return after;
  }

  lacks(message: unknown, name: string): void {
    this.incomplete ??= new Map();
    this.incomplete.set(message, name);
  }

  #endOf(tag: number, at: number, end: number, depth: number): number {
    switch (tag & 7) {
      case Wire.VARINT:
        this.pos = at;
        this.uint32();
        return this.pos;
      case Wire.FIXED64:
        return at + 8;
      case Wire.FIXED32:
        return at + 4;
      case Wire.SIZED:
        return this.exact(at) + this.pos;
      case Wire.START_GROUP: {
        if (depth >= MAX_DEPTH) throw tooDeep();
        let inner = this.exact(at);
        while (inner !== tag + 1) inner = this.exact(this.pass(inner, this.pos, end, depth + 1));
        return this.pos;
      }
      default:
        throw new RangeError(`illegal tag: wire type ${tag & 7} for field ${tag >>> 3}`);
    }
  }
}

export function tooDeep(): RangeError {
  return new RangeError(`maximum nesting depth of ${MAX_DEPTH} exceeded`);
}
