// The wall clock may gain this much on the monotonic one without counting as a jump.
const DRIFT_MS = 1000;

/**
 * The time for deciding what to forget. It follows the wall clock backwards at once, and believes a jump forwards only
 * when that has lasted for `doubtMs`. So a wrong clock makes things be kept for longer, and never for less.
 */
export class WaryClock {
  readonly #doubtMs: number;
  #agreedAt = performance.now();
  #offset = Date.now() - this.#agreedAt;

  constructor(doubtMs: number) {
    this.#doubtMs = doubtMs;
  }

  now(): number {
    const elapsed = performance.now();
    const offset = Date.now() - elapsed;
    if (offset < this.#offset + DRIFT_MS || elapsed - this.#agreedAt > this.#doubtMs) {
      this.#offset = offset;
      this.#agreedAt = elapsed;
    }
    return Math.floor(elapsed + this.#offset);
  }
}
