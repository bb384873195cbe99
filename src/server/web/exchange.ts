import { TooHeavy, undecodable } from "../../contract/codec/weight/limit.js";
import type { MessageTypes } from "../../contract/serialized.js";
import { cancelled, overBudget } from "../../core/call-errors.js";
import { clock } from "../../core/clock.js";
import type { Metadata } from "../../core/metadata.js";
import { asRpcError, messageOf, RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import { Hold, type Holder, SMALL_MESSAGE_BYTES } from "../../wire/budget.js";
import { toMetadata } from "../../wire/headers.js";
import type { Exchange, ExchangeListener, Peer } from "../exchange.js";
import type { HttpListener, HttpStream } from "../http/stream.js";
import { RequestBody } from "./body.js";

export type RequestLimits = Pick<ExchangeListener, "maxMessageBytes" | "maxDecodedBytes">;

/** How one call's body becomes messages, once it is whole. */
export interface Translation {
  readonly compressed: boolean;
  /** The most that a body may hold, for a message of at most this size. */
  maxBodyBytes(maxMessageBytes: number): number;
  /** Each is for the call's request type to decode. What it throws is INVALID_ARGUMENT, unless it is an RpcError. */
  requests(body: Buffer, limits: RequestLimits): Uint8Array[];
}

/** Takes one call's messages from its body as they come. */
export interface RequestReader {
  /** As an Exchange's, and it throws as a Translation does. */
  read(listener: ExchangeListener): Uint8Array | "wait" | "end";
  onReadable(): void;
  /** Frees what it holds. It reads nothing after this. */
  discard(): void;
}

/** How one call's headers, messages and status become its stream's response. Each is called as an Exchange's is. */
export interface Reply {
  begin(header: Metadata | undefined, compression: string | undefined): void;
  /** False passes on the stream's wish for a pause. */
  write(message: Uint8Array): boolean;
  /** Ends the response. It may come without `begin`. */
  finish(status: WireStatus): void;
}

/** What a protocol makes of one request. */
export interface WebCall {
  /** `/package.Service/Method` */
  readonly path: string;
  readonly expiresAt: number;
  /** Default: the method's own, in binary. */
  readonly types?: MessageTypes | undefined;
  readonly translation: Translation | RequestReader;
  readonly reply: Reply;
  /** Default: the request's headers. */
  metadata?(): Metadata;
}

// As on the other engines, a handler that never waits lets the event loop turn after this much.
const BURST_BYTES = 64 * 1024;

function refusalOf(error: unknown): RpcError {
  if (TooHeavy.is(error)) return undecodable("request", error);
  return asRpcError(error) ?? new RpcError(Status.INVALID_ARGUMENT, `the request is not valid: ${messageOf(error)}`);
}

/** One call in one HTTP request. The body is read only when the handler asks, and so after authentication. */
export class WebExchange implements Exchange, Holder, HttpListener {
  readonly path: string;
  readonly expiresAt: number;
  readonly peer: Peer;
  readonly types: MessageTypes | undefined;
  readonly #stream: HttpStream;
  readonly #call: WebCall;
  #listener: ExchangeListener | undefined;
  #requests: Uint8Array[] | undefined;
  #body: RequestBody | RequestReader | undefined;
  /** Written, and not yet taken by the socket. */
  #unsent: Hold | undefined;
  #burstBytes = 0;
  #finished = false;
  #closed = false;

  constructor(stream: HttpStream, call: WebCall) {
    this.path = call.path;
    this.expiresAt = call.expiresAt;
    this.peer = stream.peer;
    this.types = call.types;
    this.#stream = stream;
    this.#call = call;
  }

  get metadataBytes(): number {
    return this.#stream.headerBytes;
  }

  // From dispatch.

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
    this.#stream.listen(this);
  }

  metadata(): Metadata {
    return this.#call.metadata?.() ?? toMetadata(this.#stream.fields());
  }

  read(): Uint8Array | "wait" | "end" {
    const listener = this.#listener as ExchangeListener;
    const { translation } = this.#call;
    try {
      if ("read" in translation) {
        this.#body = translation;
        return translation.read(listener);
      }
      this.#requests ??= this.#readBody(translation, listener);
      return this.#requests ? (this.#requests.shift() ?? "end") : "wait";
    } catch (error) {
      this.#refuse(error);
      return "wait";
    }
  }

  undecodable(cause: unknown): RpcError {
    return this.types ? refusalOf(cause) : undecodable("request", cause);
  }

  sendHeader(header: Metadata | undefined, compression: string | undefined): void {
    this.#call.reply.begin(header, compression);
  }

  write(message: Uint8Array): boolean {
    if (this.#finished) return true;
    const writable = this.#call.reply.write(message);
    // A single response waits here for its status. A stream's has gone unless it asks for a pause, as it may be compressed.
    if (!writable || (message.length > SMALL_MESSAGE_BYTES && !this.#listener?.responseStream))
      this.#hold(message.length);
    if (!writable) return false;
    this.#burstBytes += message.length + 64;
    if (this.#burstBytes < BURST_BYTES) return true;
    this.#burstBytes = 0;
    clock.setImmediate(() => this.#listener?.writable());
    return false;
  }

  finish(status: WireStatus): void {
    if (this.#finished) return;
    this.#finished = true;
    this.#body?.discard();
    this.#call.reply.finish(status);
  }

  // From the stream.

  onReadable(): void {
    this.#body?.onReadable();
  }

  onWritable(): void {
    this.#unsent?.release();
    this.#listener?.writable();
  }

  onClose(): void {
    if (this.#closed) return;
    this.#closed = true;
    this.#unsent?.release();
    if (!this.#finished) clock.queueMicrotask(() => this.#listener?.abort(cancelled()));
  }

  // From the budget.

  progress(): number {
    return this.#stream.progress;
  }

  evict(): void {
    this.#closed = true;
    this.#unsent?.release();
    this.#stream.abort();
    clock.queueMicrotask(() => this.#listener?.abort(overBudget()));
  }

  #hold(bytes: number): void {
    const { account } = this.peer;
    if (this.#closed) return;
    this.#unsent ??= new Hold(account, this, this.#listener?.memory.responses);
    this.#unsent.admitted = true;
    this.#unsent.set(this.#unsent.bytes + bytes);
    account.budget.enforce();
  }

  #readBody(translation: Translation, listener: ExchangeListener): Uint8Array[] | undefined {
    this.#body ??= new RequestBody(this.#stream, translation.maxBodyBytes(listener.maxMessageBytes), listener);
    const body = (this.#body as RequestBody).take(translation.compressed);
    return body && translation.requests(body, listener);
  }

  /** Later, since this is inside `read`. */
  #refuse(error: unknown): void {
    this.#body?.discard();
    clock.queueMicrotask(() => this.#listener?.abort(refusalOf(error)));
  }
}
