import { statfsSync, statSync } from "node:fs";
import { databaseFull } from "./database.js";
import { type DiskSpace, diskFull } from "./disk-space.js";
import type { SqliteConnection } from "./sqlite-driver.js";

const MIB = 2 ** 20;
// Other programs use the volume too, so a measurement is trusted for this long.
const MEASURE_MS = 250;
const MIN_WORKING_BYTES = 256 * 1024;

/** Undefined where the volume does not say, or the file is gone, which the next write reports. */
function readVolume(path: string): { size: number; free: number } | undefined {
  try {
    const { bsize, blocks, bavail } = statfsSync(path);
    return blocks > 0 ? { size: blocks * bsize, free: bavail * bsize } : undefined;
  } catch {
    return undefined;
  }
}

/** An eighth of the volume, from 8 to 128 MiB, and never more than half of it. */
function reserveOf(volumeBytes: number): number {
  return Math.min(Math.max(volumeBytes / 8, 8 * MIB), 128 * MIB, volumeBytes / 2);
}

function sizeOf(path: string): number {
  return statSync(path, { throwIfNoEntry: false })?.size ?? 0;
}

/** Keeps a reserve on a SQLite file's volume. Even a delete is first written to the log, and so needs free space. */
export class SqliteDiskSpace implements DiskSpace {
  readonly #path: string;
  readonly #writer: SqliteConnection;
  readonly #reader: SqliteConnection;
  /** Admitted, and not yet written. */
  #underWay = 0;
  /** The largest intake that would leave the reserve. */
  #left = 0;
  /** What may be admitted without measuring again. */
  #allowance = 0;
  #staleAt = 0;

  /** It also sizes the writer's log to fit in the reserve. */
  constructor(path: string, writer: SqliteConnection, reader: SqliteConnection) {
    this.#path = path;
    this.#writer = writer;
    this.#reader = reader;
    const reserve = reserveOf(readVolume(path)?.size ?? Infinity);
    const pageBytes = writer.pragma("page_size", { simple: true }) as number;
    writer.pragma(`journal_size_limit = ${Math.ceil(reserve / 2)}`);
    writer.pragma(`wal_autocheckpoint = ${Math.min(Math.ceil(reserve / 8 / pageBytes), 1000)}`);
  }

  has(bytes: number): boolean {
    if (performance.now() >= this.#staleAt) this.#refresh();
    return bytes <= this.#left;
  }

  async admit<Result>(bytes: number, write: () => Promise<Result>): Promise<Result> {
    if (bytes > this.#allowance || !this.has(bytes)) this.#refresh();
    if (bytes > this.#left) throw diskFull();
    this.#left -= bytes;
    this.#allowance -= bytes;
    this.#underWay += bytes;
    try {
      return await write();
    } finally {
      this.#underWay -= bytes;
    }
  }

  check(): void {
    const volume = readVolume(this.#path);
    if (!volume || volume.free >= MIN_WORKING_BYTES) return;
    // One large transaction can swell the log. Later writes would trim it, but a server that is not ready gets none.
    if (sizeOf(`${this.#path}-wal`) > reserveOf(volume.size) / 2 && !this.#writer.inTransaction) {
      this.#writer.pragma("wal_checkpoint(TRUNCATE)");
    }
    const free = readVolume(this.#path)?.free ?? Infinity;
    if (free < MIN_WORKING_BYTES) throw databaseFull(new Error(`the volume of ${this.#path} is full; free some space`));
  }

  #refresh(): void {
    const { most, reserve } = this.#measure();
    this.#left = most - this.#underWay;
    // Kept small, since other processes that serve this file are spending the same space.
    this.#allowance = reserve / 32;
    this.#staleAt = performance.now() + MEASURE_MS;
  }

  /** `most` is the largest intake that leaves the reserve. */
  #measure(): { most: number; reserve: number } {
    const volume = readVolume(this.#path);
    const reserve = reserveOf(volume?.size ?? Infinity);
    const pages = volume && this.#readPages();
    if (!volume || !pages) return { most: Infinity, reserve };
    // Pages that are only in the log will be copied to the file, while the log's own space is used over and over.
    const owed = Math.max(pages.all - sizeOf(this.#path), 0);
    const spare = volume.free - owed + Math.min(sizeOf(`${this.#path}-wal`), reserve / 2) - reserve;
    // New data takes its size twice, in the log and in the file. The file never shrinks, so what fits in its free pages
    // may dip into the reserve, or a database that had been emptied could go on refusing.
    return { most: Math.max(spare / 2, Math.min(pages.free, spare + reserve / 4)), reserve };
  }

  /** In bytes. Undefined if the database cannot be read, which the write then reports. */
  #readPages(): { all: number; free: number } | undefined {
    try {
      const read = (name: string): number => this.#reader.pragma(name, { simple: true }) as number;
      const pageBytes = read("page_size");
      return { all: read("page_count") * pageBytes, free: read("freelist_count") * pageBytes };
    } catch {
      return undefined;
    }
  }
}
