import { type Account, SMALL_MESSAGE_BYTES } from "../core/budget.js";
import { clock } from "../core/clock.js";

// Until a method has answered once, only this many of its handlers begin in one turn of the event loop.
const UNKNOWN_PER_TURN = 4;

/** What a method's next response is likely to take, so that its handler can wait for room before it runs. */
export class Forecast {
  known = false;
  #recentBytes = 0;
  #everLarge = false;
  #begun = 0;
  readonly #waiting: (() => void)[] = [];

  note(responseBytes: number): void {
    this.known = true;
    this.#recentBytes = Math.max(responseBytes, this.#recentBytes >>> 1);
    this.#everLarge ||= responseBytes > SMALL_MESSAGE_BYTES;
  }

  /** 0 if the handler needs no claim. */
  bytesFor(account: Account): number {
    if (this.#recentBytes > SMALL_MESSAGE_BYTES) return this.#recentBytes;
    return this.#everLarge && account.crowded ? SMALL_MESSAGE_BYTES : 0;
  }

  /** While nothing is known: whether a handler may begin now. If not, `askAgain` is called on a later turn. */
  mayTry(askAgain: () => void): boolean {
    if (this.#begun === 0) clock.setImmediate(() => this.#nextTurn());
    if (this.#begun++ < UNKNOWN_PER_TURN) return true;
    this.#waiting.push(askAgain);
    return false;
  }

  #nextTurn(): void {
    const woken = this.#waiting.splice(0, this.known ? Infinity : UNKNOWN_PER_TURN);
    this.#begun = 0;
    // Those that were woken may have ended meanwhile, and then nobody would ask for another turn.
    if (this.#waiting.length > 0) clock.setImmediate(() => this.#begun === 0 && this.#nextTurn());
    for (const askAgain of woken) askAgain();
  }
}
