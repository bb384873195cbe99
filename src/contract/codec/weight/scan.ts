// Weighs protobuf's binary form in one pass, which makes no values and stops at the limit.

import { MAX_DEPTH, Wire } from "../tags.js";
import { BOX, SLOT, SOME_MESSAGE } from "./costs.js";

/** What one tag adds to a message. */
export interface Price {
  readonly each: number;
  /** Added where a run of the tag begins. */
  readonly opening: number;
  readonly perByte: number;
  /** For each item, if it holds packed varints. */
  readonly perVarint: number;
  /** Of an item, if it holds packed numbers of a fixed size. */
  readonly width: number;
  /** Whether its decoder takes any varint of over five bytes for one of ten, as protobuf.js does for 32 bits. */
  readonly misreadsPadding: boolean;
  /** A closed enum's numbers, and what any other adds. */
  readonly closed: { readonly numbers: { has(number: number): boolean }; readonly stranger: number } | undefined;
  /** If it holds a message. */
  readonly inner: Prices | undefined;
}

/** The prices of one message's tags. */
export interface Prices {
  /** Undefined if the decoder would not read the tag as its wire type says. */
  of(tag: number): Price | undefined;
}

const FREE: Price = {
  each: 0,
  opening: 0,
  perByte: 0,
  perVarint: 0,
  width: 1,
  misreadsPadding: false,
  closed: undefined,
  inner: undefined,
};

/** Every price is made here, so that all have one shape. */
export function price(parts: Partial<Price>): Price {
  return { ...FREE, ...parts };
}

/** For a message whose fields are not known: whatever can be read as a message is taken for one. */
export const GUESSED: Prices = { of: (tag) => GUESSES[tag & 7] };
const NUMBER = price({ each: SLOT });
const GUESSES = [
  NUMBER,
  NUMBER,
  price({ each: SLOT + BOX, inner: GUESSED }),
  price({ inner: GUESSED }),
  NUMBER,
  NUMBER,
];

/** In place of a position: the bytes are malformed, or the limit has been passed. */
const STOP = -1;

export class Scan {
  weight = 0;
  readonly #bytes: Uint8Array;
  readonly #limit: number;
  #value = 0;

  constructor(bytes: Uint8Array, limit: number) {
    this.#bytes = bytes;
    this.#limit = limit;
  }

  /** Returns whether it reached the end. */
  run(prices: Prices): boolean {
    return this.#message(prices, 0, this.#bytes.length, 0, 0) !== STOP;
  }

  /** Returns where the message ends. A group ends at the tag `closing`. */
  #message(prices: Prices, start: number, end: number, depth: number, closing: number): number {
    if (depth > MAX_DEPTH) return STOP;
    const bytes = this.#bytes;
    let at = start;
    let lastTag = 0;
    let last: Price | undefined;
    while (at < end) {
      let tag = bytes[at] as number;
      if (tag < 0x80) at++;
      else {
        at = this.#varint(at, end, 5);
        tag = this.#value;
      }
      if (at === STOP || tag > 0xffffffff) return STOP;
      if (tag < 8 || (tag & 7) === Wire.END_GROUP) {
        if (tag === closing && closing !== 0) return at;
        // ts-proto ends a message here, and reads what is left of it as part of the one around it.
        if (prices === GUESSED) continue;
        return STOP;
      }
      if (tag !== lastTag) {
        const next = prices.of(tag);
        if (next && next !== last) this.weight += next.opening;
        last = next;
        lastTag = tag;
      }
      if (!last) return STOP;
      this.weight += last.each;
      at = this.#field(last, tag, at, end, depth);
      if (at === STOP || this.weight > this.#limit) return STOP;
    }
    return at === end && closing === 0 ? at : STOP;
  }

  #field(cost: Price, tag: number, at: number, end: number, depth: number): number {
    switch (tag & 7) {
      case Wire.VARINT:
        return this.#number(cost, at, end);
      case Wire.FIXED64:
        return at + 8;
      case Wire.FIXED32:
        return at + 4;
      case Wire.SIZED: {
        const start = this.#varint(at, end, 5);
        const stop = start + this.#value;
        return start === STOP || stop > end ? STOP : this.#sized(cost, start, stop, depth);
      }
      case Wire.START_GROUP:
        return this.#message(cost.inner ?? GUESSED, at, end, depth + 1, tag + 1);
      default:
        return STOP;
    }
  }

  #sized(cost: Price, start: number, stop: number, depth: number): number {
    const { inner, perVarint, perByte, width, closed, misreadsPadding } = cost;
    const bytes = this.#bytes;
    this.weight += perByte * (stop - start);
    if (inner === GUESSED) {
      const isMessage = this.#message(inner, start, stop, depth + 1, 0) !== STOP;
      this.weight += isMessage ? SOME_MESSAGE : stop - start;
    } else if (inner) {
      return this.#message(inner, start, stop, depth + 1, 0);
    } else if (perVarint > 0) {
      let count = stop - start;
      for (let at = start; at < stop; at++) count -= (bytes[at] as number) >> 7;
      this.weight += perVarint * count;
      let at = start;
      if (closed || misreadsPadding) while (at !== STOP && at < stop) at = this.#number(cost, at, stop);
      if (at === STOP || (stop > start && (bytes[stop - 1] as number) > 0x7f)) return STOP;
    }
    return width === 1 || (stop - start) % width === 0 ? stop : STOP;
  }

  #number({ closed, misreadsPadding }: Price, at: number, end: number): number {
    const after = this.#varint(at, end, 10);
    if (closed && !closed.numbers.has(this.#value | 0)) this.weight += closed.stranger;
    return misreadsPadding && after - at > 5 && after - at < 10 ? STOP : after;
  }

  /** Leaves its lowest 35 bits in `#value`. */
  #varint(start: number, end: number, mostBytes: number): number {
    const bytes = this.#bytes;
    const stop = Math.min(end, start + mostBytes);
    let value = 0;
    for (let at = start, unit = 1; at < stop; unit *= 0x80) {
      const byte = bytes[at++] as number;
      if (at - start <= 5) value += (byte & 0x7f) * unit;
      if (byte > 0x7f) continue;
      this.#value = value;
      return at;
    }
    return STOP;
  }
}
