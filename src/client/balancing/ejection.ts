import { clock, type Timer } from "../../core/clock.js";
import type { Metadata } from "../../core/metadata.js";
import { withDefaults } from "../../core/options.js";
import { PUSHBACK_KEY } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { Ejection } from "../options.js";

/** The statuses that speak of the server rather than of the request. */
const SERVER_FAULTS = new Set<number>([
  Status.UNKNOWN,
  Status.DEADLINE_EXCEEDED,
  Status.INTERNAL,
  Status.UNAVAILABLE,
  Status.DATA_LOSS,
]);

/** Counts one backend's failures in a row, and takes it out of the rotation for a while after too many. */
export class Ejector {
  readonly #settings: Required<Ejection>;
  readonly #owner: { mayEject(): boolean; changed(): void };
  #failures = 0;
  #repeats = 0;
  #timer: Timer | undefined;

  constructor(settings: Ejection | false | undefined, owner: { mayEject(): boolean; changed(): void }) {
    this.#settings = withDefaults(
      { failures: 5, durationMs: 5000 },
      settings === false ? { failures: Infinity } : settings,
    );
    this.#owner = owner;
  }

  get ejected(): boolean {
    return this.#timer !== undefined;
  }

  record(code: number, trailer: Metadata | undefined): void {
    if (this.ejected || code === Status.CANCELLED) return;
    if (!SERVER_FAULTS.has(code)) {
      this.#failures = 0;
      this.#repeats = 0;
      return;
    }
    // A server that sheds load is working as it should. Ejecting it would only overload the others.
    if (trailer?.has(PUSHBACK_KEY)) return;
    if (++this.#failures < this.#settings.failures || !this.#owner.mayEject()) return;
    this.#failures = 0;
    this.#repeats = Math.min(this.#repeats + 1, 10);
    this.#timer = clock
      .setTimeout(() => {
        this.#timer = undefined;
        this.#owner.changed();
      }, this.#settings.durationMs * this.#repeats)
      .unref();
    this.#owner.changed();
  }

  reset(): void {
    clock.clear(this.#timer);
    this.#timer = undefined;
    this.#failures = 0;
  }
}
