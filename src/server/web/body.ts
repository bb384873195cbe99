import { constants } from "node:buffer";
import { overBudget, tooLarge } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import type { RpcError } from "../../core/rpc-error.js";
import { type Account, Hold, type Holder, SMALL_MESSAGE_BYTES } from "../../wire/budget.js";
import type { ExchangeListener } from "../exchange.js";
import type { HttpStream } from "../http/stream.js";

// As on HTTP/2, a caller has to send this much, or less on a crowded server, before memory is set aside for the rest.
const UNASKED_BYTES = 512 * 1024;

// For a body of unknown length, no more than this is set aside before it has come, however high the limit is.
const MOST_GUESSED_BYTES = 16 * 1024 * 1024;

const NOTHING = Buffer.alloc(0);

/** Whether a message of which so much has come must find room for all of it before more is read. */
export function needsRoom(bytes: number, account: Account): boolean {
  return bytes > UNASKED_BYTES || (bytes > SMALL_MESSAGE_BYTES && account.crowded);
}

/** Reads one request's body within the budget. While it waits for room, the rest stays with the caller. */
export class RequestBody implements Holder {
  readonly #stream: HttpStream;
  readonly #hold: Hold;
  readonly #limit: number;
  readonly #listener: ExchangeListener;
  #bytes: Buffer = NOTHING;
  #size = 0;
  #state: "reading" | "paused" | "whole" | "over" = "reading";

  constructor(stream: HttpStream, limit: number, listener: ExchangeListener) {
    this.#stream = stream;
    this.#hold = new Hold(stream.peer.account, this, listener.memory.requests);
    this.#limit = Math.min(limit, constants.MAX_LENGTH);
    this.#listener = listener;
    this.#pull();
  }

  /** The body, once it is whole. A large one needs room even if it came unasked, and a compressed one in any case. */
  take(compressed: boolean): Buffer | undefined {
    if (this.#state !== "whole") return undefined;
    const hold = this.#hold;
    if (compressed || (this.#size > SMALL_MESSAGE_BYTES && !hold.admitted)) {
      hold.admitted = false;
      if (!hold.ask()) return undefined;
      hold.account.budget.seen();
    }
    const body = this.#size === this.#bytes.length ? this.#bytes : this.#bytes.subarray(0, this.#size);
    this.discard();
    return body;
  }

  discard(): void {
    this.#state = "over";
    this.#hold.release();
    this.#bytes = NOTHING;
  }

  onReadable(): void {
    if (this.#state === "reading" && this.#pull()) this.#listener.readable();
  }

  onRoom(): void {
    if (this.#state === "whole") {
      this.#listener.readable();
    } else if (this.#state === "paused") {
      this.#letIn();
      this.onReadable();
    }
  }

  onStuck(): void {
    this.#listener.onStuck();
  }

  progress(): number | undefined {
    return this.#state === "reading" ? this.#size : undefined;
  }

  evict(): void {
    this.#refuse(overBudget());
  }

  get #expected(): number {
    return Math.min(this.#stream.contentLength ?? Infinity, Math.floor(this.#limit));
  }

  /** Returns whether the body is whole. */
  #pull(): boolean {
    while (this.#state === "reading") {
      const piece = this.#stream.read();
      if (piece === "wait") break;
      if (piece === "end") {
        this.#state = "whole";
        return true;
      }
      this.#add(piece);
    }
    return false;
  }

  #add(piece: Buffer): void {
    const { account, admitted } = this.#hold;
    const size = this.#size + piece.length;
    if (size > this.#limit) {
      this.#refuse(tooLarge(this.#listener.maxMessageBytes));
      return;
    }
    if (this.#bytes === NOTHING) {
      this.#bytes = piece;
      // A small body that has come whole is taken before anything else runs.
      if (size > SMALL_MESSAGE_BYTES || size !== this.#expected) this.#hold.set(size);
    } else {
      this.#grow(size > this.#bytes.length ? Math.max(Math.min(size * 2, this.#expected), size) : 0);
      piece.copy(this.#bytes, this.#size);
    }
    this.#size = size;
    if (needsRoom(size, account) && !admitted && size < this.#expected) this.#letIn();
    account.budget.enforce();
  }

  #letIn(): void {
    this.#state = this.#hold.ask() ? "reading" : "paused";
    if (this.#state === "paused") return;
    this.#hold.admitted = true;
    this.#grow(Math.min(this.#expected, this.#stream.contentLength ?? MOST_GUESSED_BYTES));
    this.#hold.account.budget.seen();
  }

  #grow(capacity: number): void {
    if (capacity <= this.#bytes.length) return;
    const larger = Buffer.allocUnsafe(capacity);
    this.#bytes.copy(larger, 0, 0, this.#size);
    this.#hold.set(capacity);
    this.#bytes = larger;
  }

  /** Later, since this may be inside the exchange's `read`. */
  #refuse(error: RpcError): void {
    this.discard();
    clock.queueMicrotask(() => this.#listener.abort(error));
  }
}
