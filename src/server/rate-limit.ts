import { clock } from "../core/clock.js";

interface Bucket {
  tokens: number;
  at: number;
  /** Calls since `takeUsage`. */
  used: number;
}

/** Callers whose rates are tracked apart. Any further ones share one rate. */
const MAX_CALLERS = 100_000;
const SWEEP_GAP_MS = 1000;

/** A token bucket for each caller. Times are those of `clock.now()`. */
export class RateLimit {
  readonly #perMs: number;
  readonly #burst: number;
  readonly #buckets = new Map<string, Bucket>();
  /** Shared by the callers that find the table full. */
  readonly #overflow: Bucket;
  #sweptAt = 0;

  constructor(perSecond: number) {
    this.#perMs = Math.min(perSecond, 1e12) / 1000;
    this.#burst = Math.max(this.#perMs * 1000, 1);
    this.#overflow = { tokens: this.#burst, at: 0, used: 0 };
  }

  /** Returns 0 if the call may go ahead, and otherwise how many milliseconds its caller must wait. */
  take(caller: string, now: number): number {
    const bucket = this.#refilled(caller, now);
    if (bucket.tokens < 1) return (1 - bucket.tokens) / this.#perMs;
    bucket.tokens--;
    bucket.used++;
    return 0;
  }

  /** What each caller has used since the last time, for other processes to `debit`. */
  takeUsage(): [string, number][] {
    const usage: [string, number][] = [];
    this.#sweep(clock.now());
    for (const [caller, bucket] of this.#buckets) {
      if (bucket.used > 0) usage.push([caller, bucket.used]);
      bucket.used = 0;
    }
    return usage;
  }

  debit(usage: readonly (readonly [string, number])[]): void {
    const now = clock.now();
    for (const [caller, calls] of usage) this.#refilled(caller, now).tokens -= calls;
  }

  #refilled(caller: string, now: number): Bucket {
    const bucket = this.#buckets.get(caller) ?? this.#add(caller, now);
    if (now > bucket.at) {
      bucket.tokens = Math.min(bucket.tokens + (now - bucket.at) * this.#perMs, this.#burst);
      bucket.at = now;
    }
    return bucket;
  }

  #add(caller: string, now: number): Bucket {
    this.#sweep(now);
    if (this.#buckets.size >= MAX_CALLERS) return this.#overflow;
    const bucket = { tokens: this.#burst, at: now, used: 0 };
    this.#buckets.set(caller, bucket);
    return bucket;
  }

  /** A bucket that has filled up again is no different from none. */
  #sweep(now: number): void {
    if (now - this.#sweptAt < SWEEP_GAP_MS) return;
    this.#sweptAt = now;
    for (const [caller, { tokens, at }] of this.#buckets) {
      if (now - at > SWEEP_GAP_MS && tokens + (now - at) * this.#perMs >= this.#burst) this.#buckets.delete(caller);
    }
  }
}
