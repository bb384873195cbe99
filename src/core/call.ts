import type { X509Certificate } from "node:crypto";
import type { ContextKey } from "./context-key.js";
import type { MethodInfo } from "./definition.js";
import type { Logger } from "./logger.js";
import type { Metadata } from "./metadata.js";
import type { RpcError } from "./rpc-error.js";
import { ignore, onRejection } from "./user-code.js";

/** The metadata key under which a call's id passes from service to service. */
export const CALL_ID_KEY = "x-request-id";

/** Sees one message. It may return a replacement, or throw to fail the call. It must not be async. */
export type MessageHook = (message: unknown) => unknown;

interface CallBase {
  readonly method: MethodInfo;
  /** The request's metadata. */
  readonly metadata: Metadata;
  /** The response's headers. A server sends them with its first message. */
  readonly header: Metadata;
  /** The response's trailers. A server sends them with the status. */
  readonly trailer: Metadata;
  readonly deadline: Date | undefined;
  /** Aborts, with an RpcError as its reason, when the call is cut short. Never aborts for a call that ran to its end. */
  readonly signal: AbortSignal;
  /** Runs on each request message, the outermost interceptor's hook first. */
  onRequest(hook: MessageHook): void;
  /** Runs on each response message, the outermost interceptor's hook last. */
  onResponse(hook: MessageHook): void;
  /** Keeps a value with this call, in place of any under that key. It is never sent, and no child call inherits it. */
  set<Value>(key: ContextKey<Value>, value: NoInfer<Value>): void;
  /** The value that was set. Throws if there is none, so a handler whose interceptor is missing fails with INTERNAL. */
  get<Value>(key: ContextKey<Value>): Value;
  /** The value that was set, or else the fallback. */
  get<Value>(key: ContextKey<Value>, fallback: NoInfer<Value>): Value;
  /** `call.get(key, undefined)` reads a value that may be absent. */
  get<Value>(key: ContextKey<Value>, fallback: NoInfer<Value> | undefined): Value | undefined;
}

/** Who is calling, once authentication has established it. */
export interface Identity {
  readonly subject: string;
  readonly roles: readonly string[];
  /** When the proof of identity lapses. A stream still running then ends with UNAUTHENTICATED. */
  readonly expires?: Date | undefined;
  /** A token's claims, or whatever else the provider knows. */
  readonly claims?: Readonly<Record<string, unknown>> | undefined;
}

/** A call as its handler and the server's interceptors see it. */
export interface ServerCall extends CallBase {
  readonly side: "server";
  /** The caller's `host:port`, or `unix:PATH` with the listener's path. */
  readonly peer: string;
  /** The caller's certificate, if mutual TLS has verified one. */
  readonly peerCertificate: X509Certificate | undefined;
  /** The caller's `x-request-id`, or a new id. Calls that have this one as their parent pass it on. */
  readonly id: string;
  /** The server's logger, with this call's id and method on each line. */
  readonly logger: Logger;
  identity: Identity | undefined;
  /** Sends the headers now, ahead of any message. A caller's retries stop once it has them. */
  sendHeader(): void;
  /** Marks a call that never ends by itself, such as a watch: a drain ends it with UNAVAILABLE and does not wait. */
  endOnDrain(): void;
  /** Ends the call now with this status, and aborts its signal. */
  abort(error: RpcError): void;
  /** Runs once the status is sent, with the error that the caller got, if any. */
  onEnd(listener: (error: RpcError | undefined) => void): void;
}

/** A call as the client's interceptors see it. */
export interface ClientCall extends CallBase {
  readonly side: "client";
}

export type Call = ServerCall | ClientCall;

/**
 * Wraps a whole call of any kind, on either side. `next()` runs the rest of the call, settles when that is over
 * (for a stream, after its last message) and rejects with what went wrong. To refuse a call, throw an RpcError.
 */
export type Interceptor<Side extends Call = Call> = (call: Side, next: () => Promise<void>) => Promise<void>;

/** What a step returns for a call that needed no waiting. */
export const ALREADY_DONE: Promise<void> = Promise.resolve();

/** An interceptor may await `next()` late or never, and the handler's failure must not end the process meanwhile. */
function forInterceptor(rest: Promise<void>): Promise<void> {
  return rest === ALREADY_DONE ? rest : onRejection(rest, ignore);
}

/** Wraps `innermost` in interceptors, the first outermost. Done once per method, not per call. */
export function compose<Side extends Call, State extends Side>(
  interceptors: readonly Interceptor<Side>[],
  innermost: (call: State) => Promise<void>,
): (call: State) => Promise<void> {
  return interceptors.reduceRight<(call: State) => Promise<void>>((inner, interceptor) => {
    if (typeof interceptor !== "function") throw new TypeError("an interceptor is a function: (call, next) => next()");
    return (call) => interceptor(call, () => forInterceptor(inner(call)));
  }, innermost);
}
