import { clock, type Timer } from "../../core/clock.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Attempt, AttemptObserver } from "../attempt.js";
import type { Connection, ConnectionEvents, Connector } from "../connection.js";
import type { ChannelOptions } from "../options.js";
import type { Endpoint } from "../targets.js";
import { Liveness } from "./liveness.js";
import type { Load } from "./load.js";
import type { BalancingPolicy } from "./policy.js";

type Defaulted = "healthService" | "connectTimeoutMs" | "keepaliveMs" | "keepaliveTimeoutMs";

/** What all of a channel's connections share. */
export interface PoolContext {
  readonly options: ChannelOptions & Required<Pick<ChannelOptions, Defaulted>>;
  readonly connector: Connector;
  readonly policy: BalancingPolicy;
  /** Every one that is open or opening, including those that are finishing their last calls. */
  readonly connections: Set<PooledConnection>;
  /** When one of them was last left without a call, by `clock.now()`. */
  emptiedAt: number;
}

export interface Pool {
  onReady(pooled: PooledConnection): void;
  onFreeSlot(): void;
  onSilence(): void;
  /** It takes no more calls. Without a `problem` the server asked for that. */
  onGone(pooled: PooledConnection, problem: string | undefined): void;
  /** The first call to end on it did so after the server had asked it to go. */
  onProvenLate(): void;
  onOutcome(status: Pick<WireStatus, "code" | "trailer">): void;
}

/** One connection of a backend, with the limits on its time. */
export class PooledConnection implements ConnectionEvents, AttemptObserver {
  readonly connection: Connection;
  /** When it became ready, by `clock.now()`. */
  readyAt: number | undefined;
  /** When it last began a call. */
  usedAt = 0;
  /** It has not answered a probe in time, and its server may be frozen. */
  silent = false;
  /** A call has begun on it and ended. */
  proven = false;
  /** Nothing answered its dialling. */
  timedOut = false;
  readonly #context: PoolContext;
  readonly #liveness: Liveness;
  readonly #connectTimer: Timer;
  #owner: Pool | undefined;
  #formerOwner: Pool | undefined;

  constructor(endpoint: Endpoint, context: PoolContext, owner: Pool) {
    const { connectTimeoutMs, keepaliveTimeoutMs } = context.options;
    this.#context = context;
    this.#owner = owner;
    this.connection = context.connector(endpoint, this);
    this.#connectTimer = clock
      .setTimeout(() => {
        this.timedOut = true;
        this.#fail(`no answer within ${connectTimeoutMs} ms`);
      }, connectTimeoutMs)
      .unref();
    this.#liveness = new Liveness(this.connection, context.options, {
      onSilence: (silent) => {
        this.silent = silent;
        this.#owner?.onSilence();
      },
      onStranded: () => this.connection.strand(),
      onDead: () => this.#fail(`stopped answering for ${keepaliveTimeoutMs} ms`),
    });
    context.connections.add(this);
  }

  get hasFreeSlot(): boolean {
    return this.readyAt !== undefined && this.connection.freeSlots > 0;
  }

  get calls(): number {
    return this.#liveness.calls;
  }

  begin(attempt: Attempt, now: number, load: Load | undefined): void {
    this.usedAt = now;
    this.#liveness.callStarted();
    attempt.begin(this.connection, load ? load.count(attempt.request, now, this) : this);
  }

  /** Reports nothing more, and closes once its calls are over. */
  retire(): void {
    this.#owner = undefined;
    if (this.readyAt === undefined) void this.destroy("is no longer needed");
    else this.connection.retire();
  }

  /** Retires it, since a newer connection to the same address works. */
  replace(): void {
    this.#liveness.replaced();
    this.retire();
  }

  /** A newer connection to the same address has timed out. */
  onUnreachable(): void {
    this.#liveness.unreachable = true;
  }

  destroy(reason: string): Promise<void> {
    this.#owner = undefined;
    this.#release();
    return this.connection.destroy(reason);
  }

  onReady(): void {
    clock.clear(this.#connectTimer);
    this.readyAt = clock.now();
    this.usedAt = this.readyAt;
    if (this.#context.policy.checksUnused) this.#liveness.always();
    this.#owner?.onReady(this);
  }

  onFreeSlot(): void {
    this.#owner?.onFreeSlot();
  }

  onDraining(): void {
    this.#formerOwner = this.#owner;
    this.#leave(undefined);
  }

  onClosed(problem: string | undefined): void {
    this.#release();
    this.#leave(problem ?? "the connection was closed");
  }

  onAttemptEnd(status: Pick<WireStatus, "code" | "trailer"> | undefined): void {
    this.#liveness.callEnded();
    if (this.calls === 0) this.#context.emptiedAt = clock.now();
    if (!status) return;
    if (!this.proven) this.#formerOwner?.onProvenLate();
    this.proven = true;
    this.#owner?.onOutcome(status);
  }

  #fail(problem: string): void {
    this.#leave(problem);
    void this.destroy(problem);
  }

  #leave(problem: string | undefined): void {
    const owner = this.#owner;
    this.#owner = undefined;
    owner?.onGone(this, problem);
  }

  #release(): void {
    clock.clear(this.#connectTimer);
    this.#liveness.stop();
    this.#context.connections.delete(this);
  }
}
