// Keeps the decoded requests of all calls together within a part of the heap, by making further ones wait as bytes.

import { getHeapStatistics } from "node:v8";
import { decode } from "../contract/codec/codec.js";
import { type Weighed, weigh } from "../contract/codec/weight/weigh.js";
import { clock } from "../core/clock.js";
import type { MessageType } from "../core/definition.js";
import type { MethodMemory } from "../wire/budget.js";
import type { ExchangeListener } from "./exchange.js";

/** Requests of up to this weight are not counted, and never wait. Their number bounds them. */
const LIGHT = 16 * 1024;

/** The heap is the process's, so all of its servers share this. */
const heap = {
  room: getHeapStatistics().heap_size_limit / 4,
  held: 0,
  waiting: new Set<Intake>(),
};

/**
 * One method may fill half of the room. However heavy its request is, a method that holds nothing may take the heap to
 * twice the room, so that handlers that pass a request on to another method cannot block each other.
 */
function fits(method: MethodMemory, weight: number): boolean {
  if (weight <= LIGHT) return true;
  const { room, held } = heap;
  const part = method.decodedWeight;
  return part ? part + weight <= room / 2 && held + weight <= room : held + Math.min(weight, room) <= room * 2;
}

/** `readable` says that the request that had to wait no longer does. */
type Reader = Pick<ExchangeListener, "maxDecodedBytes" | "memory" | "readable">;

/** One call's current request, from its bytes until its handler is done with it. */
export class Intake {
  readonly #reader: Reader;
  readonly #method: MethodMemory;
  readonly #limit: number;
  #next: Weighed | undefined;
  #waits = false;
  #held = 0;

  constructor(reader: Reader) {
    this.#reader = reader;
    this.#method = reader.memory;
    this.#limit = reader.maxDecodedBytes;
  }

  /** Whether a request has been offered and not yet taken. */
  get pending(): boolean {
    return this.#next !== undefined;
  }

  get waits(): boolean {
    return this.#waits;
  }

  /** Throws if the request is too heavy. */
  offer(type: MessageType, bytes: Uint8Array): void {
    // While little is held, a short request is counted at its worst, which saves reading it twice.
    const next = weigh(type, bytes, this.#limit, Math.max(heap.room / 4 - heap.held, LIGHT));
    this.#next = next;
    this.#waits = !fits(this.#method, next.weight);
    if (this.#waits) heap.waiting.add(this);
    else if (next.weight > LIGHT) this.#count(Math.ceil(next.weight));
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
    this.#count(-this.#held);
    if (heap.waiting.size > 0) Intake.#admitWaiting();
  }

  static #admitWaiting(): void {
    for (const intake of heap.waiting) {
      const { weight } = intake.#next as Weighed;
      if (!fits(intake.#method, weight)) continue;
      intake.#stopWaiting();
      intake.#count(Math.ceil(weight));
      // On a turn of its own, or a row of heavy requests would keep the event loop from everything else.
      clock.setImmediate(() => intake.#reader.readable());
    }
  }

  #count(weight: number): void {
    this.#held += weight;
    heap.held += weight;
    this.#method.decodedWeight += weight;
  }

  #stopWaiting(): void {
    this.#waits = false;
    heap.waiting.delete(this);
  }
}
