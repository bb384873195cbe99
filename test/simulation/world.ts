import type { ChannelOptions } from "wirebeat";
import { Bell } from "../../src/core/waiting.js";
import { Caller, type Outcome } from "./caller.js";
import { PORT, Replica, ReverseProxy, type Surroundings } from "./cluster.js";
import type { Dice } from "./dice.js";
import { SimulatedNetwork } from "./network.js";
import type { Run } from "./service.js";
import type { Link } from "./socket.js";
import type { VirtualTime } from "./time.js";

const KIB = 1024;
const MIB = 1024 * KIB;

/** A time in which a fault may fail some calls. Every other call has to succeed. */
export interface Excuse {
  readonly from: number;
  to: number;
  covers(outcome: Outcome): boolean;
}

/** The servers and callers of one seed, and all that has happened to them. */
export class World implements Surroundings {
  readonly time: VirtualTime;
  readonly network: SimulatedNetwork;
  readonly limits: { maxMessageBytes: number; maxBufferedBytes: number };
  readonly replicas: Replica[];
  readonly proxy: ReverseProxy | undefined;
  /** How callers find the servers: by their addresses, by one name in DNS, or by a resolver that gives a name. */
  readonly naming: "addresses" | "dns" | "resolver";
  /** Whether that resolver pushes its changes. */
  readonly pushes: boolean;
  /** How long a replica that drains says NOT_SERVING before it sends GOAWAY. */
  readonly drainNoticeMs: number;
  /** The names that the resolver has given, and from when. They lead to the same addresses. */
  readonly names = [{ name: "blue.test", from: 0 }];
  readonly callers: Caller[] = [];
  readonly outcomes: Outcome[] = [];
  readonly runs = new Map<number, Run[]>();
  readonly excuses: Excuse[] = [];
  readonly problems: string[] = [];
  /** What happened, for whoever reads a failure. */
  readonly story: string[] = [];
  /** Whether handlers that are already running may answer with more than the budget, which nothing can slow. */
  answersInBulk = false;
  readonly #renamed = new Bell();
  readonly #dice: Dice;

  constructor(time: VirtualTime, dice: Dice) {
    this.time = time;
    this.#dice = dice;
    this.network = new SimulatedNetwork(time, dice.fork());
    // Most worlds are small, so that filling their budget takes few real bytes.
    const [maxMessageBytes, maxBufferedBytes] = dice.chance(0.02) ? [4 * MIB, 256 * MIB] : [256 * KIB, 16 * MIB];
    this.limits = { maxMessageBytes, maxBufferedBytes };
    this.proxy = dice.chance(0.25) ? new ReverseProxy(this) : undefined;
    this.replicas = Array.from({ length: dice.between(this.proxy ? 2 : 1, 3) }, () => new Replica(this));
    this.naming = dice.pick(["addresses", "dns", "resolver"]);
    this.pushes = this.naming === "resolver" && dice.chance(0.5);
    this.drainNoticeMs = dice.pick([50, 50, 1000, 3000]);
    this.publish();
    this.tell(`${this.replicas.length} replicas${this.proxy ? " behind a proxy" : ""}, found by ${this.naming}`);
    this.tell(`${this.drainNoticeMs} ms of notice${this.pushes ? ", and the resolver pushes" : ""}`);
    this.tell(`limits ${JSON.stringify(this.limits)}`);
  }

  /** The servers that callers connect to. */
  get fronts() {
    return this.proxy ? [this.proxy] : this.replicas;
  }

  get targets() {
    if (this.naming === "addresses") return this.fronts.map(({ address }) => address);
    if (this.naming === "dns") return `blue.test:${PORT}`;
    return this.pushes ? () => this.#pushed() : () => this.#named;
  }

  get #named() {
    return [`${this.names.at(-1).name}:${PORT}`];
  }

  async *#pushed() {
    for (;;) {
      const renamed = this.#renamed.wait();
      yield this.#named;
      await renamed;
    }
  }

  rename(name: string) {
    this.names.push({ name, from: this.time.now });
    this.#renamed.ring();
  }

  /** Puts servers in DNS. */
  publish(servers: readonly { host: { address: string } }[] = this.fronts) {
    const addresses = servers.map(({ host }) => host.address);
    for (const name of ["blue.test", "green.test"]) this.network.names.set(name, addresses);
  }

  addCaller(name: string, given: ChannelOptions = {}, link: Partial<Link> = {}) {
    const dice = this.#dice;
    const plain = name === "bystander";
    const options: ChannelOptions = { ...(!plain && dice.chance(0.4) && { balancing: "least-loaded" }), ...given };
    const caller = new Caller(this, name, options);
    if (!plain && dice.chance(0.3)) caller.affinityKeys = dice.spread(1, 50);
    const usual = {
      delayMs: dice.spread(1, 400) / 10,
      bytesPerMs: dice.spread(100_000, 1_000_000),
      bufferBytes: dice.spread(64 * KIB, 4 * MIB),
      fragments: dice.chance(0.3),
    };
    for (const { host } of this.fronts) Object.assign(this.linkOf(caller, host), usual, link);
    this.callers.push(caller);
    this.tell(
      `${name} has ${JSON.stringify(options)} and ${caller.affinityKeys} keys over ${JSON.stringify({ ...usual, ...link })}`,
    );
    return caller;
  }

  linkOf(caller: Caller, server: { address: string }) {
    return this.network.link(caller.host.address, server.address);
  }

  excuse(ms: number, covers: Excuse["covers"] = () => true) {
    const excuse = { from: this.time.now, to: this.time.now + ms, covers };
    this.excuses.push(excuse);
    return excuse;
  }

  tell(what: string) {
    this.story.push(`${(this.time.now / 1000).toFixed(3)} s: ${what}`);
  }

  complain = (problem: string) => {
    this.problems.push(problem);
  };
}
