import type { MethodInfo } from "../core/definition.js";
import { isDownstream, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { contain, ignore } from "../core/user-code.js";
import { NOT_YET, type OutgoingCall } from "./outgoing-call.js";

// How a call's responses and its failure reach its caller.

/**
 * Gives a call's failure its method, and the stack of whoever awaits it. V8 finds those frames through the promises,
 * so a call that succeeds pays nothing for them. It must be called after an `await`, in the function that is awaited.
 */
function located(error: unknown, { path }: MethodInfo): unknown {
  if (!isDownstream(error) || !(error instanceof RpcError) || error.method !== undefined) return error;
  const method = path.slice(1);
  Error.captureStackTrace(error, located);
  const head = `${error.name}: ${error.message}`;
  const { stack = "" } = error;
  if (stack.startsWith(head))
    error.stack = `${head}\n    at ${method} (${Status[error.code]})${stack.slice(head.length)}`;
  return Object.assign(error, { method });
}

export async function oneResponse(call: OutgoingCall): Promise<unknown> {
  try {
    return await call.run();
  } catch (error) {
    throw located(error, call.method);
  }
}

const DONE: IteratorResult<unknown> = Object.freeze({ done: true, value: undefined });

/** A stream of responses. Its call starts when it is first read, and leaving it cancels the call. */
export class Responses implements AsyncIterableIterator<unknown> {
  readonly #makeCall: () => OutgoingCall;
  readonly #onFailure: ((reason: unknown) => void) | undefined;
  #call: OutgoingCall | undefined;
  /** The latest read that had to wait. Later ones queue behind it. */
  #pending: Promise<unknown> | undefined;
  #wake: (() => void) | undefined;
  #over = false;
  /** Until a read has thrown it. */
  #failure: { error: unknown } | undefined;

  constructor(makeCall: () => OutgoingCall, onFailure?: (reason: unknown) => void) {
    this.#makeCall = makeCall;
    this.#onFailure = onFailure;
  }

  [Symbol.asyncIterator](): this {
    return this;
  }

  readonly next = (): Promise<IteratorResult<unknown>> => {
    const value = this.#pending || !this.#call ? NOT_YET : this.#call.take();
    return value === NOT_YET ? this.#queueRead() : Promise.resolve({ done: false, value });
  };

  #queueRead(): Promise<IteratorResult<unknown>> {
    let leave = (): void => {};
    const earlier = this.#pending;
    const turn = new Promise<void>((resolve) => {
      leave = resolve;
    });
    this.#pending = turn;
    return this.#read(earlier, () => {
      if (this.#pending === turn) this.#pending = undefined;
      leave();
    });
  }

  readonly return = async (): Promise<IteratorResult<unknown>> => {
    const running = !this.#over;
    this.#over = true;
    this.#failure = undefined;
    if (running) this.#call?.abort(new RpcError(Status.CANCELLED, "the caller stopped reading"));
    this.#wake?.();
    return DONE;
  };

  async #read(earlier: Promise<unknown> | undefined, leave: () => void): Promise<IteratorResult<unknown>> {
    try {
      // Only a function that has waited is known to be awaited, as `located` needs.
      if (earlier || this.#over) await earlier;
      if (!this.#call && !this.#over) this.#start();
      while (!this.#over) {
        const value = this.#call?.take();
        if (value !== NOT_YET) return { done: false, value };
        await new Promise<void>((resolve) => {
          this.#wake = resolve;
        });
      }
      const failure = this.#failure;
      this.#failure = undefined;
      if (failure && this.#call) throw located(failure.error, this.#call.method);
      return DONE;
    } finally {
      leave();
    }
  }

  #start(): void {
    this.#over = true;
    this.#call = this.#makeCall();
    this.#over = false;
    this.#call.onResponseReady = () => this.#wake?.();
    const end = (failure?: { error: unknown }): void => {
      if (!this.#over) this.#failure = failure;
      this.#over = true;
      this.#wake?.();
      // The failure may be any value that user code threw, and the reader hears of it in any case.
      if (failure) contain(() => this.#onFailure?.(failure.error), ignore);
    };
    this.#call.run().then(
      () => end(),
      (error) => end({ error }),
    );
  }
}
