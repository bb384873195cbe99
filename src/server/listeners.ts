import { createServer, type Server as NetServer, type Socket } from "node:net";
import { formatAddress } from "../core/address.js";
import type { Logger } from "../core/logger.js";
import { Bell } from "../core/waiting.js";
import type { Engine, EngineConnection } from "../engines/engine.js";
import { bind } from "./bind.js";

// After we have ended a socket, how long its peer may take to end its own half.
const LINGER_MS = 1000;

/** Owns a server's listening sockets and every connection that they accept, whichever engine speaks on it. */
export class Listeners {
  readonly #servers: NetServer[] = [];
  readonly #connections = new Map<Socket, EngineConnection>();
  readonly #emptied = new Bell();
  readonly #logger: Logger;
  #draining = false;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  get connectionCount(): number {
    return this.#connections.size;
  }

  async listen(address: string, engine: Engine): Promise<string> {
    const server = createServer({ noDelay: true, keepAlive: true, keepAliveInitialDelay: 60_000 }, (socket) =>
      this.#accept(socket, engine, address),
    );
    const bound = await bind(server, address);
    if (this.#draining) {
      server.close();
      throw new Error("the server is closed");
    }
    server.on("error", (err) => this.#logger.error({ err, address: bound }, "could not accept a connection"));
    this.#servers.push(server);
    return bound;
  }

  /** Accepts no more connections, and asks the open ones to finish. */
  drain(): void {
    this.#draining = true;
    for (const server of this.#servers) server.close();
    for (const connection of this.#connections.values()) connection.drain();
  }

  /** Resolves once every connection has closed, or when the signal aborts. */
  async idle(signal?: AbortSignal): Promise<void> {
    while (this.#connections.size > 0 && !signal?.aborted) await this.#emptied.wait(signal).catch(() => {});
  }

  destroyAll(): void {
    for (const socket of this.#connections.keys()) socket.destroy();
  }

  #accept(socket: Socket, engine: Engine, listenAddress: string): void {
    const { remoteAddress: host, remotePort: port } = socket;
    const address = host && port ? formatAddress({ host, port }) : listenAddress;
    let linger: NodeJS.Timeout | undefined;
    socket.on("error", () => socket.destroy());
    socket.once("finish", () => {
      if (!socket.destroyed) linger = setTimeout(() => socket.destroy(), LINGER_MS);
    });
    socket.once("close", () => {
      clearTimeout(linger);
      this.#connections.delete(socket);
      if (this.#connections.size === 0) this.#emptied.ring();
    });
    this.#connections.set(socket, engine.accept(socket, { address }));
  }
}
