import { databaseFull } from "./database.js";
import type { DiskSpace } from "./disk-space.js";

const DISK_FULL = "53100";
// A replica that is not ready gets no writes by which to learn that there is space again, so it forgets after this long.
const REMEMBER_MS = 5000;

/** PostgreSQL does not tell its clients how much disk is free, so this learns of a full one from the writes that fail. */
export class PostgresDiskSpace implements DiskSpace {
  #fullUntil = 0;

  has(): boolean {
    return true;
  }

  async admit<Result>(_bytes: number, write: () => Promise<Result>): Promise<Result> {
    try {
      return await write();
    } catch (error) {
      const { cause } = error as { cause?: { code?: unknown } };
      if (cause?.code === DISK_FULL) this.#fullUntil = performance.now() + REMEMBER_MS;
      throw error;
    }
  }

  check(): void {
    if (performance.now() < this.#fullUntil) throw databaseFull(new Error("PostgreSQL's disk is full; add space"));
  }
}
