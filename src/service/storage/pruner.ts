import { raiseCounter, readCounter } from "./counters.js";
import type { Database, Reader, Transaction } from "./database.js";
import { WaryClock } from "./wary-clock.js";

export interface Retention {
  readonly maxChanges: number;
  readonly maxAgeMs: number;
}

const PRUNE_ROWS = 5000;

/** Keeps a table with a serial `seq` and a `time` within its retention, by deleting from its start. */
export class Pruner {
  readonly #database: Database;
  readonly #table: string;
  readonly #retention: Retention;
  readonly #clock: WaryClock;

  constructor(database: Database, table: string, retention: Retention) {
    this.#database = database;
    this.#table = table;
    this.#retention = retention;
    this.#clock = new WaryClock(retention.maxAgeMs);
  }

  /** The `seq` of the last row that was deleted, or 0. */
  prunedThrough(reader: Reader = this.#database): Promise<number> {
    return readCounter(reader, `${this.#table}.pruned_through`);
  }

  /**
   * Deletes some of the oldest rows, and returns whether there may be more. `beforeDeleting` runs in the same
   * transaction, with the `seq` of the last row to go.
   */
  async prune(beforeDeleting?: (transaction: Transaction, through: number) => Promise<void>): Promise<boolean> {
    const through = await this.#findDue();
    if (!through) return false;
    await this.#database.write(async (transaction) => {
      await beforeDeleting?.(transaction, through);
      await transaction.run(`DELETE FROM ${this.#table} WHERE seq <= ?`, [through]);
      await raiseCounter(transaction, `${this.#table}.pruned_through`, through);
    });
    return true;
  }

  /**
   * A row that follows a young one is young too, whatever a slow clock wrote on it. A row from the far future says
   * nothing of its age, so it goes with the next one that is old.
   */
  async #findDue(): Promise<number | null | undefined> {
    const { maxChanges, maxAgeMs } = this.#retention;
    const cutoff = this.#clock.now() - maxAgeMs;
    const due = await this.#database.get<{ seq: number | null }>(
      `WITH oldest AS (SELECT seq, time FROM ${this.#table} ORDER BY seq LIMIT ${PRUNE_ROWS})
       SELECT max(seq) AS seq FROM oldest
       WHERE seq <= (SELECT max(seq) FROM ${this.#table}) - ?
          OR (time < ? AND seq < coalesce((SELECT min(seq) FROM oldest WHERE time BETWEEN ? AND ?), seq + 1))`,
      [maxChanges, cutoff, cutoff, Date.now() + maxAgeMs],
    );
    return due?.seq;
  }
}
