import { EventEmitter } from "node:events";
import pg from "pg";
import type { Primary } from "./postgres-primary.js";

/** What connections are for. A migration takes as long as its tables need, so it has no limit on a statement. */
export type Purpose = "serving" | "migrating";

// No statement that serves a call takes nearly this long, so the server or the link is gone.
const QUERY_MS = 15_000;

function settings(purpose: Purpose, scope: "SESSION" | "LOCAL"): string {
  const values = [
    ...(purpose === "serving" ? ["lock_timeout = '3s'"] : ["lock_timeout = '10min'", "statement_timeout = 0"]),
    // A replica that freezes between statements must not keep the lock. Within one, the other replicas' monitors see to it.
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

export function createPool(primary: Primary, max: number, purpose: Purpose): pg.Pool {
  const pool = new pg.Pool({
    max,
    connectionTimeoutMillis: primary.connectMs,
    idleTimeoutMillis: 60_000,
    Client: Connection.bind(null, primary, purpose) as never,
  });
  // A lost connection also fails its query, or is dropped from the pool, and that is where it is handled.
  return pool.on("error", () => {});
}

/** Stands for a client in the pool, because a pg.Client is bound to one host and one way of using TLS. */
class Connection extends EventEmitter {
  begin = "BEGIN ISOLATION LEVEL READ COMMITTED";
  pooled = false;
  readonly #primary: Primary;
  readonly #purpose: Purpose;
  #client!: pg.Client & { _queryable?: boolean };

  constructor(primary: Primary, purpose: Purpose) {
    super();
    this.#primary = primary;
    this.#purpose = purpose;
    this.on("error", () => {});
  }

  /** The pool reads this to drop a broken connection. */
  get _queryable(): boolean | undefined {
    return this.#client._queryable;
  }

  /** Keeps the pool from giving up on a search for the primary, each step of which has a time limit of its own. */
  isConnected(): boolean {
    return true;
  }

  connect(done: (error?: unknown) => void): void {
    this.#open().then(() => done(), done);
  }

  query(query: string | pg.QueryConfig, ...rest: unknown[]): unknown {
    const sent = this.pooled && typeof query === "object" && query.name ? { ...query, name: undefined } : query;
    return Reflect.apply(this.#client.query, this.#client, [sent, ...rest]);
  }

  end(done: () => void): void {
    this.#client.end(done);
  }

  async #open(): Promise<void> {
    const { client, pooled } = await this.#primary.connect(this.#purpose === "serving" ? QUERY_MS : undefined);
    this.#client = client.on("error", (error) => this.emit("error", error));
    this.pooled = pooled;
    if (pooled) {
      this.begin += `; ${settings(this.#purpose, "LOCAL")}`;
      return;
    }
    try {
      await client.query({ text: settings(this.#purpose, "SESSION"), query_timeout: QUERY_MS } as pg.QueryConfig);
    } catch (error) {
      void client.end();
      throw error;
    }
  }
}
