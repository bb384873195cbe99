import { randomBytes, randomUUID } from "node:crypto";
import type pg from "pg";
import { databaseFull } from "./database.js";
import type { DiskSpace } from "./disk-space.js";
import { pipeline } from "./postgres-pipeline.js";

const DISK_FULL = "53100";
const TRIAL_MS = 5000;
// More than the scraps that are left in the pages of a full disk.
const TRIAL_BYTES = 256 * 1024;

/**
 * PostgreSQL does not tell its clients how much disk is free, so this learns of a full one from the writes that fail.
 * A replica that is not ready gets no further writes, so it makes trial ones until there is space again.
 */
export class PostgresDiskSpace implements DiskSpace {
  readonly #pool: pg.Pool;
  /** Undefined unless the disk is full. */
  #nextTrialAt: number | undefined;

  constructor(pool: pg.Pool) {
    this.#pool = pool;
  }

  has(): boolean {
    return true;
  }

  admit<Result>(_bytes: number, write: () => Promise<Result>): Promise<Result> {
    return write();
  }

  /** Takes note of why a write failed, and throws that on. */
  readonly failed = (error: unknown): never => {
    const { cause } = error as { cause?: { code?: unknown } };
    if (cause?.code === DISK_FULL) this.#nextTrialAt = performance.now() + TRIAL_MS;
    throw error;
  };

  check(): void {
    if (this.#nextTrialAt !== undefined) throw databaseFull(new Error("PostgreSQL's disk is full; add space"));
  }

  /** Makes a trial write if one is due, and undoes it. */
  async reconsider(): Promise<void> {
    if (performance.now() < (this.#nextTrialAt ?? Infinity)) return;
    this.#nextTrialAt = performance.now() + TRIAL_MS;
    const client = await this.#pool.connect();
    const insert = {
      sql: "INSERT INTO secrets (name, value) VALUES (?, ?)",
      parameters: [randomUUID(), randomBytes(TRIAL_BYTES)],
    };
    await pipeline(client, [{ sql: "BEGIN" }, insert, { sql: "ROLLBACK" }]).finally(() => client.release(true));
    this.#nextTrialAt = undefined;
  }
}
