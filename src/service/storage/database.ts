import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { DiskSpace } from "./disk-space.js";

export type SqlValue = string | number | Uint8Array | null;

/** Queries are SQL that SQLite and PostgreSQL both run, with `?` for parameters. Each text is prepared once. */
export interface Reader {
  all<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row[]>;
  get<Row>(sql: string, parameters?: readonly SqlValue[]): Promise<Row | undefined>;
}

/**
 * What a write works on. It makes all of its reads before its first `run`, and learns nothing from a `run`, so its
 * changes can be held back and sent together.
 */
export interface Draft extends Reader {
  run(sql: string, parameters?: readonly SqlValue[]): Promise<unknown>;
  /** Present on PostgreSQL, where changes are held back. */
  readonly remote?: RemoteDraft;
}

export type Parameter = SqlValue | readonly SqlValue[];

/** The same draft, for PostgreSQL's own SQL, in which a parameter may be an array. */
export interface RemoteDraft {
  all<Row>(sql: string, parameters: readonly Parameter[]): Promise<Row[]>;
  /** Like `run`. The function gives the statement's rows, once the write has resolved. */
  change<Row>(sql: string, parameters: readonly Parameter[]): () => Row[];
  /**
   * A read that follows the changes in the same round trip, but after the lock is released, for rows too large to send
   * under it. It may see later writes too.
   */
  readBack<Row>(sql: string, parameters: readonly Parameter[]): () => Row[];
}

/** Makes reads that do not depend on each other, in one round trip where the reader is a remote draft. */
export async function readTogether<Results extends unknown[]>(
  reader: Pick<Draft, "all" | "remote">,
  ...reads: { [Index in keyof Results]: () => Promise<Results[Index]> }
): Promise<Results> {
  if (reader.remote) return Promise.all(reads.map((read) => read())) as Promise<Results>;
  const results: unknown[] = [];
  for (const read of reads) results.push(await read());
  return results as Results;
}

export interface Transaction extends Draft {
  /** Returns the number of rows changed. */
  run(sql: string, parameters?: readonly SqlValue[]): Promise<number>;
  /** Runs `work` as a part of this write, in as few round trips as a draft takes. */
  draft<Result>(work: (draft: Draft) => Promise<Result>): Promise<Result>;
  /**
   * Says that the write changes or copies rows of these sizes. SQLite writes all of such a row to its log, even on a
   * disk that is down to its reserve, so few of them may share a commit.
   */
  rewrites(rows: readonly { size: number }[]): void;
}

/** The column types that the two databases spell differently. */
export interface ColumnTypes {
  /** A primary key that only grows, though it may skip numbers. */
  readonly serial: string;
  readonly bytes: string;
  /** Text that sorts by its UTF-8 bytes. */
  readonly key: string;
}

/** Reads see only what is committed. A fault of the database itself is an RpcError, usually UNAVAILABLE. */
export interface Database extends Reader {
  readonly types: ColumnTypes;
  /** Whether every statement costs a round trip, and so whether its drafts are remote ones. */
  readonly isRemote: boolean;
  /** All the parts share one. */
  readonly diskSpace: DiskSpace;
  /**
   * Runs `work` with no other writer, in this process or any other, and resolves once it is on disk. Writes that wait
   * together share a commit. One that throws is undone without harming the others.
   */
  write<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result>;
  /**
   * Has the effect of `write`, but keeps other writers waiting for no round trip. `work` may run beside them, and is
   * run again if they change what it read, so it must have no effect outside its draft. No read may return two equal
   * rows, and their order must not matter. Drafts that are `contended` expect to collide, and take turns instead.
   */
  draft<Result>(work: (draft: Draft) => Promise<Result>, options?: { contended: boolean }): Promise<Result>;
  /**
   * The same database, for writes that touch only one part's rows. Where the database allows it, they are kept
   * apart only from each other, and run beside those of other parts.
   */
  part(name: string): Database;
  /** The time by the database's own clock, in milliseconds since the epoch. */
  now(): Promise<number>;
  /** Rejects unless the database could take a write. */
  ping(): Promise<void>;
  /** Finishes the waiting writes first. */
  close(): Promise<void>;
}

export function databaseUnavailable(cause: unknown): RpcError {
  return new RpcError(Status.UNAVAILABLE, "the database is not available", { cause });
}

export function tooManyWrites(): RpcError {
  return new RpcError(Status.UNAVAILABLE, "too many writes are waiting for the database", { retryAfterMs: 200 });
}

export function databaseFull(cause: unknown): RpcError {
  return new RpcError(Status.RESOURCE_EXHAUSTED, "the server's disk is full, so nothing was stored", { cause });
}
