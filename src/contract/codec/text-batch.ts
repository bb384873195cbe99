import { Buffer } from "node:buffer";
import type { TextBuffer } from "../../core/bytes.js";

/** The shortest is copied as one word, and the longest has its count of bytes in one byte. */
export const SHORTEST_BATCHED = 4;
export const LONGEST_BATCHED = 127;
const MOST_TEXTS = 128;

// A character takes at most three bytes. Nothing else runs between filling this and copying from it.
const scratch = Buffer.allocUnsafeSlow(MOST_TEXTS * LONGEST_BATCHED * 3) as TextBuffer;
const source = new DataView(scratch.buffer);

/**
 * Short strings that have been left a gap in a message, of one byte for each character. Joining them and encoding them
 * at once takes half as long as reading their characters, or as a call into the runtime for each.
 */
export class TextBatch {
  /** Whether some gap was too small, as its string was not ASCII. The message must then be written again. */
  spoilt = false;
  #joined = "";
  #count = 0;
  /** Counted from the message's start. */
  readonly #places = new Int32Array(MOST_TEXTS);
  readonly #lengths = new Uint8Array(MOST_TEXTS);

  /** Returns whether the batch is now full. */
  add(text: string, length: number, place: number): boolean {
    const index = this.#count++;
    this.#joined += text;
    this.#places[index] = place;
    this.#lengths[index] = length;
    return index === MOST_TEXTS - 1;
  }

  /** Whatever lay after `place` has moved on by so many bytes. */
  shift(place: number, bytes: number): void {
    const places = this.#places;
    for (let index = this.#count - 1; index >= 0 && (places[index] as number) > place; index--)
      (places[index] as number) += bytes;
  }

  /** Fills the gaps of the message that begins at `start`. */
  flush(target: DataView, start: number): void {
    const count = this.#count;
    if (count === 0) return;
    const joined = this.#joined;
    this.#joined = "";
    this.#count = 0;
    if (scratch.utf8Write(joined, 0, scratch.length) !== joined.length) this.spoilt = true;
    for (let index = 0, from = 0; index < count; index++) {
      const length = this.#lengths[index] as number;
      copy(from, target, start + (this.#places[index] as number), length);
      from += length;
    }
  }

  clear(): void {
    this.spoilt = false;
    this.#joined = "";
    this.#count = 0;
  }
}

/** The last word overlaps the one before it. ASCII is never a NaN, whose bits might not survive. */
function copy(from: number, target: DataView, to: number, length: number): void {
  if (length < 8) {
    target.setInt32(to, source.getInt32(from, true), true);
    target.setInt32(to + length - 4, source.getInt32(from + length - 4, true), true);
    return;
  }
  const last = length - 8;
  for (let at = 0; at < last; at += 8) target.setFloat64(to + at, source.getFloat64(from + at, true), true);
  target.setFloat64(to + last, source.getFloat64(from + last, true), true);
}
