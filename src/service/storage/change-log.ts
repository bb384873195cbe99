import { createHash } from "node:crypto";
import { setImmediate as nextTurn } from "node:timers/promises";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import { setCounter } from "./counters.js";
import type { Database, Reader } from "./database.js";
import type { Position } from "./position.js";
import { Pruner, type Retention } from "./pruner.js";

const READ_ROWS = 200;
// How soon a watcher sees a change that another process made.
const POLL_MS = 200;

/**
 * Reads a table of changes with a serial `seq` and a `time`. Writers never overlap, so `seq` is in commit order.
 * Each watcher reads at its own pace from the table, so a slow one costs no memory.
 */
export class ChangeLog<Row extends { seq: number; time: number }> {
  /** Ring it after a commit that added changes. */
  readonly added: Bell = new Bell();
  readonly #database: Database;
  readonly #table: string;
  readonly #pruner: Pruner;
  readonly #contentOf: (row: Row) => string | Uint8Array;
  /** The counters that keep the position of the last pruned change, from which a watch can still go on. */
  readonly #edge: readonly [seq: string, digest: string];

  /** `contentOf` gives what, with its time, tells a change from any other. Tokens rest on it, so it must never vary. */
  constructor(database: Database, table: string, retention: Retention, contentOf: (row: Row) => string | Uint8Array) {
    this.#database = database;
    this.#table = table;
    this.#pruner = new Pruner(database, table, retention);
    this.#contentOf = contentOf;
    this.#edge = [`${table}.edge_seq`, `${table}.edge_digest`];
  }

  /** The position after the latest change. */
  async head(): Promise<Position> {
    const latest = await this.#database.get<Row>(`SELECT * FROM ${this.#table} ORDER BY seq DESC LIMIT 1`);
    if (latest) return this.after(latest);
    const seq = await this.#pruner.prunedThrough();
    return { seq, digest: await this.#prunedDigest(seq) };
  }

  after(row: Row): Position {
    const digest = createHash("sha256").update(`${row.time} `).update(this.#contentOf(row)).digest().readUIntBE(0, 6);
    return { seq: row.seq, digest };
  }

  /** Whether a position is from a history that this database does not have, as after a restore. */
  async isForeign({ seq, digest }: Position): Promise<boolean> {
    if (digest === undefined) return seq > (await this.head()).seq;
    const row = await this.#find(this.#database, seq);
    if (row) return this.after(row).digest !== digest;
    if (seq > (await this.#pruner.prunedThrough())) return true;
    return ((await this.#prunedDigest(seq)) ?? digest) !== digest;
  }

  async *follow(start: Position, signal: AbortSignal): AsyncGenerator<Row[], never> {
    let position = start;
    for (;;) {
      signal.throwIfAborted();
      // The last change is read again, since the database may be restored, or fail over, between two reads.
      const rows = await this.#database.all<Row>(
        `SELECT * FROM ${this.#table} WHERE seq >= ? ORDER BY seq LIMIT ${READ_ROWS}`,
        [position.seq],
      );
      const known = rows[0]?.seq === position.seq ? rows.shift() : undefined;
      if (!(await this.#continues(position, known))) {
        throw new RpcError(
          Status.RESOURCE_EXHAUSTED,
          "the changes that this watch needs are no longer kept; start a new watch, then list",
        );
      }
      const last = rows.at(-1);
      if (last) {
        position = this.after(last);
        yield rows;
        await nextTurn();
      } else {
        await this.added.wait(signal, POLL_MS);
      }
    }
  }

  /** Deletes some of the oldest changes. Returns whether there may be more to delete. */
  prune(): Promise<boolean> {
    return this.#pruner.prune(async (transaction, through) => {
      const last = await this.#find(transaction, through);
      if (!last) return;
      await setCounter(transaction, this.#edge[0], through);
      await setCounter(transaction, this.#edge[1], this.after(last).digest as number);
    });
  }

  /** Whether nothing is missing between a position and the rows just read. `row` is its own, if that was among them. */
  async #continues(position: Position, row: Row | undefined): Promise<boolean> {
    if (row) return position.digest === undefined || position.digest === this.after(row).digest;
    // Read after the rows, so that a prune between the two cannot hide a gap.
    return (await this.#pruner.prunedThrough()) <= position.seq && !(await this.isForeign(position));
  }

  #find(reader: Reader, seq: number): Promise<Row | undefined> {
    return reader.get(`SELECT * FROM ${this.#table} WHERE seq = ?`, [seq]);
  }

  /** Undefined unless `seq` is the last pruned change. Version 1 prunes without keeping a digest. */
  async #prunedDigest(seq: number): Promise<number | undefined> {
    const kept = await this.#database.get<{ value: number }>(
      "SELECT value FROM counters WHERE (SELECT value FROM counters WHERE name = ?) = ? AND name = ?",
      [this.#edge[0], seq, this.#edge[1]],
    );
    return kept?.value;
  }
}
