import { Bell } from "../../core/waiting.js";

// How far a caller that gets receipts runs ahead of the handler. The request that passes either limit is the last.
const WINDOW_BYTES = 4 * 1024 * 1024;
const WINDOW_REQUESTS = 2 ** 14;

/**
 * When a caller may send its next request. The handler's side has to hold every request that is ahead of an answer, so
 * the caller stays within a window of the latest receipt. Until it has one, it sends nothing while a question is open.
 */
export class Pace {
  readonly changed: Bell = new Bell();
  /** For each of the latest requests, the bytes that were sent before it. A ring, by the request's number. */
  readonly #offsets: number[] = [];
  #requests = 0;
  #bytes = 0;
  #receipt: number | undefined;
  #questions = 0;

  get allows(): boolean {
    if (this.#receipt === undefined) return this.#questions === 0;
    const ahead = (this.#requests - this.#receipt) >>> 0;
    if (ahead === 0) return true;
    const offset = this.#offsets[this.#receipt % WINDOW_REQUESTS] ?? 0;
    return ahead < WINDOW_REQUESTS && this.#bytes - offset < WINDOW_BYTES;
  }

  sent(bytes: number): void {
    this.#offsets[this.#requests++ % WINDOW_REQUESTS] = this.#bytes;
    this.#bytes += bytes;
  }

  receive(receipt: number): void {
    this.#receipt = receipt;
    this.changed.ring();
  }

  /** Returns how many questions are now open. */
  asked(): number {
    return ++this.#questions;
  }

  answered(): void {
    this.#questions--;
    this.changed.ring();
  }
}
