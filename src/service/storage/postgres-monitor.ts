import type pg from "pg";
import type { Logger } from "../../core/logger.js";
import { PeriodicTask } from "./periodic-task.js";
import { LOCK_CLASS } from "./postgres-locks.js";
import { type Primary, SERVER_STATE, type ServerState } from "./postgres-primary.js";

interface Holder {
  /** That of a part's lock, or null for a lock that keeps writers from a table. */
  readonly key: number | null;
  readonly pid: number | null;
  /** Changes with each statement of the holder. For another role's session, it changes with each transaction. */
  readonly progress: string;
}

interface View extends ServerState {
  readonly contended: boolean;
  readonly holders: readonly Holder[];
}

const LOOK_MS = 1000;
const ANSWER_MS = 3000;
// Only a new session shows that a name now leads elsewhere, or that a database has been made read-only.
const SCOUT_MS = 5000;
// With the time until the next look, this makes the 5 seconds that the server itself allows between statements.
const FROZEN_SECONDS = 4;
// Longer than a frozen replica can keep a lock.
const STUCK_MS = 7000;

const OUR_LOCK = `locktype = 'advisory' AND classid = ${LOCK_CLASS} AND objsubid = 2`;
// A Wirebeat session that we may end, and for which the server has been waiting in the middle of a statement. None of
// the server's timeouts covers that wait. One that is idle is either covered, or somebody's psql.
const FROZEN = `SELECT pid FROM pg_stat_activity
  WHERE datname = current_database() AND state_change < clock_timestamp() - interval '${FROZEN_SECONDS} s'
    AND (wait_event = 'ClientWrite' OR (wait_event = 'ClientRead' AND state = 'active'))
    AND (pg_has_role(usesysid, 'USAGE') OR pg_has_role('pg_signal_backend', 'USAGE'))
    AND (application_name = current_setting('application_name') OR pid IN (SELECT pid FROM locks WHERE granted AND ${OUR_LOCK}))`;
const LOCKS = "WITH locks AS MATERIALIZED (SELECT * FROM pg_locks)";
// A frozen holder is left out, since it is ended as soon as anyone waits for it.
const LOOK = `${LOCKS} SELECT ${SERVER_STATE}, EXISTS (SELECT FROM locks WHERE NOT granted) AS contended, (
    SELECT coalesce(json_agg(json_build_object(
      'key', objid::bigint, 'pid', pid, 'progress', concat_ws(' ', virtualtransaction, state_change))), '[]')
    FROM locks LEFT JOIN pg_stat_activity USING (pid)
    WHERE granted AND database = (SELECT oid FROM pg_database WHERE datname = current_database())
      AND (${OUR_LOCK} OR mode IN ('ShareLock', 'ShareRowExclusiveLock', 'ExclusiveLock', 'AccessExclusiveLock')
        AND EXISTS (SELECT FROM pg_class WHERE oid = relation AND relkind = 'r' AND pg_table_is_visible(oid)))
      AND coalesce(pid, 0) NOT IN (${FROZEN})
  ) AS holders`;
const END_FROZEN = `${LOCKS} SELECT pid, pg_terminate_backend(pid) FROM (${FROZEN}) AS frozen
  WHERE pid IN (SELECT unnest(pg_blocking_pids(pid)) FROM locks WHERE NOT granted)`;

/**
 * Looks at the server every second, on a connection of its own. It tells the `Primary` what it finds, ends the sessions
 * of frozen replicas that keep anyone waiting, and knows whether a write could succeed.
 */
export class PostgresMonitor {
  readonly #primary: Primary;
  readonly #logger: Logger;
  readonly #tasks: readonly PeriodicTask[];
  #client: pg.Client | undefined;
  /** The latest look. It serves all who ask while it runs, and for a moment after. */
  #latest: { view: Promise<View>; endedAt: number } | undefined;
  /** When each holder's progress was first seen. */
  #since = new Map<string, number>();

  constructor(primary: Primary, logger: Logger) {
    this.#primary = primary;
    this.#logger = logger;
    // Health reports the failures that matter.
    const quietly = (name: string, ms: number, step: () => Promise<unknown>): PeriodicTask =>
      new PeriodicTask(name, ms, logger, () => step().catch(() => {}));
    this.#tasks = [
      quietly("watching PostgreSQL", LOOK_MS, () => this.#look(0)),
      quietly("looking for the primary", SCOUT_MS, async () => void (await primary.connect(ANSWER_MS)).client.end()),
    ];
  }

  /** Rejects unless the server takes writes, and whoever holds this lock or a table is making progress. */
  async check(lockKey: number): Promise<void> {
    const { read_only, holders } = await this.#look(LOOK_MS / 2);
    if (read_only) throw new Error("PostgreSQL is read-only");
    const cutoff = performance.now() - STUCK_MS;
    const stuck = holders.find(
      ({ key, progress }) => (key ?? lockKey) === lockKey && (this.#since.get(progress) ?? Infinity) < cutoff,
    );
    if (stuck)
      throw new Error(`PostgreSQL's process ${stuck.pid} holds a lock that writes need, and makes no progress`);
  }

  /** Resolves once nothing is under way, which closing the `Primary` hastens. */
  async close(): Promise<void> {
    this.#hangUp();
    await Promise.all(this.#tasks.map((task) => task.stop()));
  }

  #look(maxAgeMs: number): Promise<View> {
    if (this.#latest && performance.now() < this.#latest.endedAt + maxAgeMs) return this.#latest.view;
    const view = this.#lookNow().finally(() => {
      latest.endedAt = performance.now();
    });
    const latest = { view, endedAt: Infinity };
    this.#latest = latest;
    return view;
  }

  async #lookNow(): Promise<View> {
    try {
      const client = this.#client ?? (await this.#connect());
      const [view] = (await client.query({ text: LOOK, query_timeout: ANSWER_MS } as pg.QueryConfig)).rows as [View];
      this.#primary.found(view);
      const now = performance.now();
      this.#since = new Map(view.holders.map(({ progress }) => [progress, this.#since.get(progress) ?? now]));
      // The next look then searches for the primary anew.
      if (view.read_only) this.#hangUp();
      else if (view.contended) await this.#endFrozen(client);
      return view;
    } catch (error) {
      this.#hangUp();
      throw error;
    }
  }

  async #connect(): Promise<pg.Client> {
    const { client } = await this.#primary.connect(ANSWER_MS);
    this.#client = client.once("end", () => {
      if (this.#client === client) this.#client = undefined;
    });
    return client;
  }

  async #endFrozen(client: pg.Client): Promise<void> {
    for (const { pid } of (await client.query(END_FROZEN)).rows)
      this.#logger.warn({ pid }, "ended a PostgreSQL session that held a lock while its replica was not responding");
  }

  #hangUp(): void {
    void this.#client?.end();
    this.#client = undefined;
  }
}
