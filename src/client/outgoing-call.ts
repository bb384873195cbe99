import { ambientCall } from "../core/ambient-call.js";
import { CALL_ID_KEY, type ClientCall } from "../core/call.js";
import { CallState, deadlineExceeded, MAX_TIMER_MS } from "../core/call-state.js";
import { decode, encode } from "../core/codec.js";
import type { MethodDefinition, MethodInfo } from "../core/contract.js";
import { Metadata } from "../core/metadata.js";
import type { Roster } from "../core/roster.js";
import { markDownstream, messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { traceClientCall, tracingIsOn } from "../core/tracing.js";
import { fromWireStatus, type WireStatus } from "../core/wire-status.js";
import type { CallOptions } from "./options.js";
import type { MethodPolicy } from "./policy.js";
import type { ClientStream, StreamListener, Transport } from "./transport.js";

/** One method of one client, ready to be called. */
export interface ClientRoute {
  readonly method: MethodInfo;
  readonly definition: MethodDefinition;
  readonly policy: MethodPolicy;
  readonly channel: CallOwner;
  /** The interceptors around `OutgoingCall.exchange`. */
  readonly run: (call: OutgoingCall) => Promise<void>;
}

export interface CallOwner {
  readonly transport: Transport;
  readonly calls: Roster<OutgoingCall>;
  readonly closed: boolean;
}

export function channelClosed(): RpcError {
  return new RpcError(Status.CANCELLED, "the channel is closed");
}

/** One call on the client, from its start to its status, across every attempt. */
export class OutgoingCall extends CallState implements ClientCall, StreamListener {
  readonly side = "client";
  rosterPlace = -1;
  /** The latest response. For a method that returns a stream, `onResponseReady` announces each. */
  response: unknown;
  onResponseReady: (() => void) | undefined;
  readonly #route: ClientRoute;
  readonly #input: unknown;
  readonly #options: CallOptions;
  readonly #parent: CallOptions["parent"];
  #metadata: Metadata | undefined;
  #readHeader: (() => Metadata) | undefined;
  #stream: ClientStream | undefined;
  #settle: ((error?: unknown) => void) | undefined;
  #interrupt: ((error: unknown) => void) | undefined;
  #stopUpload: (() => void) | undefined;
  #exchanged = false;

  constructor(route: ClientRoute, input: unknown, options: CallOptions) {
    const parent = options.parent === undefined ? ambientCall.getStore() : options.parent;
    const timeoutMs = options.timeoutMs ?? route.policy.timeoutMs;
    if (typeof timeoutMs !== "number" || Number.isNaN(timeoutMs)) throw new TypeError("timeoutMs must be a number");
    const now = Date.now();
    const deadline = Math.min(now + timeoutMs, parent?.deadline?.getTime() ?? Infinity);
    // grpc-js's servers would read a timeout too long for a timer as one that has passed.
    super(deadline - now > MAX_TIMER_MS - 60_000 ? Infinity : deadline);
    this.#route = route;
    this.#input = input;
    this.#options = options;
    this.#parent = parent;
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
    return tracingIsOn() ? traceClientCall(this, this.#parent, () => this.#run()) : this.#run();
  }

  #run(): Promise<unknown> {
    const { channel } = this.#route;
    const signals = [this.#options.signal, this.#parent?.signal];
    const onSignal = (): void => {
      const reason: unknown = signals.find((signal) => signal?.aborted)?.reason;
      this.abort(cancellation(reason));
    };
    const left = this.deadlineMs - Date.now();
    if (channel.closed) this.abort(channelClosed());
    else if (signals.some((signal) => signal?.aborted)) onSignal();
    else if (left <= 0) this.abort(deadlineExceeded());
    if (this.abortReason) return Promise.reject(this.abortReason);

    return new Promise((resolve, reject) => {
      const timer =
        left === Infinity ? undefined : setTimeout(() => this.abort(deadlineExceeded(channel.transport.problem)), left);
      for (const signal of signals) signal?.addEventListener("abort", onSignal);
      channel.calls.add(this);
      const release = (): void => {
        clearTimeout(timer);
        for (const signal of signals) signal?.removeEventListener("abort", onSignal);
        channel.calls.delete(this);
      };
      const fail = (error: unknown): void => {
        release();
        // An interceptor may have given up without waiting for the exchange that it began.
        if (this.#stream) this.#cancel(error, cancellation(error));
        reject(error);
      };
      const succeed = (): void => {
        if (this.#stream || (this.response === undefined && !this.method.responseStream)) {
          fail(new RpcError(Status.INTERNAL, "an interceptor ended the call early; it must await next() or throw"));
          return;
        }
        release();
        resolve(this.response);
      };
      this.#interrupt = fail;
      try {
        Promise.resolve(this.#route.run(this)).then(succeed, fail);
      } catch (error) {
        fail(error);
      }
    });
  }

  abort(reason: RpcError): void {
    if (this.abortReason) return;
    this.signalAbort(markDownstream(reason));
    this.#cancel(reason, reason);
    this.#interrupt?.(reason);
  }

  /** The innermost step: sends the input and receives the responses. An interceptor may repeat it for a unary call. */
  exchange(): Promise<void> {
    const { method, policy, channel } = this.#route;
    return new Promise((resolve, reject) => {
      if (this.abortReason) throw this.abortReason;
      if (this.#stream || (this.#exchanged && method.requestStream)) {
        throw new Error("next() may be called again only once it has settled, and never for a stream of requests");
      }
      const request = method.requestStream ? undefined : this.#encode(this.#input);
      const waitForReady = this.#options.waitForReady ?? policy.waitForReady;
      const stream = channel.transport.open(
        { method, policy, metadata: this.#metadata, deadline: this.deadlineMs, waitForReady },
        this,
      );
      this.#exchanged = true;
      this.#stream = stream;
      this.#settle = (error) => (error === undefined ? resolve() : reject(error));
      this.response = undefined;
      stream.read();
      if (request) {
        stream.write(request);
        stream.end();
      } else {
        void this.#upload(stream);
      }
    });
  }

  /** Asks for the next response of a stream. */
  read(): void {
    this.#stream?.read();
  }

  onHeader(header: () => Metadata): void {
    this.#readHeader = header;
    this.madeHeader = undefined;
    try {
      this.#options.onHeader?.(this.header);
    } catch (error) {
      this.#cancel(error, cancellation(error));
    }
  }

  onMessage(bytes: Uint8Array): void {
    try {
      if (!this.method.responseStream && this.response !== undefined) throw wrongCount("more than one response");
      this.response = this.passResponse(this.#decode(bytes));
    } catch (error) {
      this.#cancel(error, cancellation(error));
      return;
    }
    if (this.method.responseStream) this.onResponseReady?.();
    else this.read();
  }

  onStatus(status: WireStatus): void {
    let error: unknown;
    if (status.code !== Status.OK) error = markDownstream(fromWireStatus(status));
    else if (!this.method.responseStream && this.response === undefined) error = wrongCount("no response");
    this.madeTrailer = status.trailer;
    try {
      this.#options.onTrailer?.(this.trailer);
    } catch (thrown) {
      error ??= thrown;
    }
    this.#finish(error);
  }

  async #upload(stream: ClientStream): Promise<void> {
    try {
      for await (const message of this.#input as AsyncIterable<unknown>) {
        if (this.#stream !== stream) return;
        const bytes = this.#encode(message);
        await new Promise<void>((resolve) => {
          this.#stopUpload = resolve;
          stream.write(bytes, resolve);
        });
        if (this.#stream !== stream) return;
      }
      if (this.#stream === stream) stream.end();
    } catch (error) {
      this.#cancel(error ?? cancellation(error), cancellation(error));
    }
  }

  #cancel(error: unknown, reason: RpcError): void {
    this.#stream?.cancel(reason);
    this.#finish(error);
  }

  #finish(error: unknown): void {
    this.#stream = undefined;
    this.#stopUpload?.();
    this.#settle?.(error);
  }

  #encode(message: unknown): Uint8Array {
    const request = this.passRequest(message ?? {});
    try {
      return encode(this.#route.definition.requestType, request);
    } catch (cause) {
      throw codecFailure("the request could not be encoded", cause);
    }
  }

  #decode(bytes: Uint8Array): unknown {
    try {
      return decode(this.#route.definition.responseType, bytes);
    } catch (cause) {
      throw codecFailure("the response could not be decoded", cause);
    }
  }
}

function codecFailure(what: string, cause: unknown): RpcError {
  return markDownstream(new RpcError(Status.INTERNAL, `${what}: ${messageOf(cause)}`, { cause }));
}

function wrongCount(what: string): RpcError {
  return markDownstream(new RpcError(Status.UNIMPLEMENTED, `the server sent ${what} for a method that has one`));
}

function cancellation(cause: unknown): RpcError {
  const timedOut =
    cause instanceof RpcError ? cause.code === Status.DEADLINE_EXCEEDED : (cause as Error)?.name === "TimeoutError";
  return timedOut ? deadlineExceeded() : new RpcError(Status.CANCELLED, "the call was cancelled", { cause });
}
