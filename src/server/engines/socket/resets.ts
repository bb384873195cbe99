import { Allowance } from "../../../wire/http2/guards.js";

// Credit that served calls have earned, and resets of streams that were never opened, each up to this many.
const MAX_CREDIT = 10_000;

/**
 * Tells a caller that cancels a lot from one that floods. Cancelling a call that has had an answer or some time is
 * free, as it could not be done faster than calls are served. Dispatch bounds the handlers that are left running.
 */
export class ResetGuard {
  /** For resets that cost the peer nothing: all of its calls at once, twice over, and then a thousand each second. */
  readonly #hasty: Allowance;
  readonly #maxStreams: number;
  #unopened: Allowance | undefined;
  #ours: Set<number> | undefined;
  /** Clients reset a stream that the server has ended first, as gRPC's protocol tells them to. */
  #expected = 0;

  constructor(maxStreams: number) {
    this.#maxStreams = maxStreams;
    this.#hasty = new Allowance("resets", maxStreams * 2 + 1000, 1000, MAX_CREDIT);
  }

  onServed(): void {
    this.#hasty.earn(1);
    if (this.#expected < this.#maxStreams * 4 + 1000) this.#expected++;
  }

  onHasty(): void {
    this.#hasty.spend();
  }

  /** gRPC's C core gives queued calls their ids, and resets those ids if the calls are cancelled before they are sent. */
  onUnopened(): void {
    this.#unopened ??= new Allowance("resets of streams that were never opened", MAX_CREDIT, 1000);
    this.#unopened.spend();
  }

  /** Returns whether the reset of a stream that is not open is accounted for. */
  onClosed(): boolean {
    if (this.#expected > 0) this.#expected--;
    else if (this.#unopened) this.#unopened.spend();
    else return false;
    return true;
  }

  /** Frames that were on their way when we reset a stream are ignored, so the latest such streams are remembered. */
  remember(id: number): void {
    this.#ours ??= new Set();
    const ours = this.#ours.add(id);
    if (ours.size > Math.max(this.#maxStreams * 2, 4096)) ours.delete(ours.values().next().value as number);
  }

  isOurs(id: number): boolean {
    return this.#ours?.has(id) === true;
  }
}
