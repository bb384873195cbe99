import { clock } from "../../core/clock.js";
import { ConnectionError, ErrorCode } from "./protocol.js";

const MIB = 1024 * 1024;

/** One header block as it arrives, in at most one frame for each KiB. */
export const MAX_REQUEST_BLOCK_BYTES: number = 128 * 1024;
/** A handler's huge error text must cost only its own call, and a client has few connections to hold one for. */
export const MAX_RESPONSE_BLOCK_BYTES: number = 8 * MIB;
export const MAX_SETTINGS_IN_FRAME = 64;
/** Flow control does not hold headers back, so with this much unsent, a server takes no new calls on a connection. */
export const MAX_BACKLOG_BYTES: number = 16 * MIB;
/** Of frames other than DATA and HEADERS, which answer a peer that goes on sending and does not read. */
export const MAX_CONTROL_BACKLOG_BYTES: number = MIB;

/** How a connection ends when its peer passes an `Allowance`, or a limit on header blocks or control frames. */
export function tooMuch(what: string): ConnectionError {
  return new ConnectionError(ErrorCode.ENHANCE_YOUR_CALM, what);
}

/** How many frames of some kind a peer may send: a burst, and then a rate. */
export class Allowance {
  readonly #what: string;
  readonly #burst: number;
  readonly #perSecond: number;
  readonly #most: number;
  #left: number;
  #filledAt = clock.now();

  /** `credit` is how much can be earned beyond the burst. */
  constructor(what: string, burst: number, perSecond: number, credit = 0) {
    this.#what = what;
    this.#burst = burst;
    this.#perSecond = perSecond;
    this.#most = burst + credit;
    this.#left = burst;
  }

  /** Real work excuses a few more. */
  earn(count: number): void {
    if (this.#left < this.#most) this.#left += count;
  }

  spend(): void {
    if (--this.#left >= 0) return;
    const now = clock.now();
    this.#left = Math.min(Math.floor(((now - this.#filledAt) * this.#perSecond) / 1000), this.#burst) - 1;
    this.#filledAt = now;
    if (this.#left < 0) throw tooMuch(`too many ${this.#what}`);
  }
}
