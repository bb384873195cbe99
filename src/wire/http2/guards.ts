import { ConnectionError, ErrorCode } from "./protocol.js";

const MIB = 1024 * 1024;

/** One header block, as it arrives. */
export const MAX_BLOCK_BYTES: number = 128 * 1024;
export const MAX_BLOCK_FRAMES = 128;
export const MAX_SETTINGS_IN_FRAME = 64;
/** Frames other than DATA that wait for a peer that does not read. */
export const MAX_BACKLOG_BYTES: number = 16 * MIB;
/** Messages that wait for a handler, or for the peer's window. A call that would pass either limit is refused. */
export const MAX_CONNECTION_BYTES: number = 256 * MIB;
export const MAX_ENGINE_BYTES: number = 1024 * MIB;

export function tooMuch(what: string): ConnectionError {
  return new ConnectionError(ErrorCode.ENHANCE_YOUR_CALM, what);
}

/** How many frames of some kind a peer may send: a burst, and then a rate. */
export class Allowance {
  readonly #what: string;
  readonly #burst: number;
  readonly #perSecond: number;
  #left: number;
  #filledAt = Date.now();

  constructor(what: string, burst: number, perSecond: number) {
    this.#what = what;
    this.#burst = burst;
    this.#perSecond = perSecond;
    this.#left = burst;
  }

  /** Real work excuses a few more. */
  earn(count: number): void {
    if (this.#left < this.#burst) this.#left += count;
  }

  spend(): void {
    if (--this.#left >= 0) return;
    const now = Date.now();
    this.#left = Math.min(Math.floor(((now - this.#filledAt) * this.#perSecond) / 1000), this.#burst) - 1;
    this.#filledAt = now;
    if (this.#left < 0) throw tooMuch(`too many ${this.#what}`);
  }
}
