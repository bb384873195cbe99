import type { Key } from "./ledger.js";

// A key that is still fought over after this long costs one more collision.
const HOT_MS = 10_000;
// Past this many, the oldest is forgotten.
const MAX_KEYS = 1000;

/** The keys on which this process has lately collided with another. */
export class HotKeys {
  /** When each cools, the soonest first. */
  readonly #until = new Map<Key, number>();

  add(key: Key): void {
    this.#until.delete(key);
    this.#until.set(key, performance.now() + HOT_MS);
    if (this.#until.size > MAX_KEYS) this.#until.delete(this.#until.keys().next().value as Key);
  }

  /** Asks for the keys only while some are hot. */
  hasAny(keys: () => readonly Key[]): boolean {
    for (const [key, until] of this.#until) {
      if (until > performance.now()) return keys().some((each) => this.#until.has(each));
      this.#until.delete(key);
    }
    return false;
  }
}
