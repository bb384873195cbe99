import { cancelled, overBudget } from "../../../core/call-errors.js";
import { clock, MAX_TIMER_MS, type Timer } from "../../../core/clock.js";
import type { Metadata } from "../../../core/metadata.js";
import { Status } from "../../../core/status.js";
import type { WireStatus } from "../../../core/wire-status.js";
import type { Pool } from "../../../wire/budget.js";
import { agreedEncoding } from "../../../wire/compression.js";
import { metadataFields, statusFields, subtypeOf, timeoutOf, toMetadata, unacceptable } from "../../../wire/headers.js";
import type { HeaderList } from "../../../wire/http2/header-list.js";
import { plainField, plainFields } from "../../../wire/http2/hpack/encoder.js";
import { MessageStream, type StreamHost } from "../../../wire/http2/message-stream.js";
import { ErrorCode } from "../../../wire/http2/protocol.js";
import type { Dispatcher, Exchange, ExchangeListener, Peer } from "../../exchange.js";
import { cancelsProperly } from "./callers.js";
import type { ResponseEncoder } from "./response-encoder.js";

/** A stream of either kind, as its session sees it. */
export interface ServedStream extends MessageStream<StreamOwner> {
  receiveTrailers(wellFormed: boolean): void;
  receiveEnd(): void;
  /** Whether resetting it now would not be hasty. */
  hasHadItsTurn(now: number): boolean;
  cut(): void;
}

export interface StreamOwner extends StreamHost {
  readonly peer: Peer;
  readonly localAddress: string | undefined;
  readonly dispatcher: Dispatcher;
  readonly hpack: ResponseEncoder;
  afterRoundTrip(done: () => void): void;
  reset(id: number, code: number): void;
  /** `served` says that we ended it, with a status. */
  remove(stream: ServedStream, served: boolean): void;
}

// A call that is cancelled after this long, or this near its deadline, was not made only to be cancelled.
const FAIR_TURN_MS = 20;

/** One gRPC call on one HTTP/2 stream. */
export class Stream extends MessageStream<StreamOwner> implements Exchange {
  readonly expiresAt: number;
  subtype: string | undefined;
  readonly #head: HeaderList;
  readonly #openedAt: number;
  #listener: ExchangeListener | undefined;
  #status: WireStatus | undefined;
  #expiry: Timer | undefined;
  #bodyBytes = 0;
  /** "claimed" once END_STREAM has come, and "certain" once we believe that the caller meant it. */
  #end: "open" | "claimed" | "checking" | "certain" = "open";
  #headerSent = false;
  #encoding: string | undefined;
  #closed = false;

  constructor(id: number, head: HeaderList, owner: StreamOwner, now: number) {
    super(id, owner, "request");
    this.expiresAt = now + timeoutOf(head.timeout);
    this.inbox.encoding = head.encoding;
    this.#head = head;
    this.#openedAt = now;
  }

  get path(): string {
    return this.#head.path;
  }

  get head(): HeaderList {
    return this.#head;
  }

  get peer(): Peer {
    return this.host.peer;
  }

  get metadataBytes(): number {
    return this.#head.size;
  }

  protected get receiving(): boolean {
    return this.#end === "open" && !this.#closed && !this.#status;
  }

  protected get outgoingPool(): Pool | undefined {
    return this.#listener?.memory.responses;
  }

  // From the connection.

  receive(bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    this.#bodyBytes += end - start;
    if (this.#end !== "open") {
      this.host.streamError(this.id, ErrorCode.STREAM_CLOSED);
    } else if (this.admit(flowBytes)) {
      if (!this.#status) this.store(bytes, start, end);
      this.touch();
      if (endStream) this.receiveEnd();
    }
  }

  receiveTrailers(wellFormed: boolean): void {
    if (this.#end !== "open") this.host.streamError(this.id, ErrorCode.STREAM_CLOSED);
    else if (!wellFormed) this.host.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    else this.receiveEnd();
  }

  receiveEnd(): void {
    const declared = this.#head.contentLength;
    this.#end = "claimed";
    this.touch();
    // RFC 9113, section 8.1.1.
    if (declared !== undefined && Number(declared) !== this.#bodyBytes && !this.#closed) {
      this.host.streamError(this.id, ErrorCode.PROTOCOL_ERROR);
    }
  }

  /** Starting only now, a unary call usually finds its request there, and one that was reset at once never starts. */
  afterRead(): void {
    if (this.#closed || this.#status) return;
    const listener = this.#listener ?? this.#start();
    if (!listener || this.#status) return;
    if (this.#end === "claimed" && listener.requestStream && !cancelsProperly(this.#head)) {
      this.#end = "checking";
      this.host.afterRoundTrip(() => this.#believeEnd());
    } else if (this.#end === "claimed") {
      this.#end = "certain";
    }
    if (this.readerWaits) this.#wakeReader();
  }

  hasHadItsTurn(now: number): boolean {
    if (!this.#listener) return false;
    return this.#headerSent || now - this.#openedAt >= FAIR_TURN_MS || this.expiresAt - now <= FAIR_TURN_MS;
  }

  cut(): void {
    this.#close(false);
    if (!this.#status) this.#listener?.abort(cancelled());
  }

  protected onWritable(): void {
    if (this.#status) this.#sendStatus(this.#status);
    else this.#listener?.writable();
  }

  // From the budget.

  override onRoom(): void {
    this.#wakeReader();
  }

  onStuck(): void {
    this.#listener?.onStuck();
  }

  /** A handler that takes one request cannot have begun while that is here. One that takes a stream needs none to begin. */
  evict(): void {
    if (this.#closed) return;
    const mayRun = this.#headerSent || this.#listener?.requestStream;
    this.#drop(mayRun ? ErrorCode.ENHANCE_YOUR_CALM : ErrorCode.REFUSED_STREAM);
    clock.queueMicrotask(() => this.#listener?.abort(overBudget()));
  }

  // From dispatch.

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
    this.inbox.maxMessageBytes = listener.maxMessageBytes;
    if (this.#end === "claimed" && !listener.requestStream) this.#end = "certain";
  }

  metadata(): Metadata {
    return toMetadata(this.#head.fields);
  }

  read(): Uint8Array | "wait" | "end" {
    if (this.#closed || this.#status) return "wait";
    const ended = this.#end === "certain";
    this.incoming.pool = this.#listener?.memory.requests;
    const next = ended || this.#listener?.requestStream ? this.inbox.nextWithinBudget(ended) : this.inbox.awaitEnd();
    this.noteRead(next === "wait");
    if (typeof next === "string" || ArrayBuffer.isView(next)) return next;
    clock.queueMicrotask(() => this.#listener?.abort(next));
    return "wait";
  }

  sendHeader(header: Metadata | undefined, compression: string | undefined): void {
    if (this.#closed || this.#status) return;
    let block = this.#responseHead();
    this.#encoding = compression && agreedEncoding(compression, this.#head.acceptEncoding);
    if (this.#encoding) block += plainField("grpc-encoding", this.#encoding);
    if (header) block += plainFields(metadataFields(header));
    this.host.writer.headers(this.id, block, false);
  }

  write(message: Uint8Array): boolean {
    if (this.#closed || this.#status) return true;
    return this.send(message, this.#encoding);
  }

  finish(status: WireStatus): void {
    if (this.#closed || this.#status) return;
    this.#status = status;
    this.discardInput();
    if (status.unbegun && !this.#headerSent) {
      this.#drop(ErrorCode.REFUSED_STREAM);
    } else if (!this.unsent) {
      this.#sendStatus(status);
    } else if (this.expiresAt - clock.now() <= MAX_TIMER_MS) {
      // The status waits behind what the peer has not read, but not past the deadline.
      this.#expiry = clock.setTimeout(() => this.#drop(ErrorCode.CANCEL), Math.max(this.expiresAt - clock.now(), 0));
    }
  }

  #start(): ExchangeListener | undefined {
    const { method, contentType, encoding, path } = this.#head;
    const { dispatcher } = this.host;
    const subtype = subtypeOf(contentType);
    if (method !== "POST" || subtype === undefined) {
      this.#answerAsHttp(method === "POST" ? "415" : "405", "this port speaks gRPC only");
    } else if (subtype !== "proto" && !dispatcher.takesSubtype(path, subtype)) {
      this.#answerAsHttp("415", `this method has no serializer named ${subtype}; send application/grpc`);
    } else {
      if (subtype !== "proto") this.subtype = subtype;
      const refusal = unacceptable(this.expiresAt, this.#head.timeout, encoding, this.host.compressors);
      if (refusal) this.finish(refusal);
      else dispatcher.dispatch(this);
    }
    return this.#listener;
  }

  /** An HTTP status, since a client that is not gRPC's would take 200 for success. */
  #answerAsHttp(status: string, message: string): void {
    const { hpack, writer, sendFlow } = this.host;
    const { method, contentType } = this.#head;
    this.inbox.clear();
    // Such a client may fail if it is answered before it has sent its body, where gRPC's may wait for the answer first.
    if (this.#end === "open" && !contentType.startsWith("application/grpc")) {
      this.refill();
      return;
    }
    writer.headers(this.id, hpack.begin() + plainField(":status", status) + plainField("allow", "POST"), false);
    this.#headerSent = true;
    if (method !== "HEAD") sendFlow.enqueue(this, Buffer.from(`${message}\n`));
    this.finish({ code: Status.INTERNAL, message });
  }

  #believeEnd(): void {
    this.#end = "certain";
    if (this.readerWaits) this.#wakeReader();
  }

  #wakeReader(): void {
    if (this.#closed || this.#status) return;
    if (this.inbox.ready || this.#end === "certain") this.#listener?.readable();
    else this.refill();
  }

  #responseHead(): string {
    const { hpack } = this.host;
    this.#headerSent = true;
    return hpack.begin() + hpack.response(this.subtype);
  }

  #sendStatus(status: WireStatus): void {
    const { hpack, writer } = this.host;
    let block = this.#headerSent ? hpack.begin() : this.#responseHead();
    block +=
      status.code === Status.OK && !status.trailer ? hpack.ok(status.message) : plainFields(statusFields(status));
    writer.headers(this.id, block, true);
    // Section 8.1: the response is whole, so the rest of the request is not wanted.
    if (this.#end === "open") this.host.reset(this.id, ErrorCode.NO_ERROR);
    this.#close(true);
  }

  #drop(code: number): void {
    this.host.reset(this.id, code);
    this.#close(true);
  }

  #close(served: boolean): void {
    this.#closed = true;
    if (this.#expiry) clock.clear(this.#expiry);
    this.discardInput();
    this.host.sendFlow.drop(this);
    this.host.remove(this, served);
  }
}
