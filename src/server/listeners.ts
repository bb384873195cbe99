import type { Server as NetServer, Socket } from "node:net";
import { clock, type Timer } from "../core/clock.js";
import { IndexedSet } from "../core/indexed-set.js";
import type { Logger } from "../core/logger.js";
import { Bell } from "../core/waiting.js";
import type { Budget } from "../wire/budget.js";
import { network } from "../wire/network.js";
import { bind, yielding } from "./bind.js";
import { Connection, type TimeLimits } from "./connection.js";
import type { Engine } from "./engines/engine.js";
import type { Limits } from "./limits.js";
import type { Refusal } from "./metrics.js";
import type { ServerTls } from "./tls.js";

/** The places for connections. Workers share theirs, and then have to ask for one. */
export interface Slots {
  take(): boolean | Promise<boolean>;
  release(): void;
}

export function countedSlots(most: number): Slots {
  let taken = 0;
  return {
    take: () => taken < most && ++taken > 0,
    release: () => void taken--,
  };
}

export interface ListenerSettings {
  readonly logger: Logger;
  readonly limits: Limits;
  readonly refusals: Record<Refusal, number>;
  readonly slots: Slots;
  readonly budget: Budget;
  readonly tls: Pick<ServerTls, "acceptor" | "stop"> | undefined;
  /** How long a connection's calls may go on past its greatest age. Default: without limit. */
  readonly ageGraceMs?: number | undefined;
  /** Whether a caller may connect without the client certificate that mutual TLS asks for. */
  readonly lenient: boolean;
}

const REVIEW_MS = 500;

/** Owns listening sockets and every connection that they accept: their number, their TLS and their time. */
export class Listeners {
  readonly #settings: ListenerSettings;
  readonly #servers: NetServer[] = [];
  /** Under TLS, the sockets as accepted. They hold the slots, since a handshake needs one too. */
  readonly #beneathTls = new Set<Socket>();
  readonly #connections = new IndexedSet<Connection>();
  readonly #emptied = new Bell();
  #timer: Timer | undefined;
  #draining = false;
  #atOnce = false;

  constructor(settings: ListenerSettings) {
    this.#settings = settings;
  }

  get connectionCount(): number {
    return this.#settings.tls ? this.#beneathTls.size : this.#connections.size;
  }

  get connections(): Connection[] {
    return this.#connections.list();
  }

  /** Returns a function that takes paused sockets. `address` stands for a peer that has none. */
  acceptor(address: string, engine: Engine): (socket: Socket) => void {
    const { logger, limits, tls, lenient, refusals, slots } = this.#settings;
    const open = (socket: Socket): void => this.#open(socket, engine, address);
    const begin =
      tls?.acceptor({
        protocols: engine.protocols,
        lenient,
        timeoutMs: limits.handshakeTimeoutMs,
        onSecure: (socket) => open(socket.on("error", destroy)),
        onFailure(failure) {
          refusals.handshake++;
          logger.debug(failure, "a TLS handshake failed");
        },
      }) ?? open;
    return (socket) => {
      const granted = slots.take();
      socket.on("error", destroy);
      if (typeof granted === "boolean") this.#admit(socket, granted, begin);
      else void granted.then((answer) => this.#admit(socket, answer, begin));
    };
  }

  async listen(address: string, engine: Engine): Promise<string> {
    const { logger } = this.#settings;
    const server = network.createServer(this.acceptor(address, engine));
    const bound = await bind(server, address);
    if (this.#draining) {
      server.close();
      throw new Error("the server is closed");
    }
    server.on("error", (err) => logger.error({ err, address: bound }, "could not accept a connection"));
    this.#servers.push(server);
    return bound;
  }

  /** A drain is coming, so another server of this process may have their addresses at once, as after a hot reload. */
  giveNotice(): void {
    for (const server of this.#servers) yielding.add(server);
  }

  /** Accepts no more connections, and asks the open ones to finish. `atOnce` refuses the calls that are on their way. */
  drain(atOnce = false): void {
    this.#draining = true;
    this.#atOnce ||= atOnce;
    for (const server of this.#servers.splice(0)) {
      yielding.delete(server);
      server.close();
    }
    for (const connection of this.#connections.list()) connection.drain(atOnce);
  }

  /** Resolves once every connection is past use, or when the signal aborts. */
  async idle(signal: AbortSignal): Promise<void> {
    while (this.#connections.size > 0 && !signal.aborted) await this.#emptied.wait(signal).catch(() => {});
  }

  async close(): Promise<void> {
    clock.clear(this.#timer);
    this.#settings.tls?.stop();
    // TLS sockets go before those beneath them. The other way round, Node frees TLS state that a read may be using.
    for (const socket of [...this.#connections.list().map((each) => each.socket), ...this.#beneathTls])
      socket.destroy();
    while (this.connectionCount > 0) await this.#emptied.wait();
  }

  #admit(socket: Socket, granted: boolean, begin: (socket: Socket) => void): void {
    const { slots, refusals, tls } = this.#settings;
    if (!granted || socket.destroyed || this.#draining) {
      if (granted) slots.release();
      else refusals.connections++;
      socket.destroy();
      return;
    }
    if (tls) {
      this.#beneathTls.add(socket.setNoDelay());
      socket.on("close", () => {
        this.#beneathTls.delete(socket);
        slots.release();
        this.#emptied.ring();
      });
    }
    begin(socket);
  }

  #open(socket: Socket, engine: Engine, listenAddress: string): void {
    const connection = new Connection(socket, engine, listenAddress, this.#settings.budget.open());
    this.#connections.add(connection);
    this.#timer ??= this.#startReviews();
    socket.on("close", () => {
      this.#connections.delete(connection);
      if (!this.#settings.tls) this.#settings.slots.release();
      if (this.#draining) this.#emptied.ring();
    });
    if (this.#draining) connection.drain(this.#atOnce);
  }

  #startReviews(): Timer {
    const limits = { ...this.#settings.limits, ageGraceMs: this.#settings.ageGraceMs ?? Infinity };
    const { handshakeTimeoutMs, idleTimeoutMs, maxConnectionAgeMs, keepaliveMs, keepaliveTimeoutMs } = limits;
    const shortest = Math.min(handshakeTimeoutMs, idleTimeoutMs, maxConnectionAgeMs, keepaliveMs, keepaliveTimeoutMs);
    const everyMs = Math.min(shortest / 4, REVIEW_MS);
    return clock.setInterval(() => this.#review(everyMs, limits), everyMs).unref();
  }

  #review(everyMs: number, limits: TimeLimits): void {
    const now = clock.now();
    for (const connection of this.#connections.list())
      if (!connection.review(now, everyMs, limits)) this.#settings.refusals.handshake++;
  }
}

function destroy(this: Socket): void {
  this.destroy();
}
