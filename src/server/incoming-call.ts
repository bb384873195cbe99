import { AsyncResource } from "node:async_hooks";
import { randomUUID, type X509Certificate } from "node:crypto";
import { encode } from "../contract/codec/codec.js";
import { defaultDecodedBytes } from "../contract/codec/weight/limit.js";
import type { MessageTypes } from "../contract/serialized.js";
import { CALL_ID_KEY, type Identity, type ServerCall } from "../core/call.js";
import { CallState, deadlineExceeded } from "../core/call-state.js";
import { clock, MAX_TIMER_MS, type Timer } from "../core/clock.js";
import type { MethodDefinition, MethodInfo } from "../core/definition.js";
import { type Logger, withContext } from "../core/logger.js";
import { Metadata, wireSize } from "../core/metadata.js";
import { asRpcError, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { contain } from "../core/user-code.js";
import { OK, toWireStatus, type WireStatus } from "../core/wire-status.js";
import { Hold, type MethodMemory, SMALL_MESSAGE_BYTES } from "../wire/budget.js";
import type { Pool } from "./admission.js";
import { CallRequests } from "./call-requests.js";
import type { Exchange, ExchangeListener, Peer, RequestHead } from "./exchange.js";
import type { MethodStats } from "./metrics.js";

/** One method, ready to be called. */
export interface Route {
  readonly method: MethodInfo;
  readonly definition: MethodDefinition;
  readonly pool: Pool;
  readonly maxMessageBytes: number;
  readonly compression: string | undefined;
  /** Whether its options rule out the compression that a protocol would choose by itself. */
  readonly uncompressed?: boolean;
  /** Its message types as another serializer than protobuf carries them, if it has that one. */
  typesFor(subtype: string): MessageTypes | undefined;
  readonly memory: MethodMemory;
  readonly stats: MethodStats;
  /** Whether spans for its calls are left to other libraries. */
  untraced?(): boolean;
  /** The interceptors around the handler. */
  readonly run: (call: IncomingCall) => Promise<void>;
}

/** What a call needs from the server that runs it. */
export interface CallHost {
  readonly draining: boolean;
  readonly logger: Logger;
  readonly maxDecodedBytes: number | undefined;
  /** Counts the call against its caller's rate, and returns a rejection if that is used up. */
  charge(call: IncomingCall): Promise<never> | undefined;
  /** Throws if the server is too busy to begin the call's handler. */
  checkLoad(call: IncomingCall): void;
  /** Moves the call to the places for watches, or aborts it if none is free. */
  keepAsWatch(call: IncomingCall): void;
  /** Refuses the call as an overloaded server does. */
  turnAway(call: IncomingCall): void;
  /** The call has ended while its handler still runs. */
  abandon(call: IncomingCall): void;
  /** Logs a fault in a handler or interceptor, and returns what the caller may know of it. */
  conceal(fault: unknown, call: IncomingCall): RpcError;
}

/** Runs a call for another library's handler, whose headers and status go out as that library would send them. */
export interface CallAdapter {
  /** Called once, as the call ends. Returns the status to send as it is, or undefined for the usual one. */
  conclude(error: RpcError | undefined): WireStatus | undefined;
}

// Past 64 KiB, node:http2's clients hang instead of failing.
const MAX_RESPONSE_METADATA_BYTES = 32 * 1024;
// A caller that gives up at its deadline is heard a moment before our own timer for it fires.
const DEADLINE_SLACK_MS = 20;

export function shuttingDown(): RpcError {
  return new RpcError(Status.UNAVAILABLE, "the server is shutting down");
}

/** One call on the server: the handler's view of it, and the messages and status that cross its exchange. */
export class IncomingCall extends CallState implements ServerCall, ExchangeListener {
  readonly side = "server";
  /** Its own async context, or a store that a handler enters would stay on the connection for the next call. */
  readonly scope: AsyncResource = new AsyncResource("wirebeat.call");
  identity: Identity | undefined;
  endsOnDrain = false;
  setIndex = -1;
  pool: Pool;
  memory: MethodMemory;
  adapter: CallAdapter | undefined;
  readonly route: Route;
  readonly host: CallHost;
  /** By `clock.now()`. */
  readonly startedAt: number;
  readonly #exchange: Exchange;
  readonly #types: MessageTypes;
  readonly #requests: CallRequests;
  #id: string | undefined;
  #metadata: Metadata | undefined;
  #timer: Timer | undefined;
  #endListeners: ((error: RpcError | undefined) => void)[] | undefined;
  #wakeWriter: (() => void) | undefined;
  #headerSent = false;
  #ended = false;
  #endedWith: RpcError | undefined;
  #stuck = false;
  #response: Uint8Array | undefined;
  #responseHold: Hold | undefined;

  constructor(exchange: Exchange, route: Route, host: CallHost, now: number) {
    super(exchange.expiresAt);
    this.route = route;
    this.host = host;
    this.memory = route.memory;
    this.#exchange = exchange;
    this.#types =
      exchange.types ?? ((exchange.subtype !== undefined && route.typesFor(exchange.subtype)) || route.definition);
    this.#requests = new CallRequests(this, exchange, this.#types.requestType);
    this.pool = route.pool;
    this.startedAt = now;
    exchange.peer.begun++;
    exchange.peer.running++;
    exchange.listen(this);
    if (exchange.expiresAt <= now) this.abort(deadlineExceeded());
  }

  get method(): MethodInfo {
    return this.route.method;
  }

  get requestStream(): boolean {
    return this.route.method.requestStream;
  }

  get responseStream(): boolean {
    return this.route.method.responseStream;
  }

  get connection(): Peer {
    return this.#exchange.peer;
  }

  get peer(): string {
    return this.#exchange.peer.address;
  }

  get peerCertificate(): X509Certificate | undefined {
    return this.#exchange.peer.certificate;
  }

  get maxMessageBytes(): number {
    return this.route.maxMessageBytes;
  }

  get maxDecodedBytes(): number {
    return this.host.maxDecodedBytes ?? defaultDecodedBytes(this.route.maxMessageBytes);
  }

  get id(): string {
    this.#id ??= /^[\w.:=+/-]{1,128}$/.exec(this.metadata.get(CALL_ID_KEY) ?? "")?.[0] ?? randomUUID();
    return this.#id;
  }

  get logger(): Logger {
    return withContext(this.host.logger, { callId: this.id, method: this.method.path.slice(1) });
  }

  get metadata(): Metadata {
    this.#metadata ??= this.#exchange.metadata();
    return this.#metadata;
  }

  get head(): RequestHead | undefined {
    return this.#exchange.head;
  }

  /** Whether someone has looked at `metadata`, and so may have changed it. */
  get metadataParsed(): boolean {
    return this.#metadata !== undefined;
  }

  get needsDeadlineTimer(): boolean {
    return !this.#ended && this.expiresAt !== Infinity;
  }

  startDeadlineTimer(): void {
    if (!this.needsDeadlineTimer) return;
    const left = Math.ceil(this.expiresAt - clock.now());
    if (left <= MAX_TIMER_MS) this.#timer = clock.setTimeout(() => this.abort(deadlineExceeded()), Math.max(left, 0));
  }

  sendHeader(): void {
    if (this.#headerSent || this.#ended) return;
    if (!this.adapter) checkSize(this.madeHeader, "headers");
    this.#headerSent = true;
    this.#exchange.sendHeader(this.madeHeader, this.route.compression);
  }

  endOnDrain(): void {
    this.endsOnDrain = true;
    if (this.host.draining) this.abort(shuttingDown());
    else this.host.keepAsWatch(this);
  }

  onEnd(listener: (error: RpcError | undefined) => void): void {
    if (this.#ended) {
      this.#tellEnd(listener);
    } else {
      this.#endListeners ??= [];
      // A call may be ended from its connection, a timer or another call, none of which has its async context.
      const scope = new AsyncResource("wirebeat.end");
      this.#endListeners.push((error) => scope.runInAsyncScope(listener, undefined, error));
    }
  }

  reportFault(fault: unknown): void {
    this.logger.error({ err: fault }, "unexpected error in a call");
  }

  abort(given: RpcError): void {
    if (this.#ended) return;
    const error = asRpcError(given) ?? this.host.conceal(given, this);
    const late = error.code === Status.CANCELLED && clock.now() + DEADLINE_SLACK_MS >= this.expiresAt;
    const reason = late ? deadlineExceeded() : error;
    this.#conclude(reason);
    if (this.setIndex >= 0) this.host.abandon(this);
    this.signalAbort(reason);
    this.readable();
    this.writable();
  }

  onStuck(): void {
    if (this.#requests.begun) return;
    this.#stuck = true;
    this.host.turnAway(this);
  }

  readable(): void {
    this.#requests.wake();
  }

  writable(): void {
    const wake = this.#wakeWriter;
    this.#wakeWriter = undefined;
    wake?.();
  }

  /** The one request of a method that takes no stream. It is kept, so an interceptor may run the handler again. */
  async receiveOne(): Promise<unknown> {
    let request = this.takeOne();
    for (; request === undefined; request = this.takeOne()) await this.#requests.wait();
    // An engine may start a whole batch of calls before it reads any of their requests.
    this.host.checkLoad(this);
    return request;
  }

  /** The same, or undefined if it is not all there yet, or there is no room to answer it. */
  takeOne(): unknown {
    return this.#requests.takeOne();
  }

  /** For a handler that may answer before it reads. Returns a promise only if it has to wait. */
  roomToAnswer(): Promise<void> | undefined {
    return this.#requests.mayAnswer() ? undefined : this.#requests.wait().then(() => this.roomToAnswer());
  }

  /** The requests of a method that takes a stream. It ends only if the caller finished; otherwise it throws. */
  receiveAll(): AsyncIterableIterator<unknown> {
    this.#requests.begun = true;
    const requests: AsyncIterableIterator<unknown> = {
      [Symbol.asyncIterator]: () => requests,
      next: () => this.#requests.takeNext(),
    };
    return requests;
  }

  /** Counts requests that were read ahead against the budget, or with a negative count lets them go, until the call ends. */
  hold(bytes: number): void {
    this.#requests.holdAhead(bytes);
  }

  /** The request that was last read counts until the handler returns. Whatever is read after it is an answer. */
  keepRequest(): void {
    this.memory = this.route.memory.answers;
    this.#requests.keep();
  }

  /** Holds a method's one response until the interceptors have let the call succeed. */
  respond(message: unknown): void {
    this.#response = this.#encode(message);
    if (this.#response.length <= SMALL_MESSAGE_BYTES) return;
    this.#responseHold ??= new Hold(this.connection.account, {}, this.memory.responses);
    this.#responseHold.admitted = true;
    this.#responseHold.set(this.#response.length);
  }

  /** Sends one message of a stream. Returns a promise only if the handler must pause. */
  send(message: unknown): Promise<void> | undefined {
    const bytes = this.#encode(message);
    this.sendHeader();
    if (this.#exchange.write(bytes)) return undefined;
    return new Promise((resolve) => {
      this.#wakeWriter = resolve;
    });
  }

  /** The handler is done. Until then it has its request, even if the call was aborted. Never throws. */
  end(error: RpcError | undefined): void {
    this.#conclude(error);
    this.#requests.releaseAll();
  }

  /** Sends the status, unless one was sent already. */
  #conclude(error: RpcError | undefined): void {
    if (this.#ended) return;
    let outcome = error;
    let status: WireStatus;
    // From here on, the engine counts the response.
    this.#responseHold?.release();
    try {
      const own = this.adapter?.conclude(error);
      if (own) status = this.#verbatim(own);
      else status = error ? this.#failure(error) : this.#success();
    } catch (fault) {
      outcome = this.host.conceal(fault, this);
      status = toWireStatus(outcome, new Metadata());
    }
    this.#ended = true;
    this.#requests.close();
    this.#response = undefined;
    this.#endedWith = outcome;
    if (this.#timer) clock.clear(this.#timer);
    const { peer } = this.#exchange;
    peer.running--;
    peer.callEndedAt = clock.now();
    this.route.stats.record(status.code, peer.callEndedAt - this.startedAt);
    this.#exchange.finish(this.#stuck ? { ...status, unbegun: true } : status);
    if (this.#endListeners) for (const listener of this.#endListeners) this.#tellEnd(listener);
  }

  #tellEnd(listener: (error: RpcError | undefined) => void): void {
    contain(
      () => listener(this.#endedWith),
      (fault) => this.reportFault(fault),
    );
  }

  #verbatim(status: WireStatus): WireStatus {
    if (this.#response || this.madeHeader?.size) this.sendHeader();
    if (this.#response && status.code === Status.OK) this.#exchange.write(this.#response);
    if (!this.madeTrailer) return status;
    return { ...status, trailer: new Metadata([...this.madeTrailer, ...(status.trailer ?? [])]) };
  }

  #success(): WireStatus {
    checkSize(this.madeTrailer, "trailers");
    if (!this.method.responseStream && !this.#response) {
      throw new Error("an interceptor ended the call without a response; it must await next() or throw");
    }
    this.sendHeader();
    if (this.#response) this.#exchange.write(this.#response);
    return this.madeTrailer ? { ...OK, trailer: this.madeTrailer } : OK;
  }

  #failure(error: RpcError): WireStatus {
    const trailer = new Metadata([...(this.madeTrailer ?? []), ...error.metadata]);
    checkSize(trailer, "trailers");
    // A status with no headers before it is the only kind that standard clients retry.
    if (this.madeHeader?.size && !this.#stuck) this.sendHeader();
    return toWireStatus(error, trailer);
  }

  #encode(message: unknown): Uint8Array {
    if (this.abortReason) throw this.abortReason;
    if (this.#ended) throw new Error("the call ended before its handler; an interceptor must await next()");
    const bytes = encode(this.#types.responseType, this.passResponse(message ?? {}));
    // A hook may have ended the call, and nothing would then free these bytes.
    if (this.abortReason) throw this.abortReason;
    this.#requests.seen();
    return bytes;
  }
}

function checkSize(metadata: Metadata | undefined, what: string): void {
  if (metadata && wireSize(metadata) > MAX_RESPONSE_METADATA_BYTES) {
    throw new Error(`the response's ${what} exceed ${MAX_RESPONSE_METADATA_BYTES} bytes; send that data in a message`);
  }
}
