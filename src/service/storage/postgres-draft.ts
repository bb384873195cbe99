import { setImmediate as nextTurn } from "node:timers/promises";
import type pg from "pg";
import type { Draft, Parameter, RemoteDraft, SqlValue } from "./database.js";
import { pipeline, type Statement } from "./postgres-pipeline.js";
import { beginOn } from "./postgres-pool.js";

// A draft reads without the lock. Then one message takes the lock, checks that every read still gives the same rows,
// makes the changes and commits. So its effect is that of a write that held the lock throughout, while the lock is
// held only for the time that the database itself needs.

type Send = (statements: readonly Statement[]) => Promise<unknown[][]>;
type Work<Result> = (draft: Draft) => Promise<Result>;
type Translate = (error: unknown) => unknown;

const COMMIT: Statement = { sql: "COMMIT" };
// Plain SQL can stop a pipeline only by an error, so a check that fails casts this text to a number.
const OUTDATED = "wirebeat: another writer came first, so this write is tried again; rows: ";
const LOCK_TIMEOUT = "55P03";

class PostgresDraft implements Draft, RemoteDraft {
  readonly remote: RemoteDraft = this;
  /** For each read, a statement that fails unless the read would still return the same rows. */
  readonly checks: Statement[] = [];
  readonly changes: Statement[] = [];
  /** The rows of each change, once they are made. */
  results: unknown[][] | undefined;
  readonly #read: Send;
  #gathering: { statements: Statement[]; results: Promise<unknown[][]> } | undefined;
  #idle: Promise<unknown> = Promise.resolve();

  constructor(read: Send) {
    this.#read = read;
  }

  async all<Row>(sql: string, parameters: readonly Parameter[] = []): Promise<Row[]> {
    if (this.changes.length > 0) throw new Error("a draft cannot read after it has made a change");
    this.#gathering ??= this.#gather();
    const { statements, results } = this.#gathering;
    const index = statements.push({ sql: `SELECT *, seen::text AS as_seen FROM (${sql}) AS seen`, parameters }) - 1;
    const rows = (await results)[index] as (Row & { as_seen: string })[];
    this.checks.push({
      sql: `SELECT CASE WHEN count(*) <> ? OR bool_or(seen::text NOT IN (SELECT unnest(?::text[])))
            THEN ('${OUTDATED}' || count(*))::integer END FROM (${sql}) AS seen`,
      parameters: [rows.length, rows.map((row) => row.as_seen), ...parameters],
    });
    return rows;
  }

  async get<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row | undefined> {
    return (await this.all<Row>(sql, parameters))[0];
  }

  async run(sql: string, parameters: readonly SqlValue[] = []): Promise<void> {
    this.changes.push({ sql, parameters });
  }

  change<Row>(sql: string, parameters: readonly Parameter[]): () => Row[] {
    const index = this.changes.push({ sql, parameters }) - 1;
    return () => {
      if (!this.results) throw new Error("a draft has no results until it is written");
      return this.results[index] as Row[];
    };
  }

  /** The reads of one turn share a round trip. */
  #gather(): { statements: Statement[]; results: Promise<unknown[][]> } {
    const statements: Statement[] = [];
    this.#idle = Promise.all([this.#idle, nextTurn()]).then(() => {
      this.#gathering = undefined;
      return this.#read(statements);
    });
    return { statements, results: this.#idle as Promise<unknown[][]> };
  }
}

/**
 * Releases the client. Returns undefined, having changed nothing, if another writer changed what `work` read or
 * kept the lock for long.
 */
export async function draftWithoutLock<Result>(
  client: pg.PoolClient,
  lock: string,
  translate: Translate,
  work: Work<Result>,
): Promise<{ result: Result } | undefined> {
  const begin = beginOn(client)
    .split(";")
    .map((sql) => ({ sql }));
  const transact = async (first: readonly Statement[], statements: readonly Statement[]): Promise<unknown[][]> =>
    (await pipeline(client, [...begin, ...first, ...statements, COMMIT])).slice(begin.length + first.length, -1);
  const fail = (error: unknown): Promise<never> => Promise.reject(translate(error));
  // After any other failure the connection's state is in doubt, and its server may no longer be the primary.
  let sound = false;
  try {
    const draft = new PostgresDraft((reads) => transact([], reads).catch(fail));
    const result = await work(draft);
    draft.results = await transact([{ sql: lock }, ...draft.checks], draft.changes).catch(async (error) => {
      if (error.code !== LOCK_TIMEOUT && !String(error.message).includes(OUTDATED)) return fail(error);
      await client.query("ROLLBACK").catch(fail);
      return undefined;
    });
    sound = true;
    return draft.results && { result };
  } finally {
    client.release(!sound);
  }
}

/** For a client whose transaction holds the lock, so that nothing needs checking. */
export async function draftUnderLock<Result>(
  client: pg.PoolClient,
  translate: Translate,
  work: Work<Result>,
): Promise<Result> {
  const send: Send = (statements) => pipeline(client, statements).catch((error) => Promise.reject(translate(error)));
  const draft = new PostgresDraft(send);
  const result = await work(draft);
  draft.results = draft.changes.length > 0 ? await send(draft.changes) : [];
  return result;
}
