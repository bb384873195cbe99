import { MAX_TIMER_MS } from "../../core/call-state.js";
import { cancelled, type Dispatcher, type Exchange, type ExchangeListener, type Peer } from "../../core/exchange.js";
import type { Metadata } from "../../core/metadata.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Budget } from "../../wire/budget.js";
import { deadlineOf, metadataFields, statusFields, toMetadata, unacceptable } from "../../wire/headers.js";
import type { FrameWriter } from "../../wire/http2/frame-writer.js";
import type { RequestHead } from "../../wire/http2/header-list.js";
import { type HpackEncoder, plainField } from "../../wire/http2/hpack/encoder.js";
import { ErrorCode, Frame, MAX_WINDOW } from "../../wire/http2/protocol.js";
import { ReceiveWindow } from "../../wire/http2/receive-flow.js";
import type { Sender, SendFlow } from "../../wire/http2/send-flow.js";
import { compress, MessageInbox, MIN_COMPRESSED_BYTES, messagePrefix } from "../../wire/messages.js";

export interface StreamOwner {
  readonly peer: Peer;
  readonly writer: FrameWriter;
  readonly flow: SendFlow;
  readonly budget: Budget;
  readonly hpack: HpackEncoder;
  /** Asks for an `afterRead`. */
  touch(stream: Stream): void;
  afterRoundTrip(done: () => void): void;
  /** For the peer's mistakes. It cancels the stream. */
  streamError(id: number, code: number): void;
  reset(id: number, code: number): void;
  remove(stream: Stream): void;
}

// A handler that has written this much lets the other streams, and the event loop, have their turn.
const BURST_BYTES = 64 * 1024;
const BYTES_PER_MESSAGE = 32;

const NO_ROOM: WireStatus = {
  code: Status.RESOURCE_EXHAUSTED,
  message: "the server holds too many bytes of unread messages",
};

/** One gRPC call on one HTTP/2 stream. */
export class Stream implements Exchange, Sender {
  readonly id: number;
  readonly deadline: number;
  nextInBucket: Stream | undefined;
  sendWindow: number;
  unsent: Uint8Array[] | undefined;
  readonly #head: RequestHead;
  readonly #owner: StreamOwner;
  readonly #inbox: MessageInbox;
  readonly #window = new ReceiveWindow();
  #listener: ExchangeListener | undefined;
  #status: WireStatus | undefined;
  #expiry: NodeJS.Timeout | undefined;
  #bodyBytes = 0;
  #burstBytes = 0;
  /** "claimed" once END_STREAM has come, and "certain" once we believe that the caller meant it. */
  #end: "open" | "claimed" | "checking" | "certain" = "open";
  #touched = false;
  #readerWaits = false;
  #headerSent = false;
  #gzip = false;
  #closed = false;

  constructor(id: number, head: RequestHead, owner: StreamOwner) {
    this.id = id;
    this.deadline = deadlineOf(head.timeout);
    this.sendWindow = owner.flow.initialWindow;
    this.#head = head;
    this.#owner = owner;
    this.#inbox = new MessageInbox(owner.budget, head.encoding);
  }

  get path(): string {
    return this.#head.path;
  }

  get peer(): Peer {
    return this.#owner.peer;
  }

  get metadataBytes(): number {
    return this.#head.size;
  }

  // From the connection.

  receive(bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    this.#bodyBytes += end - start;
    if (this.#end !== "open") {
      this.#owner.streamError(this.id, ErrorCode.STREAM_CLOSED);
    } else if (!this.#window.use(flowBytes)) {
      this.#owner.streamError(this.id, ErrorCode.FLOW_CONTROL_ERROR);
    } else {
      if (!this.#status && !this.#inbox.add(bytes, start, end)) this.#fail(NO_ROOM);
      this.touch();
      if (endStream) this.receiveEnd();
    }
  }

  receiveTrailers(wellFormed: boolean): void {
    if (this.#end !== "open") this.#owner.streamError(this.id, ErrorCode.STREAM_CLOSED);
    else if (!wellFormed) this.#owner.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    else this.receiveEnd();
  }

  receiveEnd(): void {
    const declared = this.#head.contentLength;
    this.#end = "claimed";
    this.touch();
    // RFC 9113, section 8.1.1.
    if (declared !== undefined && Number(declared) !== this.#bodyBytes && !this.#closed) {
      this.#owner.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    }
  }

  touch(): void {
    if (!this.#touched) this.#owner.touch(this);
    this.#touched = true;
  }

  /** Starting only now, a unary call usually finds its request there, and one that was reset at once never starts. */
  afterRead(dispatcher: Dispatcher): void {
    this.#touched = false;
    if (this.#closed || this.#status) return;
    const listener = this.#listener ?? this.#start(dispatcher);
    if (!listener || this.#status) return;
    if (this.#end === "claimed" && listener.requestStream) {
      this.#end = "checking";
      this.#owner.afterRoundTrip(() => this.#believeEnd());
    } else if (this.#end === "claimed") {
      this.#end = "certain";
    }
    if (this.#readerWaits) this.#wakeReader();
  }

  /** Returns false if the window would be too large. */
  widen(increment: number): boolean {
    this.sendWindow += increment;
    if (this.unsent && this.sendWindow > 0) this.#owner.flow.resume(this);
    return this.sendWindow <= MAX_WINDOW;
  }

  onSent(): void {
    this.#burstBytes = 0;
    if (this.#status) this.#sendStatus(this.#status);
    else this.#listener?.writable();
  }

  cancel(): void {
    this.#close();
    if (!this.#status) this.#listener?.abort(cancelled());
  }

  // From dispatch.

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
    this.#inbox.maxMessageBytes = listener.maxMessageBytes;
    if (this.#end === "claimed" && !listener.requestStream) this.#end = "certain";
  }

  metadata(): Metadata {
    return toMetadata(this.#head.fields);
  }

  read(): Uint8Array | "wait" | "end" {
    if (this.#closed) return "wait";
    const ended = this.#end === "certain";
    const next = ended || this.#listener?.requestStream ? this.#inbox.next(ended) : this.#inbox.awaitEnd();
    this.#readerWaits = next === "wait";
    if (this.#end === "open") this.#giveBackWindow();
    if (!(next instanceof RpcError)) return next;
    queueMicrotask(() => this.#listener?.abort(next));
    return "wait";
  }

  sendHeader(header: Metadata | undefined, gzip: boolean): void {
    if (this.#closed || this.#status) return;
    const { hpack, writer } = this.#owner;
    this.#headerSent = true;
    this.#gzip = gzip && /\bgzip\b/.test(this.#head.acceptEncoding);
    let block = hpack.begin() + hpack.response();
    if (this.#gzip) block += plainField("grpc-encoding", "gzip");
    if (header) block += encodeFields(metadataFields(header));
    writer.headers(this.id, block, false);
  }

  write(message: Uint8Array): boolean {
    if (this.#closed || this.#status) return true;
    const { flow } = this.#owner;
    const bytes = this.#gzip && message.length >= MIN_COMPRESSED_BYTES ? compress(message) : message;
    const compressed = bytes === message ? 0 : 1;
    if (!flow.sendNow(this, compressed, bytes) && !flow.enqueue(this, messagePrefix(compressed, bytes.length), bytes)) {
      this.#fail(NO_ROOM);
      return false;
    }
    this.#burstBytes += bytes.length + BYTES_PER_MESSAGE;
    if (this.#burstBytes < BURST_BYTES) return true;
    flow.resume(this);
    return false;
  }

  finish(status: WireStatus): void {
    if (this.#closed || this.#status) return;
    this.#status = status;
    this.#inbox.clear();
    if (!this.unsent) {
      this.#sendStatus(status);
    } else if (this.deadline - Date.now() <= MAX_TIMER_MS) {
      // The status waits behind what the peer has not read, but not past the deadline.
      this.#expiry = setTimeout(
        () => {
          this.#owner.reset(this.id, ErrorCode.CANCEL);
          this.#close();
        },
        Math.max(this.deadline - Date.now(), 0),
      );
    }
  }

  #start(dispatcher: Dispatcher): ExchangeListener | undefined {
    const { method, contentType, encoding } = this.#head;
    if (
      method !== "POST" ||
      (contentType !== "application/grpc" && !/^application\/grpc(\+proto)?(;|$)/.test(contentType))
    ) {
      this.#answerAsHttp(method === "POST" ? "415" : "405");
      return undefined;
    }
    const refusal = unacceptable(this.deadline, encoding);
    if (refusal) this.finish(refusal);
    else dispatcher.dispatch(this);
    return this.#listener;
  }

  /** An HTTP status, since a client that is not gRPC's would take 200 for success. Its body is dropped first. */
  #answerAsHttp(status: string): void {
    const { hpack, writer, flow } = this.#owner;
    this.#inbox.clear();
    if (this.#end === "open") {
      this.#giveBackWindow();
      return;
    }
    const message = "this port speaks gRPC only";
    writer.headers(this.id, hpack.begin() + plainField(":status", status) + plainField("allow", "POST"), false);
    this.#headerSent = true;
    if (this.#head.method !== "HEAD") flow.enqueue(this, Buffer.from(`${message}\n`));
    this.finish({ code: Status.INTERNAL, message });
  }

  #believeEnd(): void {
    this.#end = "certain";
    if (this.#readerWaits) this.#wakeReader();
  }

  #wakeReader(): void {
    if (this.#closed || this.#status) return;
    if (this.#inbox.ready || this.#end === "certain") this.#listener?.readable();
    else if (this.#end === "open") this.#giveBackWindow();
  }

  /** While the handler waits, what has come is part of one message, which must be let in whole. */
  #giveBackWindow(): void {
    const increment = this.#closed ? 0 : this.#window.increment(this.#readerWaits ? 0 : this.#inbox.unread);
    if (increment > 0) this.#owner.writer.control(Frame.WINDOW_UPDATE, 0, this.id, [increment]);
  }

  #fail(status: WireStatus): void {
    this.finish(status);
    queueMicrotask(() => this.#listener?.abort(new RpcError(status.code, status.message)));
  }

  #sendStatus(status: WireStatus): void {
    const { hpack, writer } = this.#owner;
    let block = this.#headerSent ? hpack.begin() : hpack.begin() + hpack.response();
    block += status.code === Status.OK && !status.trailer ? hpack.ok() : encodeFields(statusFields(status));
    writer.headers(this.id, block, true);
    // Section 8.1: the response is whole, so the rest of the request is not wanted.
    if (this.#end === "open") this.#owner.reset(this.id, ErrorCode.NO_ERROR);
    this.#close();
  }

  #close(): void {
    this.#closed = true;
    if (this.#expiry) clearTimeout(this.#expiry);
    this.#inbox.clear();
    this.#owner.flow.drop(this);
    this.#owner.remove(this);
  }
}

function encodeFields(fields: readonly (readonly [string, string])[]): string {
  return fields.map(([name, value]) => plainField(name, value)).join("");
}
