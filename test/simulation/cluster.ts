import { connect, createClient, createServer, RpcError, type Server, type ServerOptions } from "wirebeat";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import type { SimulatedNetwork } from "./network.js";
import { type Run, Witness, Work } from "./service.js";
import type { Host, VirtualTime } from "./time.js";

export const PORT = 50_051;

export interface Surroundings {
  readonly time: VirtualTime;
  readonly network: SimulatedNetwork;
  readonly limits: ServerOptions["limits"];
  readonly drainNoticeMs: number;
  readonly runs: Map<number, Run[]>;
  complain(problem: string): void;
}

function newServer({ limits, complain }: Surroundings, options: ServerOptions = {}) {
  const ignore = () => {};
  // A nested call's failure is logged, and the checks judge that by the outer call's status.
  const error = ({ err }, text) => err instanceof RpcError || complain(`a server logged "${text}": ${err?.stack}`);
  return createServer({ limits, logger: { debug: ignore, info: ignore, warn: ignore, error }, ...options });
}

/** One server of the service, which can be stopped and started at the same address. */
export class Replica {
  readonly host: Host;
  readonly address: string;
  server: Server | undefined;
  witness: Witness;
  readonly #world: Surroundings;
  #self;

  constructor(world: Surroundings) {
    this.#world = world;
    this.host = world.network.addHost();
    this.address = `${this.host.address}:${PORT}`;
  }

  start() {
    const { time, runs, limits, drainNoticeMs } = this.#world;
    return time.on(this.host, () => {
      this.witness = new Witness(time, runs);
      this.#self = connect(this.address, { maxMessageBytes: limits.maxMessageBytes, healthService: false });
      this.server = newServer(this.#world, { drainNoticeMs }).add(
        Work,
        this.witness.handlers(createClient(Work, this.#self)),
      );
      return this.server.listen(this.address);
    });
  }

  /** Drains. */
  stop() {
    return this.#world.time.on(this.host, () => this.server.close().then(() => this.#self.close()));
  }

  /** Its connections are reset, and no caller hears anything else of it. */
  kill() {
    for (const socket of this.#world.network.socketsOf(this.host)) {
      socket.reset();
      socket.peer?.reset();
    }
    return this.#world.time.on(this.host, () => Promise.all([(this.server as any).closeNow(), this.#self.close()]));
  }
}

/** Passes each call on to one of the replicas, health watches included, as Envoy and HAProxy do. */
export class ReverseProxy {
  readonly host: Host;
  readonly address: string;
  server: Server;
  readonly #world: Surroundings;
  #upstream;

  constructor(world: Surroundings) {
    this.#world = world;
    this.host = world.network.addHost();
    this.address = `${this.host.address}:${PORT}`;
  }

  start(replicas: Replica[]) {
    const { time, limits } = this.#world;
    return time.on(this.host, () => {
      const options = { healthService: false, retry: false, ejection: false, timeoutMs: Infinity } as const;
      const targets = replicas.map(({ address }) => address);
      this.#upstream = connect(targets, { ...options, maxMessageBytes: limits.maxMessageBytes });
      // A real proxy streams bytes and has no budget of ours.
      this.server = newServer(this.#world, { limits: { ...limits, maxBufferedBytes: 2 ** 40 } });
      for (const service of [Work, HealthDefinition]) this.server.add(service as any, this.#forwarding(service));
      return this.server.listen(this.address);
    });
  }

  stop() {
    return this.#world.time.on(this.host, () => this.#upstream.close().then(() => this.server.close()));
  }

  #forwarding(service) {
    const client = createClient(service, this.#upstream);
    const asOurs = (error) => {
      throw new RpcError(error.code, error.message);
    };
    const forward = (key) =>
      service.methods[key].responseStream
        ? async function* (input, parent) {
            try {
              yield* client[key](input, { parent });
            } catch (error) {
              asOurs(error);
            }
          }
        : (input, parent) => client[key](input, { parent }).catch(asOurs);
    return Object.fromEntries(Object.keys(service.methods).map((key) => [key, forward(key)]));
  }
}
