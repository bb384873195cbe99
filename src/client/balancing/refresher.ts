import { clock, type Timer } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import type { Endpoint, TargetLookup } from "../targets.js";

// Lost connections ask for a fresh lookup. This keeps them from flooding the name server.
const MIN_GAP_MS = 500;

/** Looks the targets up at once, on a timer, and when asked. `onResult` hears the endpoints, or why there are none. */
export class Refresher {
  readonly #lookup: TargetLookup;
  readonly #refreshMs: number;
  #onResult: ((result: Endpoint[] | string) => void) | undefined;
  #timer: Timer | undefined;
  #startedAt = 0;
  /** 0 while a lookup is under way. */
  #dueAt = 0;

  constructor(lookup: TargetLookup, refreshMs: number, onResult: (result: Endpoint[] | string) => void) {
    this.#lookup = lookup;
    this.#refreshMs = refreshMs;
    this.#onResult = onResult;
    void this.#look();
  }

  soon(): void {
    this.#schedule(this.#startedAt + MIN_GAP_MS);
  }

  stop(): void {
    clock.clear(this.#timer);
    this.#onResult = undefined;
  }

  #schedule(time: number): void {
    if (!this.#onResult || time >= this.#dueAt || !this.#lookup.changeable) return;
    clock.clear(this.#timer);
    this.#dueAt = time;
    this.#timer = clock.setTimeout(() => void this.#look(), Math.max(time - clock.now(), 0)).unref();
  }

  async #look(): Promise<void> {
    this.#startedAt = clock.now();
    this.#dueAt = 0;
    const result = await this.#lookup.endpoints().catch(messageOf);
    this.#dueAt = Infinity;
    this.#schedule(clock.now() + Math.min(this.#refreshMs, typeof result === "string" ? MIN_GAP_MS : Infinity));
    this.#onResult?.(result);
  }
}
