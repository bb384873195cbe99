import type { Socket } from "node:net";
import { nextTurn } from "../../core/clock.js";
import { Budget } from "../../wire/budget.js";
import { explainFailure } from "../connect-failures.js";
import type {
  ClientStream,
  Connection,
  ConnectionEvents,
  ConnectionSettings,
  Connector,
  StreamListener,
  StreamRequest,
} from "../connection.js";
import type { Endpoint } from "../targets.js";
import { dial } from "./dial.js";
import { ClientSession } from "./session.js";

/** Responses that nobody has read yet, on all of a channel's connections. Near it, servers are slowed. */
const MAX_BUFFERED_BYTES = 256 * 1024 * 1024;

/** Aborting the signal destroys the socket at any time. */
export type Dialler = (endpoint: Endpoint, signal: AbortSignal) => Promise<Socket>;

/** Connections on our own HTTP/2. */
export function socketConnector(
  settings: ConnectionSettings,
  dialler: Dialler = (endpoint, signal) => dial(endpoint, settings.tls, signal),
): Connector {
  const budget = new Budget(MAX_BUFFERED_BYTES);
  return (endpoint, events) => new SocketConnection(endpoint, events, settings, budget, dialler);
}

/** A socket from its dialling on, and the session on it once there is one. */
class SocketConnection implements Connection {
  readonly canWatch = true;
  readonly #ending = new AbortController();
  #session: ClientSession | undefined;

  constructor(
    endpoint: Endpoint,
    events: ConnectionEvents,
    settings: ConnectionSettings,
    budget: Budget,
    dialler: Dialler,
  ) {
    const { signal } = this.#ending;
    const fail = (error: unknown): void => {
      this.#ending.abort();
      events.onClosed(explainFailure(error, endpoint.secure ? settings.tls : undefined));
    };
    dialler(endpoint, signal)
      .then((socket) => {
        if (socket.destroyed || signal.aborted) fail(socket.errored ?? undefined);
        else this.#session = new ClientSession(socket, endpoint, events, settings, budget.open());
      })
      .catch(fail);
  }

  get freeSlots(): number {
    return this.#session?.freeSlots ?? 0;
  }

  get heard(): number {
    return this.#session?.reads ?? 0;
  }

  get unconfirmedBytes(): number {
    return this.#session?.unconfirmedBytes ?? 0;
  }

  open(request: StreamRequest, listener: StreamListener): ClientStream {
    return (this.#session as ClientSession).open(request, listener);
  }

  probe(): boolean {
    this.#session?.probe();
    return true;
  }

  review(): void {
    this.#session?.review();
  }

  strand(): void {
    this.#session?.strand();
  }

  retire(): void {
    this.#session?.retire();
  }

  async destroy(reason: string): Promise<void> {
    this.#session?.abandon(reason);
    // Cancellations go out in the first turn, the socket is destroyed in the second, and it closes in the third.
    if (this.#session) await nextTurn();
    this.#ending.abort();
    await nextTurn();
    await nextTurn();
  }
}
