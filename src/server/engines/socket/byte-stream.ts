import { type Pool, SMALL_MESSAGE_BYTES } from "../../../wire/budget.js";
import { MessageStream } from "../../../wire/http2/message-stream.js";
import { ErrorCode } from "../../../wire/http2/protocol.js";
import { type HttpListener, MAX_SKIPPED_BYTES } from "../../http/stream.js";
import type { StreamOwner } from "./stream.js";

export interface ByteStreamSettings {
  /** The request's Content-Length. */
  readonly declaredBytes: number | undefined;
  /** Whether the request's end may be the first half of a cancellation, and so counts only a round trip later. */
  doubtsEnd(): boolean;
  /** Where the unsent bytes count that no listener counts. */
  readonly pool: Pool;
  /** Called after the read that opened the stream, unless that read also reset it. */
  start(): void;
}

// A request that is cancelled after this long was not made only to be cancelled.
const FAIR_TURN_MS = 20;

/** The two bodies of an HTTP/2 stream that is not gRPC's, as plain bytes within flow control. */
export class ByteStream extends MessageStream<StreamOwner> {
  listener: HttpListener | undefined;
  readonly #settings: ByteStreamSettings;
  readonly #openedAt: number;
  #request: "open" | "claimed" | "checking" | "certain" = "open";
  /** "ending" while the last of it waits for flow control. */
  #response: "none" | "open" | "ending" | "sent" = "none";
  #started = false;
  #closed = false;
  #receivedBytes = 0;
  #sentBytes = 0;
  #countsUnsent = false;

  constructor(id: number, owner: StreamOwner, now: number, settings: ByteStreamSettings) {
    super(id, owner, "request");
    this.#settings = settings;
    this.#openedAt = now;
  }

  get answered(): boolean {
    return this.#response !== "none";
  }

  get closed(): boolean {
    return this.#closed;
  }

  /** One that only waits for its turn on the connection moves as long as that does. */
  get sendProgress(): number {
    return this.sendWindow > 0 ? this.host.traffic : this.#sentBytes;
  }

  protected get receiving(): boolean {
    return this.#request === "open" && !this.#closed;
  }

  protected get outgoingPool(): Pool | undefined {
    return this.#countsUnsent ? this.#settings.pool : undefined;
  }

  get #wanted(): boolean {
    return !this.#closed && (this.#response === "none" || this.#response === "open");
  }

  // From the connection.

  receive(bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    this.#receivedBytes += end - start;
    if (this.#request !== "open") {
      this.host.streamError(this.id, ErrorCode.STREAM_CLOSED);
    } else if (this.#receivedBytes > (this.#settings.declaredBytes ?? Infinity)) {
      this.host.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    } else if (this.admit(flowBytes)) {
      if (this.#wanted) this.store(bytes, start, end);
      this.touch();
      if (endStream) this.receiveEnd();
    }
  }

  receiveTrailers(wellFormed: boolean): void {
    if (this.#request !== "open") this.host.streamError(this.id, ErrorCode.STREAM_CLOSED);
    else if (!wellFormed) this.host.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    else this.receiveEnd();
  }

  receiveEnd(): void {
    if (this.#closed) return;
    this.#request = this.#receivedBytes > 0 ? "claimed" : "certain";
    this.touch();
    if (this.#response === "sent") this.#close(true);
    // RFC 9113, section 8.1.1.
    else if (this.#wanted && this.#receivedBytes < (this.#settings.declaredBytes ?? 0))
      this.host.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
  }

  afterRead(): void {
    if (this.#closed) return;
    if (this.#started) {
      this.#wakeReader();
    } else {
      this.#started = true;
      this.#settings.start();
    }
  }

  hasHadItsTurn(now: number): boolean {
    return this.#started && (this.answered || now - this.#openedAt >= FAIR_TURN_MS);
  }

  cut(): void {
    this.#close(false);
  }

  override onSending(bytes: number): void {
    if (bytes < 0) this.#sentBytes -= bytes;
    super.onSending(bytes);
  }

  protected onWritable(): void {
    if (this.#response === "ending") this.endBody();
    else this.listener?.onWritable();
  }

  evict(): void {
    this.reset(ErrorCode.ENHANCE_YOUR_CALM);
  }

  // From the request's HttpStream.

  read(): Buffer | "wait" | "end" {
    if (!this.#wanted) return "wait";
    if (this.#request === "claimed") this.#checkEnd();
    const next = this.inbox.takeBytes() ?? (this.#request === "certain" ? "end" : "wait");
    this.noteRead(next === "wait");
    return next;
  }

  /** `block` is the encoded headers of the final response. */
  sendHead(block: string, last: boolean): void {
    this.#response = "open";
    this.host.writer.headers(this.id, block, last);
    if (last) this.#onResponseSent();
  }

  /** Returns false if the bytes have to wait, which promises the listener an `onWritable`. */
  sendBody(bytes: Uint8Array, last: boolean): boolean {
    const { sendFlow, account } = this.host;
    if (this.#closed || this.#response !== "open") return true;
    if (bytes.length === 0 || sendFlow.sendBytesNow(this, bytes)) return true;
    // A listener counts what it is asked to pause for, and what is large.
    if (!this.unsent) this.#countsUnsent = !this.listener || (last && bytes.length <= SMALL_MESSAGE_BYTES);
    sendFlow.enqueue(this, bytes);
    account.budget.enforce();
    return false;
  }

  endBody(): void {
    if (this.#closed || this.#response === "none" || this.#response === "sent") return;
    if (this.unsent) {
      this.#response = "ending";
      this.#dropRequest();
    } else {
      this.host.writer.endStream(this.id);
      this.#onResponseSent();
    }
  }

  reset(code: number): void {
    if (this.#closed) return;
    this.host.reset(this.id, code);
    this.#close(true);
  }

  #checkEnd(): void {
    this.#request = this.#settings.doubtsEnd() ? "checking" : "certain";
    if (this.#request === "certain") return;
    this.host.afterRoundTrip(() => {
      this.#request = "certain";
      this.#wakeReader();
    });
  }

  #wakeReader(): void {
    if (!this.#wanted) this.refill();
    else if (!this.readerWaits) return;
    else if (this.inbox.unread > 0 || this.#request === "claimed" || this.#request === "certain")
      this.listener?.onReadable();
    else this.refill();
  }

  /** Section 8.1 lets us reset the rest of a request, but some clients then lose the response. So a bounded one may finish. */
  #onResponseSent(): void {
    this.#response = "sent";
    if (this.#request !== "open") {
      this.#close(true);
    } else if ((this.#settings.declaredBytes ?? Infinity) - this.#receivedBytes > MAX_SKIPPED_BYTES) {
      this.reset(ErrorCode.NO_ERROR);
    } else {
      this.#dropRequest();
      this.#dismissListener();
    }
  }

  #dropRequest(): void {
    this.discardInput();
    this.noteRead(false);
  }

  #close(served: boolean): void {
    if (this.#closed) return;
    this.#closed = true;
    this.discardInput();
    this.host.sendFlow.drop(this);
    this.host.remove(this, served);
    this.#dismissListener();
  }

  #dismissListener(): void {
    const { listener } = this;
    this.listener = undefined;
    listener?.onClose();
  }
}
