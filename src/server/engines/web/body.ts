import type { IncomingMessage } from "node:http";
import type { Account, Claim } from "../../../core/budget.js";
import { type ExchangeListener, outOfRoom, tooLarge } from "../../../core/exchange.js";

/** Reads one request's body within the budget. Once its connection has had its share, the rest waits in the kernel. */
export class RequestBody {
  readonly #request: IncomingMessage;
  readonly #account: Account;
  readonly #limit: number;
  readonly #listener: ExchangeListener;
  #bytes = Buffer.alloc(0);
  #size = 0;
  #claim: Claim | undefined;
  #over = false;

  constructor(
    request: IncomingMessage,
    account: Account,
    limit: number,
    listener: ExchangeListener,
    onWhole: (body: Buffer) => void,
  ) {
    this.#request = request;
    this.#account = account;
    this.#limit = limit;
    this.#listener = listener;
    request.on("data", (chunk: Buffer) => this.#over || this.#add(chunk));
    request.on("end", () => {
      if (this.#over) return;
      const body = this.#bytes.subarray(0, this.#size);
      this.discard();
      onWhole(body);
    });
  }

  onRoom(): void {
    this.#request.resume();
  }

  onStalled(): void {
    this.#listener.abort(outOfRoom());
  }

  /** What still comes is dropped. */
  discard(): void {
    this.#over = true;
    this.#account.countUnread(-this.#bytes.length);
    this.#bytes = Buffer.alloc(0);
    this.#claim?.end();
    this.#request.resume();
  }

  #add(chunk: Buffer): void {
    const size = this.#size + chunk.length;
    const expected = Math.min(Number(this.#request.headers["content-length"] ?? Infinity), Math.floor(this.#limit));
    if (size > this.#limit) {
      this.#listener.abort(tooLarge(this.#listener.maxMessageBytes));
      return;
    }
    if (size > this.#bytes.length) {
      const larger = Buffer.allocUnsafe(Math.max(Math.min(size * 2, expected), size));
      this.#bytes.copy(larger, 0, 0, this.#size);
      this.#account.countUnread(larger.length - this.#bytes.length);
      this.#bytes = larger;
    }
    this.#size += chunk.copy(this.#bytes, this.#size);
    this.#claim?.advance(chunk.length);
    if (this.#claim || !this.#account.crowded || size === expected) return;
    this.#claim = this.#account.claim(expected - size, this);
    if (!this.#claim.granted) this.#request.pause();
  }
}
