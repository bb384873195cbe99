import { clock } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import type { AttemptObserver } from "../attempt.js";
import type { StreamRequest } from "../connection.js";

// The weights of one call in the moving averages.
const LATENCY_WEIGHT = 0.25;
const SUCCESS_WEIGHT = 0.1;
const LEAST_SUCCESS = 0.01;
// Latencies this close count as the same, or noise would decide among equal backends.
const SAME_RATIO = 1.5;
const SAME_MS = 1;
// A bad record keeps calls away, and only calls can mend it, so it lapses: the worse it is, the later.
const LAPSE_LATENCIES = 40;
const LAPSE_FAILING_MS = 4000;
const LONGEST_LAPSE_MS = 8000;
// Each trial of a hung backend holds up a caller, so they grow rarer until some call ends.
const FIRST_TRIAL_MS = 1000;
const TRIAL_FACTOR = 3;

/** Of two backends drawn at random, the one that should answer sooner. Always taking the best would herd clients. */
export function lessLoaded<Backend extends { readonly load: Load | undefined }>(
  backends: readonly Backend[],
  unary: boolean,
  now: number,
): Backend {
  const { length } = backends;
  const first = Math.floor(Math.random() * length);
  const one = backends[first] as Backend;
  const other = backends[(first + 1 + Math.floor(Math.random() * (length - 1))) % length] as Backend;
  return one.load && other.load?.beats(one.load, unary, now) ? other : one;
}

/**
 * What one backend's calls say about it. Its cost is its latency times its open calls, and more while calls fail.
 * A stream lasts as long as it likes, so it is never timed, and counts only when another stream is placed.
 */
export class Load {
  readonly #queue: { readonly size: number };
  #calls = 0;
  #streams = 0;
  #latencyMs: number | undefined;
  #success = 1;
  /** When the record last had news, or a call began that will bring some. */
  #notedAt = -Infinity;
  /** When the first of the calls began that have started since any ended. */
  #unansweredSince: number | undefined;
  #trials = 0;

  /** `queue` has the calls that wait for the backend's streams. */
  constructor(queue: { readonly size: number }) {
    this.#queue = queue;
  }

  beats(other: Load, unary: boolean, now: number): boolean {
    const lapsed = this.#lapsed(now);
    const otherLapsed = other.#lapsed(now);
    const known = this.#latency(now, other);
    const otherKnown = other.#latency(now, this);
    // One whose record has lapsed is taken to be no worse than its rival.
    const ms = lapsed ? Math.min(known, otherKnown) : known;
    const otherMs = otherLapsed ? Math.min(known, otherKnown) : otherKnown;
    const same = Math.max(ms, otherMs) <= Math.min(ms, otherMs) * SAME_RATIO + SAME_MS;
    return this.#weight(unary, lapsed) * (same ? 1 : ms) < other.#weight(unary, otherLapsed) * (same ? 1 : otherMs);
  }

  /** Counts an attempt that begins now, until the observer that it returns hears of its end and tells `next`. */
  count({ unary }: StreamRequest, now: number, next: AttemptObserver): AttemptObserver {
    const trial = this.#lapsed(now);
    if (unary) {
      this.#calls++;
      this.#notedAt = now;
      if (trial && this.#unansweredSince !== undefined) this.#trials++;
      this.#unansweredSince ??= now;
    } else {
      this.#streams++;
    }
    return {
      onAttemptEnd: (status) => {
        if (status) this.#noteOutcome(status.code, trial);
        if (unary) this.#endCall(status?.code, now, trial);
        else this.#streams--;
        next.onAttemptEnd(status);
      },
    };
  }

  /** Any failure counts, as it is the comparison that shows whether the backend or the request is at fault. */
  #noteOutcome(code: Status, trial: boolean): void {
    if (code === Status.OK) {
      this.#success = trial ? 1 : this.#success + (1 - this.#success) * SUCCESS_WEIGHT;
    } else if (code !== Status.CANCELLED) {
      this.#success = Math.max(this.#success * (1 - SUCCESS_WEIGHT), LEAST_SUCCESS);
      this.#notedAt = clock.now();
    }
  }

  #endCall(code: Status | undefined, beganAt: number, trial: boolean): void {
    const now = clock.now();
    const ms = now - beganAt;
    this.#calls--;
    this.#trials = 0;
    this.#unansweredSince = undefined;
    // A call that did not end with OK shows only that an answer takes at least this long.
    const givenUp = code === Status.DEADLINE_EXCEEDED || code === Status.CANCELLED;
    if (code !== Status.OK && ms <= (this.#latencyMs ?? (givenUp ? 0 : Infinity))) return;
    const before = trial ? ms : (this.#latencyMs ?? ms);
    this.#latencyMs = before + (ms - before) * LATENCY_WEIGHT;
    this.#notedAt = now;
  }

  #latency(now: number, rival: Load): number {
    return Math.max(this.#latencyMs ?? rival.#latencyMs ?? 0, now - (this.#unansweredSince ?? now));
  }

  #weight(unary: boolean, lapsed: boolean): number {
    const open = this.#calls + this.#queue.size + (unary ? 0 : this.#streams);
    return (open + 1) / (lapsed ? 1 : this.#success ** 3);
  }

  #lapsed(now: number): boolean {
    const recordMs = Math.max((this.#latencyMs ?? 0) * LAPSE_LATENCIES, (1 - this.#success) * LAPSE_FAILING_MS);
    const hungMs = this.#unansweredSince === undefined ? 0 : FIRST_TRIAL_MS * TRIAL_FACTOR ** this.#trials;
    return now - this.#notedAt > Math.max(Math.min(recordMs, LONGEST_LAPSE_MS), hungMs);
  }
}
