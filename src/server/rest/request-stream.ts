import { overBudget, tooLarge } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import { Hold, type Holder } from "../../wire/budget.js";
import type { ExchangeListener } from "../exchange.js";
import type { HttpStream } from "../http/stream.js";
import type { RequestReader } from "../web/exchange.js";
import { checkSize, type JsonRequest, textLimit } from "../web/translation.js";

const NEWLINE = 0x0a;
const SPACE = 0x20;
const NOTHING = Buffer.alloc(0);
// The URL is read again for each request, however short that is. After this much of it, the event loop gets a turn.
const BURST_BYTES = 256 * 1024;

/**
 * Reads a stream of requests: a line of JSON for each or, without `json`, the pieces of a raw body as they come. It takes
 * from the stream only while a handler waits for a request, so the rest stays with the caller.
 */
export class RequestStream implements RequestReader, Holder {
  readonly #stream: HttpStream;
  readonly #json: JsonRequest | undefined;
  readonly #urlBytes: number;
  readonly #hold: Hold;
  #listener: ExchangeListener | undefined;
  /** What is left of the latest piece. */
  #piece: Buffer = NOTHING;
  /** The start of a line, from earlier pieces. One buffer, since a caller may send it a byte at a time. */
  #line: Buffer = NOTHING;
  #lineBytes = 0;
  #received = 0;
  #burstBytes = 0;
  /** "starved" while only the caller can move it on. */
  #state: "idle" | "starved" | "ended" | "over" = "idle";

  constructor(stream: HttpStream, json: JsonRequest | undefined, urlBytes: number) {
    this.#stream = stream;
    this.#urlBytes = urlBytes;
    this.#json = json;
    this.#hold = new Hold(stream.peer.account, this);
  }

  read(listener: ExchangeListener): Uint8Array | "wait" | "end" {
    this.#listener = listener;
    this.#hold.pool = listener.memory.requests;
    while (this.#state !== "over" && this.#burstBytes < BURST_BYTES) {
      const request = this.#json ? this.#nextLine(listener) : this.#nextPiece(listener);
      this.#hold.set(this.#piece.length + this.#line.length);
      if (request) {
        this.#countUrl();
        return request;
      }
      if (this.#state === "ended") return "end";
      const piece = this.#stream.read();
      this.#state = piece === "wait" ? "starved" : piece === "end" ? "ended" : "idle";
      if (piece === "wait") {
        this.#hold.account.budget.enforce();
        break;
      }
      // An empty raw body is still one request, which has what the URL says.
      if (piece === "end" && !this.#json && this.#received === 0) return NOTHING;
      if (piece === "end") continue;
      this.#piece = piece;
      this.#received += piece.length;
    }
    return "wait";
  }

  discard(): void {
    this.#state = "over";
    this.#piece = NOTHING;
    this.#line = NOTHING;
    this.#hold.release();
  }

  onReadable(): void {
    if (this.#state === "starved") this.#listener?.readable();
  }

  progress(): number | undefined {
    return this.#state === "starved" ? this.#received : undefined;
  }

  evict(): void {
    this.discard();
    // Later, since this may be inside `read`.
    clock.queueMicrotask(() => this.#listener?.abort(overBudget()));
  }

  #countUrl(): void {
    this.#burstBytes += this.#urlBytes;
    if (this.#burstBytes < BURST_BYTES) return;
    clock.setImmediate(() => {
      this.#burstBytes = 0;
      this.#listener?.readable();
    });
  }

  #take(length: number): Buffer {
    const taken = this.#piece.subarray(0, length);
    this.#piece = this.#piece.subarray(length);
    return taken;
  }

  #nextPiece({ maxMessageBytes }: ExchangeListener): Buffer | undefined {
    return this.#piece.length > 0 ? this.#take(maxMessageBytes) : undefined;
  }

  /** Blank ones are passed over, and the last needs no line break. */
  #nextLine(listener: ExchangeListener): Buffer | undefined {
    while (this.#piece.length > 0 || (this.#state === "ended" && this.#lineBytes > 0)) {
      if (this.#lineBytes === 0) {
        const start = this.#piece.findIndex((byte) => byte > SPACE);
        this.#take(start < 0 ? this.#piece.length : start);
      }
      const end = this.#piece.indexOf(NEWLINE);
      this.#append(this.#take(end < 0 ? this.#piece.length : end), listener);
      if (end < 0 && this.#state !== "ended") return undefined;
      const line = this.#line.subarray(0, this.#lineBytes);
      this.#line = NOTHING;
      this.#lineBytes = 0;
      checkSize(this.#json, line, listener);
      return line;
    }
    return undefined;
  }

  #append(part: Buffer, { maxMessageBytes }: ExchangeListener): void {
    const size = this.#lineBytes + part.length;
    const limit = textLimit(this.#json, maxMessageBytes);
    if (size > limit) throw tooLarge(maxMessageBytes);
    if (size > this.#line.length) {
      const larger = Buffer.allocUnsafe(Math.min(Math.max(size, this.#line.length * 2), limit));
      this.#line.copy(larger, 0, 0, this.#lineBytes);
      this.#line = larger;
    }
    this.#lineBytes += part.copy(this.#line, this.#lineBytes);
  }
}
