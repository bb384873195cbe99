import { clock, type Timer } from "../../core/clock.js";

// Lost connections and failures ask for a fresh answer. This keeps them from flooding whoever gives it.
const MIN_GAP_MS = 500;

export interface RefreshTimes {
  readonly refreshMs: number;
  /** How long a question may go unanswered before that counts as a failure. Its answer is still used. */
  readonly timeoutMs: number;
}

/** Says when to ask a question again: on a timer, soon after a failure, and on request, but not while one is open. */
export class Refresher {
  readonly #ask: () => void;
  readonly #onOverdue: (problem: string) => void;
  readonly #times: RefreshTimes;
  #timer: Timer | undefined;
  #askedAt = 0;
  /** 0 while it waits for an answer, and once it has stopped. */
  #dueAt = 0;
  #stopped = false;

  constructor(times: RefreshTimes, ask: () => void, onOverdue: (problem: string) => void) {
    this.#times = times;
    this.#ask = ask;
    this.#onOverdue = onOverdue;
  }

  now(): void {
    const { timeoutMs } = this.#times;
    this.hold();
    this.#askedAt = clock.now();
    this.#timer = clock.setTimeout(() => {
      this.settle(false);
      this.#onOverdue(`no answer within ${timeoutMs} ms`);
    }, timeoutMs);
    this.#timer.unref();
    this.#ask();
  }

  soon(): void {
    this.#schedule(this.#askedAt + MIN_GAP_MS);
  }

  /** Asks nothing before the next `settle`. */
  hold(): void {
    clock.clear(this.#timer);
    this.#dueAt = 0;
  }

  settle(succeeded: boolean): void {
    if (this.#stopped) return;
    this.#dueAt = Infinity;
    this.#schedule(clock.now() + Math.min(this.#times.refreshMs, succeeded ? Infinity : MIN_GAP_MS));
  }

  stop(): void {
    this.#stopped = true;
    this.hold();
  }

  #schedule(time: number): void {
    if (time >= this.#dueAt) return;
    clock.clear(this.#timer);
    this.#dueAt = time;
    this.#timer = clock.setTimeout(() => this.now(), Math.max(time - clock.now(), 0)).unref();
  }
}
