import { EventEmitter } from "node:events";
import pg from "pg";
import { messageOf } from "../../core/rpc-error.js";
import type { PostgresHost } from "./postgres-url.js";

/** What connections are for. A migration takes as long as its tables need, so it has no limit on a statement. */
export type Purpose = "serving" | "migrating";

const CONNECT_MS = 3000;
// No statement that serves a call takes nearly this long, so the server or the link is gone.
const QUERY_MS = 15_000;

function settings(purpose: Purpose, scope: "SESSION" | "LOCAL"): string {
  const values = [
    ...(purpose === "serving" ? ["lock_timeout = '3s'"] : ["lock_timeout = '10min'", "statement_timeout = 0"]),
    // A replica that freezes in the middle of a write must not keep the lock.
    "idle_in_transaction_session_timeout = '5s'",
    // Every query is written for an index, and a queue's statistics are out of date within seconds.
    "enable_seqscan = off",
    "enable_bitmapscan = off",
    "jit = off",
  ];
  return `${values.map((value) => `SET ${scope} ${value};`).join(" ")}
    SELECT set_config('synchronous_commit', 'on', ${scope === "LOCAL"}) WHERE current_setting('synchronous_commit') = 'off'`;
}

/** The SQL that every transaction begins with. Behind a pooler it carries our settings, which end with the transaction. */
export function beginOn(client: pg.PoolClient): string {
  return (client as unknown as Connection).begin;
}

/** Whether a statement that is prepared on this connection stays there, and is ours alone. */
export function ownsSession(client: pg.PoolClient): boolean {
  return !(client as unknown as Connection).pooled;
}

/** A pool whose connections each go to the first of `hosts` that takes writes, beginning with the last that did. */
export function createPool(hosts: readonly PostgresHost[], max: number, purpose: Purpose): pg.Pool {
  const types = new pg.TypeOverrides();
  types.setTypeParser(pg.types.builtins.INT8, Number);
  const config: pg.ClientConfig = {
    types,
    connectionTimeoutMillis: CONNECT_MS,
    query_timeout: purpose === "serving" ? QUERY_MS : undefined,
    keepAlive: true,
    keepAliveInitialDelayMillis: QUERY_MS,
    fallback_application_name: "wirebeat",
  };
  const order = [...hosts];
  const pool = new pg.Pool({
    max,
    connectionTimeoutMillis: CONNECT_MS * hosts.length,
    idleTimeoutMillis: 60_000,
    Client: Connection.bind(null, order, config, purpose) as never,
  });
  // A lost connection also fails its query, or is dropped from the pool, and that is where it is handled.
  return pool.on("error", () => {});
}

/** Stands for a client in the pool, because a pg.Client is bound to one host and one way of using TLS. */
class Connection extends EventEmitter {
  begin = "BEGIN ISOLATION LEVEL READ COMMITTED";
  readonly #hosts: PostgresHost[];
  readonly #config: pg.ClientConfig;
  readonly #purpose: Purpose;
  #client!: pg.Client & { processID?: number; _queryable?: boolean };
  /** Whether a pooler stands between, so that the session is shared with strangers and nothing may be left in it. */
  pooled = false;

  constructor(hosts: PostgresHost[], config: pg.ClientConfig, purpose: Purpose) {
    super();
    this.#hosts = hosts;
    this.#config = config;
    this.#purpose = purpose;
    this.on("error", () => {});
  }

  /** The pool reads this to drop a broken connection. */
  get _queryable(): boolean | undefined {
    return this.#client._queryable;
  }

  /** The pool closes this when connecting takes too long. */
  get connection(): pg.Connection {
    return this.#client.connection;
  }

  connect(done: (error?: unknown) => void): void {
    this.#findHost().then(() => done(), done);
  }

  query(query: string | pg.QueryConfig, ...rest: unknown[]): unknown {
    const sent = this.pooled && typeof query === "object" && query.name ? { ...query, name: undefined } : query;
    return Reflect.apply(this.#client.query, this.#client, [sent, ...rest]);
  }

  end(done: () => void): void {
    this.#client.end(done);
  }

  async #findHost(): Promise<void> {
    const hosts = this.#hosts;
    const problems: string[] = [];
    for (const host of [...hosts]) {
      try {
        await this.#dial(host);
        await this.#prepare().catch((error) => this.#client.end().then(() => Promise.reject(error)));
        hosts.unshift(...hosts.splice(hosts.indexOf(host), 1));
        this.#client.on("error", (error) => this.emit("error", error));
        return;
      } catch (error) {
        if (hosts.length === 1) throw error;
        problems.push(`${host.name}: ${messageOf(error) || (error as NodeJS.ErrnoException).code}`);
      }
    }
    throw new Error(problems.join("; "));
  }

  async #dial(host: PostgresHost): Promise<void> {
    const errors: Error[] = [];
    for (const way of host.ways()) {
      this.#client = new pg.Client({ ...this.#config, ...way }).on("error", () => {});
      try {
        await this.#client.connect();
        return;
      } catch (error) {
        this.connection.stream.destroy();
        errors.push(error as Error);
        // The other way is worth trying only if the server answered.
        const { code = "", message } = error as NodeJS.ErrnoException;
        if (!(error instanceof pg.DatabaseError || /SSL|TLS|cert/i.test(`${code} ${message}`))) break;
      }
    }
    // That a server takes only the other way says less than why that way failed.
    throw errors.find(({ message }) => !/does not support SSL|pg_hba\.conf/.test(message)) ?? errors.at(-1);
  }

  async #prepare(): Promise<void> {
    const text = "SELECT pg_backend_pid() AS pid, current_setting('transaction_read_only') AS read_only";
    const [session] = (await this.#client.query({ text, query_timeout: QUERY_MS } as pg.QueryConfig)).rows;
    if (session.read_only === "on" && this.#hosts.length > 1) throw new Error("it is read-only");
    // A pooler greets its clients with a process id of its own making.
    this.pooled = session.pid !== this.#client.processID;
    if (this.pooled) this.begin += `; ${settings(this.#purpose, "LOCAL")}`;
    else await this.#client.query(settings(this.#purpose, "SESSION"));
  }
}
