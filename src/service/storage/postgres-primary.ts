import type pg from "pg";
import type { Logger } from "../../core/logger.js";
import { type PostgresHost, problemOf } from "./postgres-hosts.js";

/** What a session says of its server. */
export interface ServerState {
  /** When it started, which tells servers apart even behind one name or one pooler. */
  readonly server: string;
  readonly read_only: boolean;
}

export interface Session {
  readonly client: pg.Client;
  /** Whether a pooler stands between, so that the session is shared with strangers and nothing may be left in it. */
  readonly pooled: boolean;
}

/** The columns of a `ServerState`. */
export const SERVER_STATE = `extract(epoch FROM pg_postmaster_start_time())::text AS server,
  current_setting('transaction_read_only') = 'on' AS read_only`;

/**
 * Makes all of a process's connections, and keeps them on one server. Whenever any of them finds another server, or
 * finds that this one has begun or ceased to take writes, all that were made before are closed.
 */
export class Primary {
  /** The last that took writes is first. */
  readonly #hosts: PostgresHost[];
  readonly #logger: Logger;
  /** Each with whether it has reached the server, or is still on its way. */
  readonly #clients = new Map<pg.Client, boolean>();
  #state: ServerState | undefined;
  #closed = false;

  constructor(hosts: readonly PostgresHost[], logger: Logger) {
    this.#hosts = [...hosts];
    this.#logger = logger;
  }

  /** How long a search through all the hosts may take. */
  get connectMs(): number {
    return this.#hosts.reduce((sum, { connectMs }) => sum + connectMs, 0);
  }

  /** Goes to the first host that takes writes. A lone host is used even if it does not. */
  async connect(queryMs: number | undefined): Promise<Session> {
    const hosts = this.#hosts;
    const problems: string[] = [];
    for (const host of [...hosts]) {
      try {
        const session = await this.#greet(await host.connect(queryMs, (client) => this.#track(client)), host);
        hosts.unshift(...hosts.splice(hosts.indexOf(host), 1));
        return session;
      } catch (error) {
        if (hosts.length === 1) throw error;
        problems.push(`${host.name}: ${problemOf(error)}`);
      }
    }
    throw new Error(problems.join("; "));
  }

  /** Takes note of what a session has just said. */
  found(state: ServerState): void {
    const { server, read_only: readOnly } = state;
    if (server === this.#state?.server && readOnly === this.#state.read_only) return;
    if (this.#state)
      this.#logger.info({ readOnly }, "the PostgreSQL server has changed, so all connections are renewed");
    this.#state = state;
    for (const [client, connected] of this.#clients) if (connected) client.connection.stream.destroy();
  }

  /** Cuts every connection that is left, and makes no more. */
  close(): void {
    this.#closed = true;
    for (const client of this.#clients.keys()) client.connection.stream.destroy();
  }

  #track(client: pg.Client): void {
    if (this.#closed) throw new Error("it is closed");
    this.#clients.set(client, false);
    client.once("end", () => this.#clients.delete(client));
  }

  async #greet(client: pg.Client & { processID?: number }, host: PostgresHost): Promise<Session> {
    try {
      const greeting = { text: `SELECT pg_backend_pid() AS pid, ${SERVER_STATE}`, query_timeout: 2 * host.connectMs };
      const [state] = (await client.query(greeting)).rows as [ServerState & { pid: number }];
      const usable = !state.read_only || this.#hosts.length === 1;
      if (usable || state.server === this.#state?.server) this.found(state);
      if (!usable) throw new Error("it is read-only");
      if (this.#clients.has(client)) this.#clients.set(client, true);
      // A pooler greets its clients with a process id of its own making.
      return { client, pooled: state.pid !== client.processID };
    } catch (error) {
      void client.end();
      throw error;
    }
  }
}
