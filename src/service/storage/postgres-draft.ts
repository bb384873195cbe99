import { setImmediate as nextTurn } from "node:timers/promises";
import type pg from "pg";
import type { Draft, Parameter, RemoteDraft, SqlValue } from "./database.js";
import type { PartLocks } from "./postgres-locks.js";
import { pipeline, type Statement } from "./postgres-pipeline.js";
import { beginOn } from "./postgres-pool.js";

// A draft reads without the lock. Then one message takes the lock, checks that every read still gives the same rows,
// makes the changes and commits. So its effect is that of a write that held the lock throughout, while the lock is
// held only for the time that the database itself needs.
//
// Drafts that collide would go on outdating each other. So a draft that has been outdated, or expects to be, first
// waits for its turn, which is a second lock that it holds from its reads to its commit. Other writers do not ask for it.

type Send = (statements: readonly Statement[]) => Promise<unknown[][]>;
type Work<Result> = (draft: Draft) => Promise<Result>;
type Translate = (error: unknown) => unknown;

const COMMIT: Statement = { sql: "COMMIT" };
// Plain SQL can stop a pipeline only by an error, so a check that fails casts this text to a number.
const OUTDATED = "wirebeat: another writer came first, so this write is tried again; rows: ";
const NOT_A_NUMBER = "22P02";
const LOCK_TIMEOUT = "55P03";
// A writer that takes no turn can outdate one that does. After this many tries, only the write lock will help.
const TRIES = 3;

class PostgresDraft implements Draft, RemoteDraft {
  readonly remote: RemoteDraft = this;
  /** For each read, a statement that fails unless the read would still return the same rows. */
  readonly checks: Statement[] = [];
  readonly changes: Statement[] = [];
  readonly readsBack: Statement[] = [];
  /** The rows of each change and then of each read back, once the changes are made. */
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
    return () => this.#resultOf(index) as Row[];
  }

  readBack<Row>(sql: string, parameters: readonly Parameter[]): () => Row[] {
    const index = this.readsBack.push({ sql, parameters }) - 1;
    return () => this.#resultOf(this.changes.length + index) as Row[];
  }

  #resultOf(index: number): unknown[] | undefined {
    if (!this.results) throw new Error("a draft has no results until it is written");
    return this.results[index];
  }

  /** The reads of one turn of the event loop share a round trip. */
  #gather(): { statements: Statement[]; results: Promise<unknown[][]> } {
    const statements: Statement[] = [];
    this.#idle = Promise.all([this.#idle, nextTurn()]).then(() => {
      this.#gathering = undefined;
      return this.#read(statements);
    });
    return { statements, results: this.#idle as Promise<unknown[][]> };
  }
}

/** The tries of one draft, on one connection. */
class Tries {
  readonly #client: pg.PoolClient;
  readonly #locks: PartLocks;
  readonly #translate: Translate;
  readonly #begin: readonly Statement[];
  /** That of the connection's transaction. */
  #state: "none" | "open" | "failed" = "none";
  /** Whether a lock was not to be had in time, so that further tries are pointless. */
  timedOut = false;

  constructor(client: pg.PoolClient, locks: PartLocks, translate: Translate) {
    this.#client = client;
    this.#locks = locks;
    this.#translate = translate;
    this.#begin = beginOn(client)
      .split(";")
      .map((sql) => ({ sql }));
  }

  /** Undefined, with nothing changed, if another writer came first. */
  async make<Result>(work: Work<Result>, inTurn: boolean): Promise<{ result: Result } | undefined> {
    const draft = new PostgresDraft((reads) => this.#read(reads, inTurn));
    try {
      const result = await work(draft);
      draft.results = await this.#commit(draft);
      return { result };
    } catch (error) {
      if (error instanceof Overtaken) return undefined;
      throw error;
    }
  }

  async rollBack(): Promise<void> {
    await this.#client.query("ROLLBACK").catch((error) => Promise.reject(this.#translate(error)));
  }

  async #read(reads: readonly Statement[], inTurn: boolean): Promise<unknown[][]> {
    const first = [...this.#opening(), ...(inTurn ? [{ sql: this.#locks.turn }] : [])];
    const results = await this.#send([...first, ...reads, ...(inTurn ? [] : [COMMIT])], Infinity);
    this.#state = inTurn ? "open" : "none";
    return results.slice(first.length);
  }

  async #commit({ checks, changes, readsBack }: PostgresDraft): Promise<unknown[][]> {
    const first = [...this.#opening(), { sql: this.#locks.write }, ...checks];
    const after = readsBack.length > 0 ? [...this.#begin, ...readsBack, COMMIT] : [];
    const commitAt = first.length + changes.length;
    const results = await this.#send([...first, ...changes, COMMIT, ...after], commitAt);
    return [...results.slice(first.length, commitAt), ...results.slice(commitAt + 1 + this.#begin.length, -1)];
  }

  #opening(): readonly Statement[] {
    return this.#state === "open" ? [] : this.#state === "failed" ? [{ sql: "ROLLBACK" }, ...this.#begin] : this.#begin;
  }

  /** `commitAt` is the place of the statement from which on the changes may have been made. */
  #send(statements: readonly Statement[], commitAt: number): Promise<unknown[][]> {
    return pipeline(this.#client, statements).catch((error) => {
      if (![NOT_A_NUMBER, LOCK_TIMEOUT].includes(error.code) || error.completed >= commitAt)
        throw this.#translate(error);
      this.#state = "failed";
      this.timedOut = error.code === LOCK_TIMEOUT;
      throw new Overtaken();
    });
  }
}

class Overtaken extends Error {}

/**
 * Releases the client. Returns undefined, having changed nothing, if other writers kept changing what `work` read, or
 * kept a lock for long.
 */
export async function draftWithoutLock<Result>(
  client: pg.PoolClient,
  locks: PartLocks,
  translate: Translate,
  work: Work<Result>,
  contended: boolean,
): Promise<{ result: Result } | undefined> {
  const tries = new Tries(client, locks, translate);
  // After any other failure the connection's state is in doubt.
  let sound = false;
  try {
    let done: { result: Result } | undefined;
    for (let made = 0; !done && !tries.timedOut && made < TRIES; made++)
      done = await tries.make(work, contended || made > 0);
    if (!done) await tries.rollBack();
    sound = true;
    return done;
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
  const statements = [...draft.changes, ...draft.readsBack];
  draft.results = statements.length > 0 ? await send(statements) : [];
  return result;
}
