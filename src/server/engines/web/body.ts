import type { IncomingMessage } from "node:http";
import { overBudget, tooLarge } from "../../../core/call-errors.js";
import { type Account, Hold, type Holder, SMALL_MESSAGE_BYTES } from "../../../wire/budget.js";
import type { ExchangeListener } from "../../exchange.js";

// As on HTTP/2, a caller has to send this much, or less on a crowded server, before memory is set aside for the rest.
const UNASKED_BYTES = 512 * 1024;

/** Reads one request's body within the budget. While it waits for room, the rest stays in the kernel. */
export class RequestBody implements Holder {
  readonly #request: IncomingMessage;
  readonly #hold: Hold;
  readonly #limit: number;
  readonly #listener: ExchangeListener;
  #bytes = Buffer.alloc(0);
  #size = 0;
  #state: "reading" | "whole" | "over" = "reading";

  constructor(request: IncomingMessage, account: Account, limit: number, listener: ExchangeListener) {
    this.#request = request;
    this.#hold = new Hold(account, this, listener.memory.requests);
    this.#limit = limit;
    this.#listener = listener;
    request.on("data", (chunk: Buffer) => this.#state === "reading" && this.#add(chunk));
    request.on("end", () => {
      if (this.#state !== "reading") return;
      this.#state = "whole";
      this.#hold.leave();
      listener.readable();
    });
  }

  /** The body, once it is whole. One that is compressed must also find room, as nothing tells how large it is. */
  take(compressed: boolean): Buffer | undefined {
    if (this.#state !== "whole" || (compressed && !this.#hold.ask())) return undefined;
    const body = this.#bytes.subarray(0, this.#size);
    if (compressed) this.#hold.account.budget.seen();
    this.discard();
    return body;
  }

  /** What still comes is dropped. */
  discard(): void {
    this.#state = "over";
    this.#hold.release();
    this.#bytes = Buffer.alloc(0);
    this.#request.resume();
  }

  onRoom(): void {
    if (this.#state === "whole") this.#listener.readable();
    else this.#letIn();
  }

  onStuck(): void {
    this.#listener.onStuck();
  }

  progress(): number | undefined {
    return this.#state === "reading" ? this.#size : undefined;
  }

  evict(): void {
    this.#listener.abort(overBudget());
  }

  get #expected(): number {
    return Math.min(Number(this.#request.headers["content-length"] ?? Infinity), Math.floor(this.#limit));
  }

  #add(chunk: Buffer): void {
    const { account, admitted } = this.#hold;
    const size = this.#size + chunk.length;
    if (size > this.#limit) {
      this.#listener.abort(tooLarge(this.#listener.maxMessageBytes));
      return;
    }
    this.#grow(size > this.#bytes.length ? Math.max(Math.min(size * 2, this.#expected), size) : 0);
    this.#size += chunk.copy(this.#bytes, this.#size);
    const large = size > UNASKED_BYTES || (size > SMALL_MESSAGE_BYTES && account.crowded);
    if (large && !admitted && size < this.#expected) this.#letIn();
    account.budget.enforce();
  }

  #letIn(): void {
    if (!this.#hold.ask()) {
      this.#request.pause();
      return;
    }
    this.#hold.admitted = true;
    this.#grow(this.#expected);
    this.#hold.account.budget.seen();
    this.#request.resume();
  }

  #grow(capacity: number): void {
    if (capacity <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(capacity);
    this.#bytes.copy(larger, 0, 0, this.#size);
    this.#hold.set(capacity);
    this.#bytes = larger;
  }
}
