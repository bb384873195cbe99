import { clock, type Timer } from "../../core/clock.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Attempt } from "../attempt.js";
import type { Connection } from "../connection.js";
import { type Endpoint, isExposed } from "../targets.js";
import { WaitQueue } from "../wait-queue.js";
import type { BackendView } from "./chooser.js";
import { Ejector } from "./ejection.js";
import { HealthWatch } from "./health-watch.js";
import { Load } from "./load.js";
import { type Pool, type PoolContext, PooledConnection } from "./pooled-connection.js";
import { SecondOpinion } from "./second-opinion.js";

export interface BackendOwner {
  readonly context: PoolContext;
  /** Whether one more backend can be spared. */
  mayEject(): boolean;
  changed(): void;
  /** A connection was lost, so the addresses may have changed. */
  lookAgain(): void;
  /** Runs a step outside the async context of whichever call caused it. */
  detached(step: () => void): void;
}

// Further connections are opened while the server's limit on streams holds calls back, and closed when unused.
const MAX_CONNECTIONS = 8;
// Silent ones that were replaced, and still have calls. With this many, no further one is replaced.
const MAX_REPLACED = 8;
const SPARE_CONNECTION_MS = 60_000;
// A connection that ends sooner than this, without carrying a call, counts as one that failed.
const SHORT_LIFE_MS = 100;

/** One name at one address: keeps connections to it, and knows whether it should get calls. */
export class Backend implements BackendView, Pool {
  endpoint: Endpoint;
  state: BackendView["state"] = "connecting";
  /** The state, for an error message. */
  condition = "connecting";
  untried = true;
  /** When it came to its state, by `clock.now()`. */
  since: number = clock.now();
  /** Only kept where the balancing goes by it. */
  readonly load: Load | undefined;
  /** For a stream to become free. */
  readonly waiting: WaitQueue<Attempt> = new WaitQueue();
  readonly #owner: BackendOwner;
  readonly #ejector: Ejector;
  /** Those that take calls, or soon will. At most the last is still connecting. */
  #connections: PooledConnection[] = [];
  #replaced: PooledConnection[] = [];
  /** The one that is being dialled to take the place of all the others. */
  #successor: PooledConnection | undefined;
  readonly #secondOpinion = new SecondOpinion(() => this.#askAgain());
  #questions = 0;
  #health: HealthWatch | undefined;
  #failures = 0;
  /** While it runs, no connection is opened. */
  #pause: Timer | undefined;

  constructor(endpoint: Endpoint, owner: BackendOwner) {
    this.endpoint = endpoint;
    this.#owner = owner;
    this.#ejector = new Ejector(owner.context.options.ejection, owner);
    this.load = owner.context.options.balancing === "least-loaded" ? new Load(this.waiting) : undefined;
    this.#dial();
  }

  get ejected(): boolean {
    return this.#ejector.ejected;
  }

  get silent(): boolean {
    return this.#connections.some((pooled) => pooled.silent);
  }

  get busy(): boolean {
    return this.#connections.some((pooled) => pooled.calls > 0);
  }

  begin(attempt: Attempt, now: number): void {
    const pooled = this.waiting.size === 0 ? this.#freeConnection() : undefined;
    if (pooled) {
      pooled.begin(attempt, now, this.load);
    } else {
      attempt.waitIn(this.waiting);
      this.#dial();
    }
  }

  /** For one that is not serving. Returns when it may know better, or Infinity if that is not worth waiting for. */
  reconsider(now: number): number {
    return this.#secondOpinion.seek(now);
  }

  /** Closes the connections that only a past burst needed. */
  trim(now: number): void {
    const last = this.#connections.at(-1);
    if (!last || last === this.#connections[0] || last.calls > 0 || now - last.usedAt < SPARE_CONNECTION_MS) return;
    if (last.readyAt === undefined) return;
    this.#connections.pop()?.retire();
    if (last.connection !== this.#health?.connection) return;
    this.#health.move();
    this.onFreeSlot();
  }

  /** Forgets what it knew, and connects anew. */
  renew(): void {
    this.#dropConnections();
    this.#failures = 0;
    this.state = "connecting";
    this.since = clock.now();
    this.condition = "reconnecting";
    this.#dial();
  }

  /** Starts no more calls here, and lets the running ones finish. */
  retire(): void {
    this.#dropConnections();
    this.#ejector.reset();
  }

  onReady(pooled: PooledConnection): void {
    if (pooled === this.#connections[0]) this.#followHealth();
    else if (this.silent || (pooled === this.#successor && this.state === "not-serving")) this.#replaceOthers();
    this.#successor = undefined;
    this.onFreeSlot();
  }

  onFreeSlot(): void {
    this.#health?.onFreeSlot();
    if (this.waiting.size === 0) return;
    const now = clock.now();
    for (
      let pooled = this.#freeConnection();
      pooled;
      pooled = this.waiting.size > 0 ? this.#freeConnection() : undefined
    )
      pooled.begin(this.waiting.shift() as Attempt, now, this.load);
    if (this.waiting.size > 0) this.#dial();
  }

  onSilence(): void {
    this.#dial();
    this.#owner.changed();
  }

  onGone(pooled: PooledConnection, problem: string | undefined): void {
    const wasReady = pooled.readyAt !== undefined;
    const worked = pooled.proven || clock.now() - (pooled.readyAt ?? Infinity) > SHORT_LIFE_MS;
    this.#connections = this.#connections.filter((other) => other !== pooled);
    this.#failures = worked ? 0 : this.#failures + 1;
    if (pooled.timedOut) for (const other of this.#connections) other.onUnreachable();
    const othersReady = this.#connections[0]?.readyAt !== undefined;
    if (!othersReady) this.#stopHealth();
    else if (this.#health?.connection === pooled.connection) this.#health.move();
    if (this.#failures > (wasReady ? 1 : 0)) this.#pauseDialling();
    // A server that was refusing further connections can take one now.
    else this.#endPause();
    if (othersReady) {
      this.#owner.changed();
      this.onFreeSlot();
      this.#dial();
      return;
    }
    // One that was dialled before the server left may have reached that very server.
    if (this.state === "not-serving") for (const other of this.#connections.splice(0)) other.retire();
    this.#ejector.reset();
    this.#dial();
    // A server that closes a working connection will usually take another, so calls wait for that.
    const failed = !wasReady || pooled.silent || (problem !== undefined && this.#failures > 1);
    this.#become(failed ? "failed" : "connecting", failed ? (problem ?? "it sent GOAWAY") : "reconnecting");
    this.#owner.lookAgain();
  }

  /** A proxy that allows one call a connection sends GOAWAY before the answer, and is not failing. */
  onProvenLate(): void {
    this.#failures = 0;
    if (!this.#pause) return;
    this.#endPause();
    this.#dial();
  }

  onOutcome({ code, trailer }: Pick<WireStatus, "code" | "trailer">): void {
    this.#ejector.record(code, trailer);
  }

  #freeConnection(): PooledConnection | undefined {
    for (const pooled of this.#connections) if (pooled.hasFreeSlot) return pooled;
    return this.#health?.makeWay() ? this.#connections.find((pooled) => pooled.hasFreeSlot) : undefined;
  }

  #slotForHealth(): Connection | undefined {
    const pooled = this.#connections.find((each) => each.hasFreeSlot);
    if (!pooled) this.#dial();
    return pooled?.connection;
  }

  /** Opens a connection, if one is needed and may be opened now. */
  #dial(): void {
    const { length } = this.#connections;
    // No call comes to a backend that is not serving, so there it is the health watch that may need one.
    const short = this.waiting.size > 0 || (this.state === "not-serving" && this.#health?.due);
    // A NAT or a firewall may have forgotten the silent one, and only a new one can tell.
    if (this.silent && this.#owner.context.policy.replacesSilent) this.#dialSuccessor();
    else if (length === 0 || (short && length < MAX_CONNECTIONS)) this.#open();
  }

  /** Returns whether it did. */
  #dialSuccessor(): boolean {
    this.#replaced = this.#replaced.filter((pooled) => this.#owner.context.connections.has(pooled));
    if (this.#replaced.length >= MAX_REPLACED || !this.#open()) return false;
    this.#successor = this.#connections.at(-1);
    return true;
  }

  #open(): boolean {
    if (this.#pause || this.#dialling) return false;
    this.#owner.detached(() => this.#connections.push(new PooledConnection(this.endpoint, this.#owner.context, this)));
    return true;
  }

  get #dialling(): boolean {
    return this.#connections.length > 0 && this.#connections.at(-1)?.readyAt === undefined;
  }

  /** The newest connection takes over. The calls on the others go on, since their server may only be busy. */
  #replaceOthers(): void {
    const others = this.#connections.splice(0, this.#connections.length - 1);
    this.#health?.move();
    for (const other of others) other.replace();
    this.#replaced.push(...others);
    this.#health?.onFreeSlot();
    this.#owner.changed();
  }

  /** By turns on a new stream, for a proxy that balances calls, and on a new connection, for one that does not. */
  #askAgain(): void {
    this.#owner.detached(() => {
      const health = this.#health;
      if (health?.settled && !(this.#questions++ % 2 === 1 && this.#dialSuccessor()) && !this.#dialling) health.ask();
      this.#owner.changed();
    });
  }

  #pauseDialling(): void {
    clock.clear(this.#pause);
    this.#pause = clock
      .setTimeout(() => {
        this.#pause = undefined;
        this.#dial();
      }, this.#owner.context.policy.reconnectMs(this.#failures))
      .unref();
  }

  #endPause(): void {
    clock.clear(this.#pause);
    this.#pause = undefined;
  }

  #followHealth(): void {
    const { healthService, credentials, insecureCredentials } = this.#owner.context.options;
    const onVerdict = (serving: boolean): void =>
      this.#become(serving ? "serving" : "not-serving", serving ? "serving" : "NOT_SERVING");
    const allowed = insecureCredentials || !isExposed(this.endpoint) ? credentials : undefined;
    if (healthService === false) onVerdict(true);
    else this.#health = new HealthWatch({ findSlot: () => this.#slotForHealth(), onVerdict }, healthService, allowed);
  }

  #stopHealth(): void {
    const health = this.#health;
    this.#health = undefined;
    health?.stop();
  }

  #dropConnections(): void {
    this.#endPause();
    this.#stopHealth();
    this.#secondOpinion.reset();
    for (const pooled of this.#connections.splice(0)) pooled.retire();
  }

  #become(state: Backend["state"], condition: string): void {
    if (state === "serving") this.#secondOpinion.reset();
    if (state !== this.state) this.since = clock.now();
    this.state = state;
    this.condition = condition;
    this.untried = false;
    this.#owner.changed();
  }
}
