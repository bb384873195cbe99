// Keeps the decoded requests of all calls together within a part of the heap, by making further ones wait as bytes.

import { getHeapStatistics } from "node:v8";
import { decode } from "../contract/codec/codec.js";
import { type Weighed, weigh } from "../contract/codec/weight/weigh.js";
import { clock } from "../core/clock.js";
import type { MessageType } from "../core/definition.js";

/** Requests of up to this weight are not counted, and never wait. Their number bounds them. */
const LIGHT = 16 * 1024;
/** Flow control bounds what waits, except for requests that came compressed. */
const MOST_WAITING_BYTES = 1024 * 1024 * 1024;

/** The heap is the process's, so all of its servers share this. */
const heap = {
  room: getHeapStatistics().heap_size_limit / 4,
  held: 0,
  waiting: new Set<Intake>(),
  waitingBytes: 0,
};

/** However heavy a request is, it goes in once half of the room is free. */
function fits(weight: number): boolean {
  return weight <= LIGHT || heap.held + Math.min(weight, heap.room / 2) <= heap.room;
}

interface Reader {
  readonly maxDecodedBytes: number;
  /** The request that had to wait no longer does. */
  onRoom(): void;
}

/** One call's current request, from its bytes until its handler is done with it. */
export class Intake {
  readonly #reader: Reader;
  #next: Weighed | undefined;
  #waits = false;
  #held = 0;

  constructor(reader: Reader) {
    this.#reader = reader;
  }

  /** Whether a request has been offered and not yet taken. */
  get pending(): boolean {
    return this.#next !== undefined;
  }

  get waits(): boolean {
    return this.#waits;
  }

  /** Throws if the request is too heavy, and returns false if too many wait already. */
  offer(type: MessageType, bytes: Uint8Array): boolean {
    // While little is held, a short request is counted at its worst, which saves reading it twice.
    const next = weigh(type, bytes, this.#reader.maxDecodedBytes, Math.max(heap.room / 4 - heap.held, LIGHT));
    if (fits(next.weight)) {
      this.#hold(next.weight);
    } else {
      if (heap.waitingBytes > MOST_WAITING_BYTES) return false;
      this.#waits = true;
      heap.waiting.add(this);
      heap.waitingBytes += next.bytes.length;
    }
    this.#next = next;
    return true;
  }

  take(): unknown {
    const { type, bytes } = this.#next as Weighed;
    this.#next = undefined;
    return decode(type, bytes);
  }

  release(): void {
    if (this.#waits) this.#stopWaiting();
    this.#next = undefined;
    if (this.#held === 0) return;
    heap.held -= this.#held;
    this.#held = 0;
    if (heap.waiting.size > 0) Intake.#admitWaiting();
  }

  static #admitWaiting(): void {
    for (const intake of heap.waiting) {
      const { weight } = intake.#next as Weighed;
      if (!fits(weight)) return;
      intake.#stopWaiting();
      intake.#hold(weight);
      // On a turn of its own, or a row of heavy requests would keep the event loop from everything else.
      clock.setImmediate(() => intake.#reader.onRoom());
    }
  }

  #hold(weight: number): void {
    if (weight <= LIGHT) return;
    this.#held = Math.ceil(weight);
    heap.held += this.#held;
  }

  #stopWaiting(): void {
    this.#waits = false;
    heap.waiting.delete(this);
    heap.waitingBytes -= (this.#next as Weighed).bytes.length;
  }
}
