import { EventEmitter } from "node:events";
import { network } from "../../src/wire/network.js";
import type { Dice } from "./dice.js";
import { type Link, SimulatedSocket, systemError } from "./socket.js";
import type { Host, VirtualTime } from "./time.js";

const LOCAL: Link = { delayMs: 0.05, bytesPerMs: 1e6, bufferBytes: 1024 * 1024, fragments: false, darkUntil: 0 };

/** Hosts, the links between them, and their name server. Nothing here opens a real socket. */
export class SimulatedNetwork {
  /** Those that are open, at either end. */
  readonly sockets = new Set<SimulatedSocket>();
  readonly names = new Map<string, string[]>();
  lookupMs = 1;
  lookupsFailUntil = 0;
  readonly #time: VirtualTime;
  readonly #dice: Dice;
  readonly #links = new Map<string, Link>();
  readonly #listeners = new Map<string, { host: Host; accept(socket: SimulatedSocket): void }>();
  #hosts = 0;
  #port = 30_000;

  constructor(time: VirtualTime, dice: Dice) {
    this.#time = time;
    this.#dice = dice;
  }

  addHost(): Host {
    this.#hosts++;
    return { address: `127.1.${this.#hosts >> 8}.${this.#hosts & 255}`, frozenUntil: 0 };
  }

  /** The link between two hosts, which may be changed. */
  link(one: string, other: string) {
    const key = [one, other].sort().join();
    if (!this.#links.has(key)) this.#links.set(key, { ...LOCAL });
    return this.#links.get(key);
  }

  socketsOf(host: Host) {
    return [...this.sockets].filter((socket) => socket.host === host);
  }

  /** Runs `main` with the library's sockets replaced. */
  async run(main: () => Promise<void>) {
    const real = { ...network };
    Object.assign(network, {
      connect: ({ host, port }) => this.#connect(host, port),
      createServer: (accept) => this.#createServer(accept),
      lookUp: (name) => this.#lookUp(name),
    });
    try {
      await main();
    } finally {
      Object.assign(network, real);
    }
  }

  async #lookUp(name: string) {
    await this.#time.sleep(this.lookupMs);
    if (this.lookupsFailUntil > this.#time.now) throw systemError("EAI_AGAIN");
    if (!this.names.has(name)) throw systemError("ENOTFOUND");
    return [...this.names.get(name)];
  }

  #open(host: Host, link: Link) {
    const socket = new SimulatedSocket(this.#time, this.#dice, host, link);
    this.sockets.add(socket);
    return socket.once("close", () => this.sockets.delete(socket));
  }

  #connect(address: string, port: number) {
    const time = this.#time;
    const from = time.host;
    const link = this.link(from.address, address);
    const near = this.#open(from, link);
    const arrive = () => {
      if (near.destroyed) return;
      const listener = this.#listeners.get(`${address}:${port}`);
      if (link.darkUntil > time.now) {
        // TCP sends its SYN again.
        time.after(1000, arrive, undefined);
      } else if (listener) {
        // The kernel completes the handshake even for a process that is frozen.
        const far = this.#open(listener.host, link).pause();
        Object.assign(far, { peer: near, remoteAddress: from.address, remotePort: this.#port++ });
        Object.assign(near, { peer: far, remoteAddress: address, remotePort: port });
        time.after(link.delayMs, () => near.destroyed || near.emit("connect"), from);
        far.on("error", () => {});
        time.after(link.delayMs * 2, () => far.destroyed || listener.accept(far), listener.host);
      } else {
        time.after(link.delayMs, () => near.destroy(systemError("ECONNREFUSED")), from);
      }
    };
    time.after(link.delayMs, arrive, undefined);
    return near;
  }

  #createServer(accept: (socket: SimulatedSocket) => void) {
    const server = new EventEmitter();
    let key: string | undefined;
    return Object.assign(server, {
      listen: ({ host, port }) => {
        const taken = this.#listeners.has(`${host}:${port}`);
        if (!taken) {
          key = `${host}:${port}`;
          this.#listeners.set(key, { host: this.#time.host, accept });
          Object.assign(server, { address: () => ({ address: host, port }) });
        }
        process.nextTick(() => (taken ? server.emit("error", systemError("EADDRINUSE")) : server.emit("listening")));
        return server;
      },
      close: () => {
        this.#listeners.delete(key);
        key = undefined;
      },
    });
  }
}
