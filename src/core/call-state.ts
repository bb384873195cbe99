import { AsyncResource } from "node:async_hooks";
import { setMaxListeners } from "node:events";
import type { MessageHook } from "./call.js";
import { clock } from "./clock.js";
import { type ContextKey, checkContextKey } from "./context-key.js";
import { guardListeners } from "./guarded-signal.js";
import { Metadata } from "./metadata.js";
import { RpcError, withReason } from "./rpc-error.js";
import { Status } from "./status.js";
import { synchronous } from "./user-code.js";

// The two clocks are not read at one instant, so a smaller difference between them is no step.
const LEAST_STEP_MS = 20;

export function deadlineExceeded(note?: string): RpcError {
  const message = note ? `deadline exceeded; ${note}` : "deadline exceeded";
  return withReason("deadline", new RpcError(Status.DEADLINE_EXCEEDED, message));
}

/** What calls on both sides share. Everything that a plain unary call can do without is made on first use. */
export abstract class CallState {
  /** Its deadline by `clock.now()`, or Infinity. */
  readonly expiresAt: number;
  /** Why the call was cut short, if it was. */
  abortReason: RpcError | undefined;
  protected madeHeader: Metadata | undefined;
  protected madeTrailer: Metadata | undefined;
  #deadlineMs = 0;
  #controller: AbortController | undefined;
  /** The async context that asked for the signal, in which its listeners run. */
  #signalScope: AsyncResource | undefined;
  #requestHooks: MessageHook[] | undefined;
  #responseHooks: MessageHook[] | undefined;
  #values: Map<object, unknown> | undefined;

  constructor(expiresAt: number) {
    this.expiresAt = expiresAt;
  }

  /** By the wall clock as that is now. It changes only when that has been stepped. */
  get deadline(): Date | undefined {
    if (this.expiresAt === Infinity) return undefined;
    const deadlineMs = Date.now() + Math.round(this.expiresAt - clock.now());
    if (Math.abs(deadlineMs - this.#deadlineMs) > LEAST_STEP_MS) this.#deadlineMs = deadlineMs;
    return new Date(this.#deadlineMs);
  }

  get header(): Metadata {
    this.madeHeader ??= new Metadata();
    return this.madeHeader;
  }

  get trailer(): Metadata {
    this.madeTrailer ??= new Metadata();
    return this.madeTrailer;
  }

  get signal(): AbortSignal {
    if (!this.#controller) {
      this.#controller = new AbortController();
      this.#signalScope = new AsyncResource("wirebeat.signal");
      // One handler may fan out to any number of child calls, each of which listens until it ends.
      setMaxListeners(0, this.#controller.signal);
      guardListeners(this.#controller.signal, (fault) => this.reportFault(fault));
      if (this.abortReason) this.#controller.abort(this.abortReason);
    }
    return this.#controller.signal;
  }

  get hasRequestHooks(): boolean {
    return this.#requestHooks !== undefined;
  }

  onRequest(hook: MessageHook): void {
    this.#requestHooks ??= [];
    this.#requestHooks.push(hook);
  }

  onResponse(hook: MessageHook): void {
    this.#responseHooks ??= [];
    this.#responseHooks.unshift(hook);
  }

  set<Value>(key: ContextKey<Value>, value: Value): void {
    checkContextKey(key, "set");
    this.#values ??= new Map();
    this.#values.set(key, value);
  }

  get<Value>(key: ContextKey<Value>, ...fallback: unknown[]): Value {
    if (this.#values?.has(key)) return this.#values.get(key) as Value;
    checkContextKey(key, "get");
    if (fallback.length > 0) return fallback[0] as Value;
    throw new Error(
      `the context key "${key.name}" is not set on this call; add the interceptor that sets it, or give call.get a fallback`,
    );
  }

  /** For a fault in user code that cannot change how the call ends. Never throws. */
  abstract reportFault(fault: unknown): void;

  passRequest(message: unknown): unknown {
    return this.#requestHooks ? applyHooks(this.#requestHooks, message) : message;
  }

  protected passResponse(message: unknown): unknown {
    return this.#responseHooks ? applyHooks(this.#responseHooks, message) : message;
  }

  protected signalAbort(reason: RpcError): void {
    this.abortReason = reason;
    this.#signalScope?.runInAsyncScope(() => this.#controller?.abort(reason));
  }
}

/** Only an object can be a replacement, so `(message) => seen.push(message)` merely observes. */
function applyHooks(hooks: readonly MessageHook[], message: unknown): unknown {
  let current = message;
  for (const hook of hooks) {
    const result = synchronous(hook(current), "a message hook");
    if (typeof result === "object" && result !== null) current = result;
  }
  return current;
}
