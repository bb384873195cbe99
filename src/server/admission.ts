import { clock, type Timer } from "../core/clock.js";
import type { Limits } from "./limits.js";

/** Each has its own places, so that neither watches nor a flood of calls can crowd out the others. */
export type Pool = "calls" | "watches" | "health";

interface Waiter {
  readonly admit: () => void;
  readonly timer: Timer;
}

/** Decides which calls run now, which wait a moment, and which are shed. */
export class Admission {
  calls = 0;
  watches = 0;
  #health = 0;
  readonly #limits: Limits;
  readonly #queue = new Set<Waiter>();
  #turnStartedAt = 0;
  #shedThisTurn = false;
  #shedLastTurn = false;

  constructor(limits: Limits) {
    this.#limits = limits;
  }

  get queued(): number {
    return this.#queue.size;
  }

  /** Takes a place if one is free. */
  enter(pool: Pool): boolean {
    const limits = this.#limits;
    if (pool === "calls") return this.calls < limits.maxCalls && ++this.calls > 0;
    if (pool === "watches") return this.watches < limits.maxWatches && ++this.watches > 0;
    // A watch and a check for every connection, and room to spare.
    return this.#health < limits.maxConnections * 2 + 1000 && ++this.#health > 0;
  }

  leave(pool: Pool): void {
    if (pool === "watches") this.watches--;
    else if (pool === "health") this.#health--;
    else if (this.#queue.size === 0) this.calls--;
    else this.#handOver();
  }

  /**
   * Handlers that compute rather than wait never fill the places: their backlog piles up unread in sockets. It shows
   * as one long turn of the event loop, the rest of which is then spent on refusals. While that goes on, turns are
   * kept much shorter, since an answer takes several of them to get out.
   */
  overworked(now: number): boolean {
    if (this.#turnStartedAt === 0) {
      this.#turnStartedAt = now;
      clock.setImmediate(this.#endTurn);
    }
    const over = now - this.#turnStartedAt > this.#limits.maxBusyMs / (this.#shedLastTurn ? 10 : 1);
    this.#shedThisTurn ||= over;
    return over;
  }

  get mayQueue(): boolean {
    return this.#queue.size < this.#limits.maxQueuedCalls;
  }

  /** `admit` is handed a place among the calls. Returns a function that gives up waiting. */
  wait(admit: () => void, shed: () => void): () => void {
    const waiter = { admit, timer: clock.setTimeout(shed, this.#limits.maxQueueMs) };
    this.#queue.add(waiter);
    return () => {
      clock.clear(waiter.timer);
      this.#queue.delete(waiter);
    };
  }

  #handOver(): void {
    const [waiter] = this.#queue as Iterable<Waiter>;
    if (!waiter) return;
    clock.clear(waiter.timer);
    this.#queue.delete(waiter);
    waiter.admit();
  }

  readonly #endTurn = (): void => {
    this.#turnStartedAt = 0;
    this.#shedLastTurn = this.#shedThisTurn;
    this.#shedThisTurn = false;
  };
}
