import { setImmediate as nextTurn } from "node:timers/promises";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import { raiseCounter, readCounter } from "./counters.js";
import type { Database } from "./database.js";

export interface Retention {
  readonly maxChanges: number;
  readonly maxAgeMs: number;
}

const READ_ROWS = 200;
const PRUNE_ROWS = 5000;
// How soon a watcher sees a change that another process made.
const POLL_MS = 200;

/**
 * Reads a table of changes with a serial `seq` and a `time`. Writers never overlap, so `seq` is in commit order.
 * Each watcher reads at its own pace from the table, so a slow one costs no memory.
 */
export class ChangeLog<Row extends { seq: number }> {
  /** Ring it after a commit that added changes. */
  readonly added: Bell = new Bell();
  readonly #database: Database;
  readonly #table: string;
  readonly #retention: Retention;
  readonly #prunedThrough: string;

  constructor(database: Database, table: string, retention: Retention) {
    this.#database = database;
    this.#table = table;
    this.#retention = retention;
    this.#prunedThrough = `${table}.pruned_through`;
  }

  /** The position after the latest change. */
  async head(): Promise<number> {
    const latest = await this.#database.get<{ seq: number | null }>(`SELECT max(seq) AS seq FROM ${this.#table}`);
    return latest?.seq ?? readCounter(this.#database, this.#prunedThrough);
  }

  async *follow(after: number, signal: AbortSignal): AsyncGenerator<Row[], never> {
    let position = after;
    for (;;) {
      signal.throwIfAborted();
      const rows = await this.#database.all<Row>(
        `SELECT * FROM ${this.#table} WHERE seq > ? ORDER BY seq LIMIT ${READ_ROWS}`,
        [position],
      );
      // Read second, so that a prune between the two cannot hide a gap.
      if ((await readCounter(this.#database, this.#prunedThrough)) > position) {
        throw new RpcError(
          Status.RESOURCE_EXHAUSTED,
          "the changes that this watch needs are no longer kept; start a new watch, then list",
        );
      }
      const last = rows.at(-1);
      if (last) {
        position = last.seq;
        yield rows;
        await nextTurn();
      } else {
        await this.added.wait(signal, POLL_MS);
      }
    }
  }

  /** Deletes some of the oldest changes. Returns whether there may be more to delete. */
  async prune(): Promise<boolean> {
    const { maxChanges, maxAgeMs } = this.#retention;
    const oldest = await this.#database.get<{ seq: number | null }>(
      `SELECT max(seq) AS seq FROM (SELECT seq, time FROM ${this.#table} ORDER BY seq LIMIT ${PRUNE_ROWS}) AS oldest
       WHERE seq <= ? OR time < ?`,
      [(await this.head()) - maxChanges, Date.now() - maxAgeMs],
    );
    const through = oldest?.seq;
    if (!through) return false;
    await this.#database.write(async (transaction) => {
      await transaction.run(`DELETE FROM ${this.#table} WHERE seq <= ?`, [through]);
      await raiseCounter(transaction, this.#prunedThrough, through);
    });
    return true;
  }
}
