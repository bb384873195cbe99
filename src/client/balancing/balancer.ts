import { AsyncResource } from "node:async_hooks";
import { formatAddress } from "../../core/address.js";
import { clock, type Timer } from "../../core/clock.js";
import { withDefaults } from "../../core/options.js";
import { Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Attempt } from "../attempt.js";
import type { Backends } from "../channel.js";
import type { Connector, StreamStatus } from "../connection.js";
import type { ChannelOptions } from "../options.js";
import { type Endpoint, isExposed, keyOf } from "../targets.js";
import { WaitQueue } from "../wait-queue.js";
import { Affinity } from "./affinity.js";
import { Backend, type BackendOwner } from "./backend.js";
import { usable } from "./choice.js";
import type { Chooser } from "./chooser.js";
import { lessLoaded } from "./load.js";
import type { BalancingPolicy, Resolution } from "./policy.js";
import type { PoolContext } from "./pooled-connection.js";

export const DEFAULT_CONNECT_TIMEOUT_MS = 5000;
const DEFAULTS: PoolContext["options"] = {
  healthService: "",
  connectTimeoutMs: DEFAULT_CONNECT_TIMEOUT_MS,
  keepaliveMs: 10_000,
  keepaliveTimeoutMs: 5000,
};

// Calls that wait for a connection or a stream. A further one gets RESOURCE_EXHAUSTED.
const MAX_WAITING = 1_000_000;
const TICK_MS = 1000;
// A process that has not run for this long was frozen, and what it knew of its connections is stale.
const FROZEN_MS = 3000;
// After this long without a call, news of a closed connection may be waiting unread.
const QUIET_MS = 500;
// A key's calls wait this long, and up to a tick more, for its backend to connect before they go to the next.
const AFFINITY_WAIT_MS = 1000;
// Proxies in front of the same servers all have the same news, so few are asked for a second opinion.
const MAX_RECONSIDERED = 3;

/** What exists only while the channel is in use. */
interface Activity {
  readonly resolution: Resolution;
  readonly choice: Chooser;
  readonly timer: Timer;
}

/** Keeps a backend for each of a channel's addresses, and gives each attempt to one of them. */
export class Balancer implements Backends, BackendOwner {
  readonly context: PoolContext;
  readonly changes: Bell = new Bell();
  readonly hedges = true;
  state: Backends["state"] = "idle";
  problem: string | undefined;
  readonly #scope = new AsyncResource("wirebeat.channel");
  readonly #waiting = new WaitQueue<Attempt>();
  #activity: Activity | undefined;
  #backends = new Map<string, Backend>();
  #chosen: Backend[] = [];
  #notServing: Backend[] = [];
  /** Made at the first call with a key after each change. */
  #affinity: Affinity<Backend> | undefined;
  /** A backend that credentials would reach in clear text, if that is not allowed. */
  #exposed: Endpoint | undefined;
  #lookupProblem: string | undefined;
  #turn = Math.floor(Math.random() * 1000);
  #tickedAt = 0;
  #usedAt = 0;
  #catchingUp = false;

  constructor(policy: BalancingPolicy, connector: Connector, options: ChannelOptions) {
    this.context = {
      options: withDefaults(DEFAULTS, options),
      connector,
      policy,
      connections: new Set(),
      emptiedAt: 0,
    };
  }

  /** The status of a call that does not wait while the channel is failing. */
  get unavailable(): StreamStatus {
    const reason = this.#backends.size > 0 ? ({ kind: "no-backend" } as const) : undefined;
    return { code: Status.UNAVAILABLE, message: this.problem ?? "", reason };
  }

  connect(): void {
    const now = clock.now();
    if (this.#activity && now - this.#tickedAt > FROZEN_MS) this.#tick();
    if (!this.#activity) this.detached(() => this.#activate(now));
    this.#usedAt = now;
    if (this.#chosen.length === 0) this.#reconsider(now);
  }

  route(attempt: Attempt): void {
    const now = clock.now();
    if (now - this.#usedAt > QUIET_MS || !this.#activity) this.#catchUp();
    this.#usedAt = now;
    this.#place(attempt, now);
  }

  async close(): Promise<void> {
    this.#deactivate();
    this.context.policy.close?.();
    await Promise.all([...this.context.connections].map((pooled) => pooled.destroy("was closed with its channel")));
  }

  /** Turns down the attempts that are waiting. Each connection closes once its running ones are over. */
  retire(status: WireStatus): void {
    // Those that only wait for the sockets to be read count as running.
    if (this.#catchingUp) this.#caughtUp();
    for (const backend of this.#backends.values()) this.#takeBack(backend);
    this.#waiting.drain((attempt) => attempt.turnDown(status));
    this.#deactivate();
    this.changes.ring();
  }

  detached(step: () => void): void {
    this.#scope.runInAsyncScope(step);
  }

  lookAgain(): void {
    this.#activity?.resolution.soon();
  }

  mayEject(): boolean {
    const connected = [...this.#backends.values()].filter((backend) => backend.state === "serving");
    return connected.filter((backend) => backend.ejected).length + 1 <= connected.length / 2;
  }

  changed(): void {
    if (!this.#activity) return;
    const all = [...this.#backends.values()];
    const chosen = this.#activity.choice.among(all);
    const { policy } = this.context;
    if (policy.restsAfterLoss && this.state === "ready" && chosen.length === 0 && !this.#hasWaiting(all)) {
      this.#deactivate();
      this.changes.ring();
      return;
    }
    const pending =
      all.length === 0
        ? this.#lookupProblem === undefined
        : all.some((backend) => backend.state === "connecting" || backend.state === "serving");
    this.#chosen = chosen;
    this.#affinity = undefined;
    this.#notServing = all.filter((backend) => backend.state === "not-serving");
    this.state = chosen.length > 0 ? "ready" : pending ? "connecting" : "failing";
    this.problem = chosen.length > 0 ? undefined : this.#describe(all);
    for (const backend of all) if (backend.waiting.size > 0 && !chosen.includes(backend)) this.#takeBack(backend);
    this.#placeWaiting();
    this.changes.ring();
    policy.onChange?.();
  }

  #hasWaiting(all: readonly Backend[]): boolean {
    return this.#waiting.size > 0 || all.some((backend) => backend.waiting.size > 0);
  }

  #place(attempt: Attempt, now: number): void {
    const { request } = attempt;
    if (this.#exposed && (this.context.options.credentials || request.metadata?.has("authorization"))) {
      const message = `credentials are not sent to ${formatAddress(this.#exposed.target)} in clear text; turn on TLS, or allow it with insecureCredentials (--insecure)`;
      attempt.turnDown({ code: Status.UNAUTHENTICATED, message });
      return;
    }
    const backend = this.#catchingUp ? undefined : this.#pick(attempt, now);
    if ((backend?.waiting ?? this.#waiting).size >= MAX_WAITING) {
      attempt.turnDown({ code: Status.RESOURCE_EXHAUSTED, message: `${MAX_WAITING} calls are waiting already` });
    } else if (backend) {
      attempt.assignTo(backend);
      backend.begin(attempt, now);
    } else if (this.state !== "failing" || this.#catchingUp) {
      attempt.waitIn(this.#waiting);
    } else if (this.#reconsider(now) < request.expiresAt || attempt.waitForReady) {
      attempt.waitIn(this.#waiting);
    } else {
      attempt.turnDown(this.unavailable);
    }
  }

  /** Undefined if the call has to wait or fail. */
  #pick(attempt: Attempt, now: number): Backend | undefined {
    const { path, affinityKey, unary } = attempt.request;
    const chosen = attempt.eligible(this.#chosen);
    if (chosen.length === 0) {
      // Health and reflection are how one finds out what is wrong, so they reach a backend that is not serving.
      const others = /^\/grpc\.(health|reflection)\./.test(path) ? attempt.eligible(this.#notServing) : [];
      return others[this.#turn++ % others.length];
    }
    if (affinityKey !== undefined) return this.#ownerOf(affinityKey, now);
    const next = chosen[(attempt.turn ?? this.#turn++) % chosen.length] as Backend;
    return next.load ? lessLoaded(chosen, unary === true, now) : next;
  }

  #ownerOf(key: string, now: number): Backend | undefined {
    if (!this.#affinity) {
      const all = [...this.#backends.values()];
      const isUp = ({ state, since }: Backend): boolean =>
        state === "serving" || (state === "connecting" && now - since < AFFINITY_WAIT_MS);
      this.#affinity = new Affinity(usable(all, isUp), all);
    }
    const owner = this.#affinity.ownerOf(key);
    return owner?.state === "serving" ? owner : undefined;
  }

  /** Has the backends that are not serving asked again. Returns when the first may know better, or Infinity. */
  #reconsider(now: number): number {
    return Math.min(...this.#notServing.slice(0, MAX_RECONSIDERED).map((backend) => backend.reconsider(now)));
  }

  #placeWaiting(): void {
    const now = clock.now();
    this.#waiting.drain((attempt) => this.#place(attempt, now));
  }

  #takeBack(backend: Backend): void {
    backend.waiting.drain((attempt) => attempt.waitIn(this.#waiting));
  }

  /** Holds calls back until the sockets have been read once, so that none is written to a connection that is gone. */
  #catchUp(): void {
    const wasIdle = !this.#activity;
    this.connect();
    if (wasIdle || this.#catchingUp) return;
    this.#catchingUp = true;
    // The first may come before the event loop has looked at any socket.
    clock.setImmediate(() => clock.setImmediate(() => this.#caughtUp()));
  }

  #caughtUp(): void {
    this.#catchingUp = false;
    this.#placeWaiting();
  }

  #activate(now: number): void {
    const { policy } = this.context;
    this.state = "connecting";
    this.#tickedAt = now;
    this.#activity = {
      resolution: policy.resolve((result) => this.#update(result)),
      choice: policy.choose(() => this.changed()),
      timer: clock.setInterval(() => this.#tick(), TICK_MS).unref(),
    };
    policy.onChange?.();
  }

  #deactivate(): void {
    this.#activity?.resolution.stop();
    this.#activity?.choice.stop();
    clock.clear(this.#activity?.timer);
    this.#activity = undefined;
    for (const backend of this.#backends.values()) backend.retire();
    this.#backends.clear();
    this.#chosen = [];
    this.#notServing = [];
    this.#affinity = undefined;
    this.#lookupProblem = undefined;
    this.problem = undefined;
    this.state = "idle";
    this.context.policy.onChange?.();
  }

  #tick(): void {
    const now = clock.now();
    const frozen = now - this.#tickedAt > FROZEN_MS;
    const all = [...this.#backends.values()];
    this.#tickedAt = now;
    this.#restIfIdle(now, now + TICK_MS);
    if (!this.#activity) return;
    if (frozen) {
      // A connection with running calls has its own check, and a long computation is not worth losing it for.
      for (const backend of all) if (!backend.busy) backend.renew();
      this.lookAgain();
      this.changed();
    } else {
      for (const backend of all) backend.trim(now);
      if (this.#affinity && this.#waiting.size > 0) this.changed();
    }
  }

  /** If its time is up before the next tick, a timer brings it back, so that it is not late. */
  #restIfIdle(now: number, nextTickAt: number): void {
    const all = [...this.#backends.values()];
    if (!this.#activity || this.changes.waiting > 0 || this.#hasWaiting(all) || all.some((each) => each.busy)) return;
    const dueAt = Math.max(this.#usedAt, this.context.emptiedAt) + this.context.policy.idleMs;
    const again = (): void => this.#restIfIdle(Math.max(clock.now(), dueAt), nextTickAt);
    if (now >= dueAt) this.#deactivate();
    else if (dueAt < nextTickAt) clock.setTimeout(again, Math.ceil(dueAt - now)).unref();
  }

  /** A failed lookup leaves the backends as they are: stale addresses beat none. */
  #update(result: Endpoint[] | string): void {
    this.#lookupProblem = typeof result === "string" ? result : undefined;
    if (typeof result !== "string") {
      const before = this.#backends;
      this.#backends = new Map();
      for (const endpoint of result) {
        const key = keyOf(endpoint);
        const backend = before.get(key) ?? new Backend(endpoint, this);
        backend.endpoint = endpoint;
        this.#backends.set(key, backend);
        before.delete(key);
      }
      for (const backend of before.values()) {
        this.#takeBack(backend);
        backend.retire();
      }
      this.#exposed = this.context.options.insecureCredentials ? undefined : result.find(isExposed);
    }
    this.changed();
  }

  #describe(all: readonly Backend[]): string {
    const parts = all
      .slice(0, 5)
      .map(
        ({ endpoint, silent, condition }) =>
          `${formatAddress(endpoint.address)} (${silent ? "not answering" : condition})`,
      );
    if (all.length > parts.length) parts.push(`${all.length - parts.length} more`);
    return all.length === 0 ? (this.#lookupProblem ?? "no targets") : `no backend is usable: ${parts.join(", ")}`;
  }
}
