import { AsyncResource } from "node:async_hooks";
import { encode } from "../contract/codec/codec.js";
import { undecodable } from "../contract/codec/weight/limit.js";
import { decodeWithin } from "../contract/codec/weight/weigh.js";
import type { MessageTypes } from "../contract/serialized.js";
import { ambientCall } from "../core/ambient-call.js";
import { CALL_ID_KEY, type ClientCall } from "../core/call.js";
import { CallState, deadlineExceeded } from "../core/call-state.js";
import { clock, setCallTimeout, type Timer } from "../core/clock.js";
import type { MethodInfo } from "../core/definition.js";
import { Metadata } from "../core/metadata.js";
import { asRpcError, markDownstream, messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { traceClientCall, tracingIsOn } from "../core/tracing.js";
import { fieldOf, onRejection, warnOf } from "../core/user-code.js";
import { fromWireStatus, type WireStatus } from "../core/wire-status.js";
import type { Router } from "./attempt.js";
import { Attempts } from "./attempts.js";
import type { Ending, StreamListener } from "./connection.js";
import { endedAtDeadline, sendableTimeout, timeLeft } from "./deadlines.js";
import type { CallOptions } from "./options.js";
import type { MethodPolicy } from "./policy.js";
import type { RetryLimits } from "./retry-limits.js";
import { follow, unfollow } from "./signals.js";
import { Upload } from "./upload.js";

/** One method of one client, ready to be called. */
export interface ClientRoute {
  readonly method: MethodInfo;
  readonly types: MessageTypes;
  readonly maxDecodedBytes: number;
  readonly policy: MethodPolicy;
  readonly channel: CallOwner;
  /** The interceptors around `OutgoingCall.exchange`, if there are any. */
  readonly run: ((call: OutgoingCall) => Promise<void>) | undefined;
}

export interface CallOwner {
  /** What spans call the server. */
  readonly target: string | undefined;
  readonly backends: Router & { readonly problem: string | undefined };
  readonly retryLimits: RetryLimits;
  readonly closed: boolean;
  enter(call: OutgoingCall): void;
  leave(call: OutgoingCall): void;
}

/** What `take` returns while no response is there. */
export const NOT_YET: unique symbol = Symbol("not yet");

export function channelClosed(): RpcError {
  return new RpcError(Status.CANCELLED, "the channel is closed");
}

/** One call on the client, from its start to its status, as its caller and its interceptors see it. */
export class OutgoingCall extends CallState implements ClientCall, StreamListener {
  readonly side = "client";
  setIndex = -1;
  /** For a method that returns a stream: `take` may have something. */
  onResponseReady: (() => void) | undefined;
  readonly #route: ClientRoute;
  readonly #input: unknown;
  readonly #options: CallOptions;
  readonly #parent: CallOptions["parent"];
  readonly #timeoutMs: number;
  readonly #upload: Upload | undefined;
  #metadata: Metadata | undefined;
  #readHeader: (() => Metadata) | undefined;
  #response: unknown;
  #attempts: Attempts | undefined;
  /** The async context that the user's callbacks run in. Without it they would have their connection's. */
  #scope: AsyncResource | undefined;
  #timer: Timer | undefined;
  #resolve: ((response: unknown) => void) | undefined;
  #reject: ((error: unknown) => void) | undefined;
  /** Ends what `exchange` returned. */
  #settle: ((error: unknown) => void) | undefined;

  constructor(route: ClientRoute, input: unknown, options: CallOptions) {
    const parent = options.parent === undefined ? ambientCall.getStore() : options.parent;
    const own = options.timeoutMs ?? route.policy.timeoutMs;
    if (typeof own !== "number" || Number.isNaN(own)) throw new TypeError("timeoutMs must be a number");
    const now = clock.now();
    const timeoutMs = sendableTimeout(Math.min(own, timeLeft(parent, now)));
    super(now + timeoutMs);
    this.#timeoutMs = timeoutMs;
    this.#route = route;
    this.#input = input;
    this.#options = options;
    this.#parent = parent;
    if (route.method.requestStream) this.#upload = new Upload(input);
    if (options.metadata) this.#metadata = new Metadata(options.metadata);
    if (parent?.id && !this.metadata.has(CALL_ID_KEY)) this.metadata.set(CALL_ID_KEY, parent.id);
  }

  get method(): MethodInfo {
    return this.#route.method;
  }

  get metadata(): Metadata {
    this.#metadata ??= new Metadata();
    return this.#metadata;
  }

  override get header(): Metadata {
    this.madeHeader ??= this.#readHeader?.();
    return super.header;
  }

  /** Runs the interceptors and the exchange. Rejects as soon as the call is cut short, whatever they are doing. */
  run(): Promise<unknown> {
    return tracingIsOn()
      ? traceClientCall(this, this.#route.channel.target, this.#parent, () => this.#run())
      : this.#run();
  }

  onSignal(reason: unknown): void {
    this.abort(cancellation(reason));
  }

  abort(reason: RpcError): void {
    if (this.abortReason) return;
    this.signalAbort(markDownstream(reason));
    this.#cancel(reason);
    this.#fail(reason);
  }

  /** The innermost step: sends the input and receives the responses. An interceptor may repeat it for a unary call. */
  exchange(): Promise<void> {
    return new Promise((resolve, reject) => {
      if (this.abortReason) throw this.abortReason;
      if (this.#attempts || this.#upload?.spent) {
        throw new Error("next() may be called again only once it has settled, and never for a stream of requests");
      }
      this.#settle = (error) => (error === undefined ? resolve() : reject(error));
      this.#begin();
    });
  }

  /** The next response of a stream. */
  take(): unknown {
    const bytes = this.#attempts?.read();
    if (!bytes) return NOT_YET;
    try {
      return this.#receive(bytes);
    } catch (error) {
      this.#cancel(error);
      return NOT_YET;
    }
  }

  // From its attempts.

  onHeader(header: () => Metadata): void {
    const { onHeader } = this.#options;
    this.#readHeader = header;
    this.madeHeader = undefined;
    try {
      if (onHeader) this.#tell(onHeader, this.header);
    } catch (error) {
      this.#cancel(error);
    }
  }

  onReadable(): void {
    if (this.method.responseStream) {
      this.onResponseReady?.();
      return;
    }
    try {
      for (let bytes = this.#attempts?.read(); bytes; bytes = this.#attempts?.read()) {
        if (this.#response !== undefined) throw wrongCount("more than one response");
        this.#response = this.#receive(bytes);
      }
    } catch (error) {
      this.#cancel(error);
    }
  }

  onWritable(): void {
    this.#upload?.resume();
  }

  onStatus(status: WireStatus, ending: Ending): void {
    const { onTrailer } = this.#options;
    let error: unknown;
    if (status.code !== Status.OK) error = markDownstream(this.#toError(status, ending));
    else if (!this.method.responseStream && this.#response === undefined) error = wrongCount("no response");
    this.madeTrailer = status.trailer;
    try {
      if (onTrailer) this.#tell(onTrailer, this.trailer);
    } catch (thrown) {
      error ??= thrown ?? cancellation(thrown);
    }
    this.#finish(error);
  }

  reportFault(fault: unknown): void {
    warnOf(`a listener or tracer of a call to ${this.method.path.slice(1)}`)(fault);
  }

  /** It throws what the listener does. The call does not wait for a promise. */
  #tell(listener: (metadata: Metadata) => void, metadata: Metadata): void {
    onRejection(this.#scope?.runInAsyncScope(listener, this.#options, metadata), (fault) => this.reportFault(fault));
  }

  #run(): Promise<unknown> {
    const { channel, run } = this.#route;
    const { signal } = this.#options;
    const parentSignal = this.#parent?.signal;
    if (channel.closed) this.abort(channelClosed());
    else if (signal?.aborted) this.onSignal(signal.reason);
    else if (parentSignal?.aborted) this.onSignal(parentSignal.reason);
    else if (this.#timeoutMs <= 0) this.abort(deadlineExceeded());
    if (this.abortReason) return Promise.reject(this.abortReason);

    return new Promise((resolve, reject) => {
      if (signal) follow(signal, this);
      if (parentSignal) follow(parentSignal, this);
      if (this.#timeoutMs !== Infinity) this.#timer = setCallTimeout(OutgoingCall.#expire, this.#timeoutMs, this);
      this.#resolve = resolve;
      this.#reject = reject;
      channel.enter(this);
      try {
        if (!run) this.#begin();
        else
          Promise.resolve(run(this)).then(
            () => this.#succeed(),
            (error) => this.#fail(error),
          );
      } catch (error) {
        this.#fail(error);
      }
    });
  }

  static #expire(call: OutgoingCall): void {
    call.abort(deadlineExceeded(call.#route.channel.backends.problem));
  }

  #begin(): void {
    const { method, policy, channel, run } = this.#route;
    const { onHeader, onTrailer, affinityKey, waitForReady = policy.waitForReady } = this.#options;
    const message = method.requestStream ? undefined : this.#encode(this.#input);
    const { path, responseStream } = method;
    const { compression, subtype } = policy;
    const metadata = this.#metadata;
    if (this.abortReason) throw this.abortReason;
    if (run || onHeader || onTrailer) this.#scope = new AsyncResource("wirebeat.call");
    this.#response = undefined;
    const attempts = new Attempts(
      {
        path,
        metadata,
        expiresAt: this.expiresAt,
        compression,
        subtype,
        policy,
        responseStream,
        waitForReady,
        affinityKey: affinityKey === undefined ? undefined : keyText(affinityKey),
        unary: !responseStream && !method.requestStream,
        message,
      },
      this,
      channel.backends,
      channel.retryLimits,
    );
    this.#attempts = attempts;
    void this.#upload?.run({
      write: (request) => attempts.write(this.#encode(request)),
      end: () => attempts.end(),
      fail: (error) => this.#cancel(error),
    });
  }

  #toError(status: WireStatus, ending: Ending): RpcError {
    return endedAtDeadline(status, ending, this.expiresAt) ? deadlineExceeded() : fromWireStatus(status);
  }

  /** Ends the exchange from our side. */
  #cancel(cause: unknown): void {
    if (!this.#attempts) return;
    const error = cause ?? cancellation(cause);
    this.#attempts.cancel(error === this.abortReason ? this.abortReason.code : Status.CANCELLED);
    this.#finish(error);
  }

  #finish(error: unknown): void {
    this.#attempts = undefined;
    this.#upload?.stop();
    if (this.#settle) this.#settle(error);
    else if (error === undefined) this.#succeed();
    else this.#fail(error);
  }

  #succeed(): void {
    if (this.#attempts || (this.#response === undefined && !this.method.responseStream)) {
      this.#fail(new RpcError(Status.INTERNAL, "an interceptor ended the call early; it must await next() or throw"));
      return;
    }
    this.#release();
    this.#resolve?.(this.#response);
  }

  #fail(error: unknown): void {
    this.#release();
    // An interceptor may have given up without waiting for the exchange that it began.
    this.#cancel(error);
    this.#reject?.(error);
  }

  #release(): void {
    this.#upload?.stop();
    if (this.setIndex < 0) return;
    if (this.#timer) clock.clear(this.#timer);
    if (this.#options.signal) unfollow(this.#options.signal, this);
    if (this.#parent?.signal) unfollow(this.#parent.signal, this);
    this.#route.channel.leave(this);
  }

  #encode(message: unknown): Uint8Array {
    const request = this.passRequest(message ?? {});
    try {
      return encode(this.#route.types.requestType, request);
    } catch (cause) {
      throw markDownstream(
        new RpcError(Status.INTERNAL, `the request could not be encoded: ${messageOf(cause)}`, { cause }),
      );
    }
  }

  #receive(bytes: Uint8Array): unknown {
    let message: unknown;
    try {
      message = decodeWithin(this.#route.types.responseType, bytes, this.#route.maxDecodedBytes);
    } catch (cause) {
      throw markDownstream(undecodable("response", cause));
    }
    return this.#scope ? this.#scope.runInAsyncScope(this.passResponse, this, message) : message;
  }
}

function keyText(key: unknown): string {
  if (typeof key === "string" || typeof key === "number" || typeof key === "bigint") return String(key);
  throw new TypeError("affinityKey must be a string, a number or a bigint");
}

function wrongCount(what: string): RpcError {
  return markDownstream(new RpcError(Status.UNIMPLEMENTED, `the server sent ${what} for a method that has one`));
}

export function cancellation(cause: unknown): RpcError {
  const timedOut = asRpcError(cause)?.code === Status.DEADLINE_EXCEEDED || fieldOf(cause, "name") === "TimeoutError";
  return timedOut ? deadlineExceeded() : new RpcError(Status.CANCELLED, "the call was cancelled", { cause });
}
