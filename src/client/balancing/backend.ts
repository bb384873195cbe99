import { clock, type Timer } from "../../core/clock.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Attempt } from "../attempt.js";
import type { Connection } from "../connection.js";
import { Line } from "../line.js";
import type { Endpoint } from "../targets.js";
import { Ejector } from "./ejection.js";
import { HealthWatch } from "./health-watch.js";
import { Link, type LinkContext, type LinkOwner } from "./link.js";

export interface BackendOwner {
  readonly context: LinkContext;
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
const SPARE_CONNECTION_MS = 60_000;
// A connection that ends sooner than this, without carrying a call, counts as one that failed.
const SHORT_LIFE_MS = 100;

/** One address: keeps connections to it, and knows whether it should get calls. */
export class Backend implements LinkOwner {
  endpoint: Endpoint;
  /** "failed" lasts until a connection succeeds, so that calls do not queue behind each new try. */
  state: "connecting" | "serving" | "not-serving" | "failed" = "connecting";
  /** The state, for an error message. */
  condition = "connecting";
  /** Until its first connection succeeds or fails. */
  untried = true;
  /** For a stream to become free. */
  readonly waiting: Line<Attempt> = new Line();
  readonly #owner: BackendOwner;
  readonly #ejector: Ejector;
  /** Those that take calls, or soon will. At most the last is still connecting. */
  #links: Link[] = [];
  #health: HealthWatch | undefined;
  #failures = 0;
  /** While it runs, no connection is opened. */
  #pause: Timer | undefined;

  constructor(endpoint: Endpoint, owner: BackendOwner) {
    this.endpoint = endpoint;
    this.#owner = owner;
    this.#ejector = new Ejector(owner.context.options.ejection, owner);
    this.#dial();
  }

  get ejected(): boolean {
    return this.#ejector.ejected;
  }

  get silent(): boolean {
    return this.#links.some((link) => link.silent);
  }

  get busy(): boolean {
    return this.#links.some((link) => link.calls > 0);
  }

  begin(attempt: Attempt, now: number): void {
    const link = this.waiting.size === 0 ? this.#freeLink() : undefined;
    if (link) {
      link.begin(attempt, now);
    } else {
      attempt.waitIn(this.waiting);
      this.#dial();
    }
  }

  /** Closes the connections that only a past burst needed. */
  trim(now: number): void {
    const last = this.#links.at(-1);
    if (!last || last === this.#links[0] || last.calls > 0 || now - last.usedAt < SPARE_CONNECTION_MS) return;
    if (last.readyAt === undefined) return;
    this.#links.pop()?.retire();
    if (last.connection !== this.#health?.connection) return;
    this.#stopHealth();
    this.#followHealth();
    this.onRoom();
  }

  /** Forgets what it knew, and connects anew. */
  renew(): void {
    this.#dropLinks();
    this.#failures = 0;
    this.state = "connecting";
    this.condition = "reconnecting";
    this.#dial();
  }

  /** Starts no more calls here, and lets the running ones finish. */
  retire(): void {
    this.#dropLinks();
    this.#ejector.reset();
  }

  onReady(link: Link): void {
    if (link === this.#links[0]) this.#followHealth();
    this.onRoom();
  }

  onRoom(): void {
    this.#health?.onRoom();
    if (this.waiting.size === 0) return;
    const now = clock.now();
    for (let link = this.#freeLink(); link; link = this.waiting.size > 0 ? this.#freeLink() : undefined)
      link.begin(this.waiting.shift() as Attempt, now);
    if (this.waiting.size > 0) this.#dial();
  }

  onSilence(): void {
    this.#owner.changed();
  }

  onGone(link: Link, problem: string | undefined): void {
    const wasReady = link.readyAt !== undefined;
    const worked = link.proven || clock.now() - (link.readyAt ?? Infinity) > SHORT_LIFE_MS;
    this.#links = this.#links.filter((other) => other !== link);
    this.#failures = worked ? 0 : this.#failures + 1;
    const othersReady = this.#links[0]?.readyAt !== undefined;
    if (!othersReady || this.#health?.connection === link.connection) this.#stopHealth();
    if (this.#failures > (wasReady ? 1 : 0)) this.#pauseDialling();
    // A server that was refusing further connections has room for one now.
    else this.#endPause();
    if (othersReady) {
      if (!this.#health) this.#followHealth();
      this.#owner.changed();
      this.onRoom();
      return;
    }
    this.#ejector.reset();
    this.#dial();
    // A server that closes a working connection will usually take another, so calls wait for that.
    const failed = !wasReady || link.silent || (problem !== undefined && this.#failures > 1);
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

  #freeLink(): Link | undefined {
    for (const link of this.#links) if (link.hasRoom) return link;
    return this.#health?.makeWay() ? this.#links.find((link) => link.hasRoom) : undefined;
  }

  #roomForHealth(): Connection | undefined {
    const link = this.#links.find((each) => each.hasRoom);
    if (!link) this.#dial();
    return link?.connection;
  }

  /** Opens a connection, if one is needed and may be opened now. */
  #dial(): void {
    const links = this.#links;
    if (this.#pause || links.length >= MAX_CONNECTIONS) return;
    // No call comes to a backend that is not serving, so there it is the health watch that may need one.
    const wanted = this.waiting.size > 0 || (this.state === "not-serving" && this.#health?.due);
    if (links.length > 0 && (!wanted || links.at(-1)?.readyAt === undefined)) return;
    this.#owner.detached(() => links.push(new Link(this.endpoint, this.#owner.context, this)));
  }

  #pauseDialling(): void {
    clock.clear(this.#pause);
    this.#pause = clock
      .setTimeout(() => {
        this.#pause = undefined;
        this.#dial();
      }, this.#owner.context.habits.reconnectMs(this.#failures))
      .unref();
  }

  #endPause(): void {
    clock.clear(this.#pause);
    this.#pause = undefined;
  }

  #followHealth(): void {
    const { healthService } = this.#owner.context.options;
    const onChange = (serving: boolean): void =>
      this.#become(serving ? "serving" : "not-serving", serving ? "serving" : "NOT_SERVING");
    if (healthService === false) onChange(true);
    else this.#health = new HealthWatch(() => this.#roomForHealth(), healthService, onChange);
  }

  #stopHealth(): void {
    const health = this.#health;
    this.#health = undefined;
    health?.stop();
  }

  #dropLinks(): void {
    this.#endPause();
    this.#stopHealth();
    for (const link of this.#links.splice(0)) link.retire();
  }

  #become(state: Backend["state"], condition: string): void {
    this.state = state;
    this.condition = condition;
    this.untried = false;
    this.#owner.changed();
  }
}
