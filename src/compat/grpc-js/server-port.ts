import { Socket } from "node:net";
import type { ConnectionInjector, ServerCredentials, ServerInterceptor } from "@grpc/grpc-js";
import { formatAddress, parseAddress } from "../../core/address.js";
import { clock, MAX_TIMER_MS } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import type { Engine } from "../../server/engines/engine.js";
import type { Peer } from "../../server/exchange.js";
import type { Listeners } from "../../server/listeners.js";
import type { ServerState } from "../../server/server.js";
import type { BindTarget } from "./server-address.js";
import type { ServerSettings } from "./server-options.js";
import { CredentialsTls } from "./server-tls.js";

// For the statuses of cancelled calls to leave before their connections are closed.
const FAREWELL_MS = 50;

/** All the interceptors for a connection whose credentials bring some of their own. */
export const interceptorsByPeer = new WeakMap<Peer, readonly ServerInterceptor[]>();

/** The listeners and connections that come of one `bindAsync`, or of one connection injector. */
export class Port {
  readonly credentials: ServerCredentials;
  listening = false;
  readonly #state: ServerState;
  readonly #listeners: Listeners;
  readonly #engine: Engine;
  readonly #addresses: string[] = [];
  #closed = false;

  constructor(state: ServerState, settings: ServerSettings, credentials: ServerCredentials) {
    const tls = credentials._isSecure() ? new CredentialsTls(credentials, state.logger, settings.traceTls) : undefined;
    const own = credentials._getInterceptors?.() ?? [];
    const interceptors = [...own, ...settings.interceptors];
    this.credentials = credentials;
    this.#state = state;
    this.#listeners = state.openListeners({ tls, ageGraceMs: settings.ageGraceMs });
    this.#engine = {
      protocols: ["h2"],
      accept(socket, peer) {
        if (own.length > 0) interceptorsByPeer.set(peer, interceptors);
        return state.engine.accept(socket, peer);
      },
    };
  }

  /** Listens on every address of the target that it can, and returns the port. That of a Unix socket is 1. */
  async bind(target: BindTarget): Promise<number> {
    const addresses = await target.resolve();
    const errors: string[] = [];
    let port: number | undefined;
    for (const address of addresses) {
      try {
        const wanted = "port" in address && address.port === 0 ? { ...address, port: port ?? 0 } : address;
        const bound = await this.#listeners.listen(formatAddress(wanted), this.#engine);
        const place = parseAddress(bound);
        port ??= "port" in place ? place.port : 1;
        this.#addresses.push(bound);
        this.#state.addresses.push(bound);
      } catch (error) {
        errors.push(messageOf((error as Error).cause ?? error));
      }
    }
    if (this.#closed || this.#state.closing) throw new Error("bindAsync operation cancelled by unbind call");
    if (port === undefined)
      throw new Error(`No address added out of total ${addresses.length} resolved errors: [${errors.join()}]`);
    this.listening = true;
    return port;
  }

  injector(): ConnectionInjector {
    const accept = this.#listeners.acceptor("unknown", this.#engine);
    return {
      injectConnection(connection) {
        if (!(connection instanceof Socket))
          throw new TypeError("wirebeat/grpc-js: injectConnection takes a net.Socket, and no other Duplex");
        accept(connection.pause());
      },
      drain: (graceMs) => this.drain(graceMs),
      destroy: () => this.close(),
    };
  }

  /** Asks the present connections to finish, and cancels what they still do after the grace. It goes on listening. */
  drain(graceMs: number): void {
    const { connections } = this.#listeners;
    for (const connection of connections) connection.drain();
    if (graceMs > MAX_TIMER_MS) return;
    clock
      .setTimeout(() => {
        this.#state.dispatch.cancel(new Set(connections));
        for (const connection of connections) connection.cancel();
        clock
          .setTimeout(() => {
            for (const { socket } of connections) socket.destroy();
          }, FAREWELL_MS)
          .unref();
      }, graceMs)
      .unref();
  }

  close(): void {
    const { addresses } = this.#state;
    this.#closed = true;
    this.listening = false;
    for (const address of this.#addresses.splice(0)) addresses.splice(addresses.indexOf(address), 1);
    void this.#state.closeListeners(this.#listeners);
  }
}
