import type { IncomingMessage, ServerResponse } from "node:http";
import { TooHeavy, undecodable } from "../../../contract/codec/weight/limit.js";
import { cancelled, overBudget } from "../../../core/call-errors.js";
import { clock } from "../../../core/clock.js";
import type { Metadata } from "../../../core/metadata.js";
import { messageOf, RpcError } from "../../../core/rpc-error.js";
import { Status } from "../../../core/status.js";
import type { WireStatus } from "../../../core/wire-status.js";
import { Hold, type Holder, SMALL_MESSAGE_BYTES } from "../../../wire/budget.js";
import { metadataFields, toMetadata } from "../../../wire/headers.js";
import type { Exchange, ExchangeListener, Peer } from "../../exchange.js";
import { RequestBody } from "./body.js";
import type { Reply } from "./protocols.js";

/** How one call's bodies become messages, and its messages bodies. Either way, a failure is thrown. */
export interface Translation {
  readonly compressed: boolean;
  /** The most that a body may hold, for a message of at most this size. */
  maxBodyBytes(maxMessageBytes: number): number;
  requests(body: Buffer, limits: Pick<ExchangeListener, "maxMessageBytes" | "maxDecodedBytes">): Uint8Array[];
  response(message: Uint8Array): Uint8Array;
}

export interface Arrival {
  readonly path: string;
  readonly peer: Peer;
  readonly request: IncomingMessage;
  readonly response: ServerResponse;
}

export interface WebCall extends Arrival {
  readonly expiresAt: number;
  readonly translation: Translation;
  readonly reply: Reply;
}

// As on the other engines, a handler that never waits lets the event loop turn after this much.
const BURST_BYTES = 64 * 1024;

function refusalOf(error: unknown): RpcError {
  if (error instanceof RpcError) return error;
  if (TooHeavy.is(error)) return undecodable("request", error);
  return new RpcError(Status.INVALID_ARGUMENT, `the request is not valid: ${messageOf(error)}`);
}

/** One call in one HTTP/1.1 request. The body is read only when the handler asks, and so after authentication. */
export class WebExchange implements Exchange, Holder {
  readonly path: string;
  readonly expiresAt: number;
  readonly peer: Peer;
  readonly #call: WebCall;
  #listener: ExchangeListener | undefined;
  #requests: Uint8Array[] | undefined;
  #body: RequestBody | undefined;
  /** Written, and not yet taken by the socket. */
  #unsent: Hold | undefined;
  #burstBytes = 0;
  #finished = false;

  constructor(call: WebCall) {
    this.path = call.path;
    this.expiresAt = call.expiresAt;
    this.peer = call.peer;
    this.#call = call;
  }

  get metadataBytes(): number {
    return this.#call.request.rawHeaders.reduce((bytes, text) => bytes + text.length + 16, 0);
  }

  listen(listener: ExchangeListener): void {
    const { request, response } = this.#call;
    // The socket's, since a response that waits behind another on its connection is never told.
    const gone = (): void => {
      this.#unsent?.release();
      if (!this.#finished) listener.abort(cancelled());
    };
    this.#listener = listener;
    request.socket.setMaxListeners(0).once("close", gone);
    response.once("close", () => request.socket.off("close", gone));
    response.on("drain", () => {
      this.#unsent?.release();
      listener.writable();
    });
    response.once("close", gone);
  }

  metadata(): Metadata {
    const entries = Object.entries(this.#call.request.headersDistinct);
    return toMetadata(entries.flatMap(([name, values = []]) => values.map((value) => ({ name, value }))));
  }

  read(): Uint8Array | "wait" | "end" {
    this.#requests ??= this.#readBody(this.#listener as ExchangeListener);
    return this.#requests ? (this.#requests.shift() ?? "end") : "wait";
  }

  sendHeader(header: Metadata | undefined): void {
    for (const [name, value] of metadataFields(header)) this.#call.response.appendHeader(name, value);
    this.#call.reply.begin();
  }

  write(message: Uint8Array): boolean {
    if (this.#finished) return true;
    let body: Uint8Array;
    try {
      body = this.#call.translation.response(message);
    } catch (error) {
      this.finish({
        code: Status.INTERNAL,
        message: `the response has no form in JSON: ${messageOf(error).slice(0, 200)}`,
      });
      clock.queueMicrotask(() =>
        this.#listener?.abort(new RpcError(Status.INTERNAL, "the response has no form in JSON")),
      );
      return false;
    }
    const writable = this.#call.reply.write(body);
    if (!writable || body.length > SMALL_MESSAGE_BYTES) this.#hold(body.length);
    if (!writable) return false;
    this.#burstBytes += body.length + 64;
    if (this.#burstBytes < BURST_BYTES) return true;
    this.#burstBytes = 0;
    clock.setImmediate(() => this.#listener?.writable());
    return false;
  }

  finish(status: WireStatus): void {
    if (!this.#finished) this.#call.reply.finish(status);
    this.#finished = true;
    this.#body?.discard();
  }

  progress(): number {
    const { socket } = this.#call.request;
    return socket.bytesWritten - socket.writableLength;
  }

  evict(): void {
    this.#unsent?.release();
    this.#call.request.socket.destroy();
    clock.queueMicrotask(() => this.#listener?.abort(overBudget()));
  }

  #hold(bytes: number): void {
    const { account } = this.peer;
    if (this.#call.request.socket.destroyed) return;
    this.#unsent ??= new Hold(account, this, this.#listener?.memory.responses);
    this.#unsent.admitted = true;
    this.#unsent.set(this.#unsent.bytes + bytes);
    account.budget.enforce();
  }

  #readBody(listener: ExchangeListener): Uint8Array[] | undefined {
    const { request, translation } = this.#call;
    const { account } = this.peer;
    this.#body ??= new RequestBody(request, account, translation.maxBodyBytes(listener.maxMessageBytes), listener);
    const body = this.#body.take(translation.compressed);
    try {
      return body && translation.requests(body, listener);
    } catch (error) {
      clock.queueMicrotask(() => listener.abort(refusalOf(error)));
      return undefined;
    }
  }
}
