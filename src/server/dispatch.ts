import { ambientCall } from "../core/ambient-call.js";
import type { Dispatcher, Exchange, ExchangeListener } from "../core/exchange.js";
import type { Logger } from "../core/logger.js";
import { isDownstream, messageOf, RpcError } from "../core/rpc-error.js";
import { isFailureCode, Status } from "../core/status.js";
import { Bell } from "../core/waiting.js";
import type { WireStatus } from "../core/wire-status.js";
import { type CallHost, IncomingCall, type Route, shuttingDown } from "./incoming-call.js";

export interface DispatchSettings {
  readonly logger: Logger;
  readonly exposeErrors: boolean;
  readonly propagate: boolean;
}

const NOBODY: ExchangeListener = { requestStream: false, readable() {}, writable() {}, abort() {} };

/** Runs each exchange through its method's interceptors and handler, whichever engine it came from. */
export class Dispatch implements Dispatcher, CallHost {
  readonly routes = new Map<string, Route>();
  draining = false;
  readonly #settings: DispatchSettings;
  /** A call stays here until its handler returns, which can be after its status is sent. */
  readonly #running = new Set<IncomingCall>();
  readonly #emptied = new Bell();

  constructor(settings: DispatchSettings) {
    this.#settings = settings;
  }

  dispatch(exchange: Exchange): ExchangeListener {
    const route = this.routes.get(exchange.path);
    if (!route) {
      return this.refuse(exchange, {
        code: Status.UNIMPLEMENTED,
        message: `unknown method ${exchange.path.slice(0, 200)}`,
      });
    }
    const call = new IncomingCall(exchange, route, this);
    if (this.#settings.propagate) void ambientCall.run(call, () => this.#run(call));
    else void this.#run(call);
    return call;
  }

  refuse(exchange: Exchange, status: WireStatus): ExchangeListener {
    exchange.finish(status);
    return NOBODY;
  }

  /** Ends the calls that would never end by themselves. */
  drain(): void {
    this.draining = true;
    for (const call of this.#running) if (call.endsOnDrain) call.abort(shuttingDown());
  }

  abortAll(): void {
    for (const call of this.#running) call.abort(shuttingDown());
  }

  /** Resolves once no handler is running, or when the signal aborts. */
  async idle(signal: AbortSignal): Promise<void> {
    while (this.#running.size > 0 && !signal.aborted) await this.#emptied.wait(signal).catch(() => {});
  }

  conceal(fault: unknown, call: IncomingCall): RpcError {
    const { logger, exposeErrors } = this.#settings;
    logger.error({ err: fault, method: call.method.path }, "unexpected error in a call");
    // Whatever else a child call's status says, it is about that call's request, which our caller never made.
    const transient =
      fault instanceof RpcError && (fault.code === Status.UNAVAILABLE || fault.code === Status.DEADLINE_EXCEEDED);
    const text = transient ? "a service that this call depends on did not answer" : "internal error";
    return new RpcError(transient ? fault.code : Status.INTERNAL, exposeErrors ? messageOf(fault) : text, {
      cause: fault,
    });
  }

  async #run(call: IncomingCall): Promise<void> {
    this.#running.add(call);
    try {
      await call.route.run(call);
      call.end(undefined);
    } catch (error) {
      if (error instanceof RpcError && isFailureCode(error.code) && !isDownstream(error)) call.end(error);
      else if (!(call.abortReason && followsFromAbort(error))) call.end(this.conceal(error, call));
    }
    this.#running.delete(call);
    if (this.draining && this.#running.size === 0) this.#emptied.ring();
  }
}

function followsFromAbort(error: unknown): boolean {
  return error instanceof RpcError || (error instanceof Error && error.name === "AbortError");
}
