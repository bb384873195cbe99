import { clock, type Timer } from "../../core/clock.js";
import { backoffMs } from "../../core/waiting.js";

// Longer than the notice that a replica behind a proxy is advised to give.
const DOUBT_MS = 1250;
const LONGEST_DOUBTING_PAUSE_MS = 200;
const SETTLED_PAUSE_MS = 5000;
const ANSWER_MS = 25;

/**
 * A NOT_SERVING comes from one server, and an address may lead to several: a proxy's replicas, or workers on one port.
 * So while calls have nowhere else to go, this paces further questions, and at first has those calls wait for them.
 */
export class SecondOpinion {
  readonly #askAgain: () => void;
  #since: number | undefined;
  #rounds = 0;
  #timer: Timer | undefined;
  #answerBy = Infinity;

  constructor(askAgain: () => void) {
    this.#askAgain = askAgain;
  }

  /** Returns when the next answer is due, or Infinity once there is no more doubt and calls should not wait. */
  seek(now: number): number {
    if (this.#timer) return this.#answerBy;
    this.#since ??= now;
    const doubting = now - this.#since < DOUBT_MS;
    const pauseMs = doubting ? backoffMs(++this.#rounds, 2, LONGEST_DOUBTING_PAUSE_MS) : SETTLED_PAUSE_MS;
    this.#answerBy = doubting ? now + pauseMs + ANSWER_MS : Infinity;
    this.#timer = clock.setTimeout(() => {
      this.#timer = undefined;
      this.#askAgain();
    }, pauseMs);
    this.#timer.unref();
    return this.#answerBy;
  }

  reset(): void {
    clock.clear(this.#timer);
    this.#timer = undefined;
    this.#since = undefined;
    this.#rounds = 0;
  }
}
