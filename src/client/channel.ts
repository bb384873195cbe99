import { deadlineExceeded } from "../core/call-state.js";
import { clock, MAX_TIMER_MS } from "../core/clock.js";
import { IndexedSet } from "../core/indexed-set.js";
import { anObject, numberFrom, shape } from "../core/options.js";
import { markDownstream } from "../core/rpc-error.js";
import type { Bell } from "../core/waiting.js";
import type { Router } from "./attempt.js";
import type { ChannelOptions } from "./options.js";
import { type CallOwner, cancellation, channelClosed, type OutgoingCall } from "./outgoing-call.js";
import { refProcess } from "./process-ref.js";
import { RetryLimits } from "./retry-limits.js";
import { follow, unfollow } from "./signals.js";

/** "idle" until something needs a connection. "failing" while no backend is usable, and calls do not wait for one. */
export type ConnectionState = "idle" | "connecting" | "ready" | "failing" | "closed";

export interface ReadyOptions {
  /** Default: 30,000. */
  timeoutMs?: number | undefined;
  signal?: AbortSignal | undefined;
}

/** Connections to the replicas of a server. Make one and keep it. An idle channel does not keep the process alive. */
export interface Channel {
  readonly state: ConnectionState;
  /** Connects, and resolves once a backend is usable. At the timeout it rejects with DEADLINE_EXCEEDED, and says why. */
  ready(options?: ReadyOptions): Promise<void>;
  /** Cancels the running calls and closes every connection. */
  close(): Promise<void>;
}

/** The backends of a channel. */
export interface Backends extends Router {
  readonly state: Exclude<ConnectionState, "closed">;
  /** Why none is usable, if none is. */
  readonly problem: string | undefined;
  /** Rings when the state may have changed. */
  readonly changes: Bell;
  /** Whether it makes sense to send copies of a slow call. */
  readonly hedges: boolean;
  /** Leaves the idle state. */
  connect(): void;
  close(): Promise<void>;
}

const checkReadyOptions = shape<ReadyOptions>({ timeoutMs: numberFrom(0, Infinity), signal: anObject });

export class ChannelState implements Channel, CallOwner {
  readonly backends: Backends;
  readonly options: ChannelOptions;
  readonly target: string | undefined;
  readonly retryLimits: RetryLimits;
  readonly #calls = new IndexedSet<OutgoingCall>();
  #closing: Promise<void> | undefined;

  constructor(backends: Backends, options: ChannelOptions, target?: string) {
    this.target = target;
    this.backends = backends;
    this.options = options;
    this.retryLimits = new RetryLimits(options.retryBudget);
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  get state(): ConnectionState {
    return this.closed ? "closed" : this.backends.state;
  }

  enter(call: OutgoingCall): void {
    this.#calls.add(call);
    if (call.expiresAt === Infinity) refProcess(1);
  }

  leave(call: OutgoingCall): void {
    this.#calls.delete(call);
    if (call.expiresAt === Infinity) refProcess(-1);
  }

  async ready(options: ReadyOptions = {}): Promise<void> {
    checkReadyOptions(options, "ready: options");
    const { backends } = this;
    const { signal } = options;
    const until = clock.now() + (options.timeoutMs ?? 30_000);
    for (;;) {
      if (this.closed) throw markDownstream(channelClosed());
      backends.connect();
      if (backends.state === "ready") return;
      const left = until - clock.now();
      if (left <= 0) throw markDownstream(deadlineExceeded(backends.problem));
      if (signal?.aborted) throw markDownstream(cancellation(signal.reason));
      const follower = { onSignal: () => backends.changes.ring() };
      if (signal) follow(signal, follower);
      await backends.changes.wait(undefined, Math.min(left, MAX_TIMER_MS));
      if (signal) unfollow(signal, follower);
    }
  }

  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(() => {
      for (const call of this.#calls.list()) call.abort(channelClosed());
      this.backends.changes.ring();
      return this.backends.close();
    });
    return this.#closing;
  }
}
