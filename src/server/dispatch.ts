import { ambientCall } from "../core/ambient-call.js";
import { ALREADY_DONE, CALL_ID_KEY } from "../core/call.js";
import { clock } from "../core/clock.js";
import { IndexedSet } from "../core/indexed-set.js";
import type { Logger } from "../core/logger.js";
import { Metadata } from "../core/metadata.js";
import { asRpcError, isDownstream, messageOf, PUSHBACK_KEY, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { traceServerCall, tracingIsOn } from "../core/tracing.js";
import { fieldOf } from "../core/user-code.js";
import { Bell } from "../core/waiting.js";
import { fromWireStatus, type WireStatus } from "../core/wire-status.js";
import { Abandoned } from "./abandoned.js";
import { Admission } from "./admission.js";
import type { Dispatcher, Exchange, Peer } from "./exchange.js";
import { type CallHost, IncomingCall, type Route, shuttingDown } from "./incoming-call.js";
import type { Limits } from "./limits.js";
import type { Refusal } from "./metrics.js";
import { RateLimit } from "./rate-limit.js";

export interface DispatchSettings {
  readonly logger: Logger;
  readonly exposeErrors: boolean;
  readonly propagate: boolean;
  readonly limits: Limits;
  readonly refusals: Record<Refusal, number>;
}

/** UNAVAILABLE, since another replica may have room. The pause varies, so that those refused together return apart. */
function overloaded(): WireStatus {
  const trailer = new Metadata().set(PUSHBACK_KEY, String(Math.round(100 + Math.random() * 200)));
  return { code: Status.UNAVAILABLE, message: "the server is overloaded; try again shortly", trailer };
}

/** Runs each exchange through the limits, its method's interceptors and its handler, whichever engine it came from. */
export class Dispatch implements Dispatcher, CallHost {
  readonly routes = new Map<string, Route>();
  readonly admission: Admission;
  readonly rateLimit: RateLimit;
  readonly logger: Logger;
  draining = false;
  /** How the status for an unknown method begins. */
  unknownMethod = "unknown method";
  readonly #settings: DispatchSettings;
  /** A call stays here until its handler returns, which can be after its status is sent. */
  readonly #running = new IndexedSet<IncomingCall>();
  readonly #unwatched: IncomingCall[] = [];
  readonly #abandoned: Abandoned;
  readonly #emptied = new Bell();

  constructor(settings: DispatchSettings) {
    this.#settings = settings;
    this.logger = settings.logger;
    this.admission = new Admission(settings.limits);
    this.#abandoned = new Abandoned(settings.limits.maxStreamsPerConnection);
    this.rateLimit = new RateLimit(settings.limits.callsPerSecond);
  }

  get maxDecodedBytes(): number | undefined {
    return this.#settings.limits.maxDecodedBytes;
  }

  dispatch(exchange: Exchange): void {
    const route = this.routes.get(exchange.path);
    const { admission } = this;
    const { maxMetadataBytes } = this.#settings.limits;
    const now = clock.now();
    if (!route) {
      const message = `${this.unknownMethod} ${exchange.path.slice(0, 200).replace(/[^ -~]/g, "?")}`;
      exchange.finish({ code: Status.UNIMPLEMENTED, message });
    } else if (exchange.metadataBytes > maxMetadataBytes) {
      const message = `the request's metadata is over ${maxMetadataBytes} bytes; send that data in a message`;
      this.#shed(exchange, route, "metadata", { code: Status.RESOURCE_EXHAUSTED, message });
    } else if (route.pool === "calls" && admission.overworked(now)) {
      this.#shed(exchange, route, "overload", overloaded());
    } else if (route.pool === "calls" && this.#abandoned.blocks(exchange.peer)) {
      const call = new IncomingCall(exchange, route, this, now);
      this.#abandoned.wait(call, () => this.#admitLate(call));
      this.#watchDeadline(call);
    } else if (admission.enter(route.pool)) {
      const call = new IncomingCall(exchange, route, this, now);
      this.#start(call);
      this.#watchDeadline(call);
    } else if (route.pool === "calls" && admission.mayQueue) {
      const call = new IncomingCall(exchange, route, this, now);
      this.#enqueue(call);
      this.#watchDeadline(call);
    } else {
      this.#shed(exchange, route, "overload", overloaded());
    }
  }

  takesSubtype(path: string, subtype: string): boolean {
    // An unknown method is refused as that.
    const route = this.routes.get(path);
    return !route || route.typesFor(subtype) !== undefined;
  }

  abandon(call: IncomingCall): void {
    this.#abandoned.add(call);
  }

  /** Ends the calls that would never end by themselves. */
  drain(): void {
    this.draining = true;
    for (const call of this.#running.list()) if (call.endsOnDrain) call.abort(shuttingDown());
  }

  abortAll(): void {
    for (const call of this.#running.list()) call.abort(shuttingDown());
  }

  /** Cancels the calls of some connections, or else of all. */
  cancel(peers?: ReadonlySet<Peer>): void {
    const reason = new RpcError(Status.CANCELLED, "Call cancelled");
    for (const call of this.#running.list()) if (peers?.has(call.connection) ?? true) call.abort(reason);
  }

  /** Resolves once no handler is running, or when the signal aborts. */
  async idle(signal: AbortSignal): Promise<void> {
    while (this.#running.size > 0 && !signal.aborted) await this.#emptied.wait(signal).catch(() => {});
  }

  charge(call: IncomingCall): Promise<never> | undefined {
    if (call.pool === "health") return undefined;
    const waitMs = this.rateLimit.take(
      call.identity ? `=${call.identity.subject}` : call.connection.host,
      call.startedAt,
    );
    if (waitMs === 0) return undefined;
    this.#settings.refusals.rate++;
    const message = `this caller may make ${this.#settings.limits.callsPerSecond} calls a second`;
    return Promise.reject(new RpcError(Status.RESOURCE_EXHAUSTED, message, { retryAfterMs: waitMs }));
  }

  checkLoad(call: IncomingCall): void {
    if (call.pool !== "calls" || !this.admission.overworked(clock.now())) return;
    this.#settings.refusals.overload++;
    throw fromWireStatus(overloaded());
  }

  turnAway(call: IncomingCall): void {
    this.#settings.refusals.overload++;
    call.abort(fromWireStatus(overloaded()));
  }

  keepAsWatch(call: IncomingCall): void {
    if (call.pool !== "calls" || call.setIndex < 0) return;
    if (this.admission.enter("watches")) {
      call.pool = "watches";
      this.admission.leave("calls");
    } else {
      this.#settings.refusals.watches++;
      call.abort(fromWireStatus(overloaded()));
    }
  }

  conceal(fault: unknown, call: IncomingCall): RpcError {
    call.reportFault(fault);
    // Whatever else a child call's status says, it is about that call's request, which our caller never made.
    const code = asRpcError(fault)?.code;
    const transient = code === Status.UNAVAILABLE || code === Status.DEADLINE_EXCEEDED;
    const text = transient ? "a service that this call depends on did not answer" : "internal error";
    return new RpcError(transient ? code : Status.INTERNAL, this.#settings.exposeErrors ? messageOf(fault) : text, {
      cause: fault,
      metadata: { [CALL_ID_KEY]: call.id },
    });
  }

  /** Costs less than a call: no interceptor runs, and no Error is made. */
  #shed(exchange: Exchange, route: Route, reason: Refusal, status: WireStatus): void {
    this.#settings.refusals[reason]++;
    (route.stats.codes[status.code] as number)++;
    exchange.finish(status);
  }

  /** Most calls are over within the turn of the event loop that began them, and so never need a timer. */
  #watchDeadline(call: IncomingCall): void {
    if (!call.needsDeadlineTimer || this.#unwatched.push(call) > 1) return;
    clock.setImmediate(() => {
      for (const each of this.#unwatched.splice(0)) each.startDeadlineTimer();
    });
  }

  #admitLate(call: IncomingCall): void {
    if (this.admission.enter("calls")) this.#start(call);
    else if (this.admission.mayQueue) this.#enqueue(call);
    else this.turnAway(call);
  }

  #enqueue(call: IncomingCall): void {
    const giveUp = this.admission.wait(
      () => this.#start(call),
      () => this.turnAway(call),
    );
    call.onEnd(giveUp);
  }

  #start(call: IncomingCall): void {
    call.scope.runInAsyncScope(this.#trace, this, call);
  }

  #trace(call: IncomingCall): void {
    const traced = tracingIsOn() && call.pool !== "health" && !call.route.untraced?.();
    if (traced) traceServerCall(call, call.head?.authority, () => this.#enter(call));
    else this.#enter(call);
  }

  #enter(call: IncomingCall): void {
    if (this.#settings.propagate) ambientCall.run(call, () => this.#run(call));
    else this.#run(call);
  }

  #run(call: IncomingCall): void {
    let outcome: Promise<void>;
    this.#running.add(call);
    try {
      outcome = call.route.run(call);
    } catch (error) {
      outcome = Promise.reject(error);
    }
    // Its place would pass straight to a waiting call, and from that to the next, as deep as the queue is long.
    if (outcome === ALREADY_DONE && this.admission.queued === 0) this.#finish(call, undefined);
    else void this.#finishAfter(call, outcome);
  }

  /** An interceptor may return anything. Unlike a call of its `then`, `await` cannot throw past us or resume twice. */
  async #finishAfter(call: IncomingCall, outcome: Promise<void>): Promise<void> {
    let error: RpcError | undefined;
    try {
      await outcome;
    } catch (thrown) {
      error = this.#statusFor(thrown, call);
    }
    this.#finish(call, error);
  }

  #statusFor(thrown: unknown, call: IncomingCall): RpcError {
    const error = asRpcError(thrown);
    if (error && !isDownstream(error)) return error;
    const followsFromAbort = error !== undefined || fieldOf(thrown, "name") === "AbortError";
    return call.abortReason && followsFromAbort ? call.abortReason : this.conceal(thrown, call);
  }

  #finish(call: IncomingCall, error: RpcError | undefined): void {
    call.end(error);
    this.#running.delete(call);
    this.admission.leave(call.pool);
    if (call.abortReason) this.#abandoned.delete(call);
    if (this.draining && this.#running.size === 0) this.#emptied.ring();
  }
}
