import { createHash } from "node:crypto";

/** "WIRE": the first half of each advisory lock's key. */
export const LOCK_CLASS = 0x57495245;

/** The advisory locks of one part. Each lasts until its transaction ends. */
export interface PartLocks {
  /** The second half of the write lock's key. */
  readonly key: number;
  /** Takes the lock that every write holds. Replicas of all versions agree on it. */
  readonly write: string;
  /** Takes the lock by which drafts that collide go one at a time. It keeps no other writer waiting, and comes first. */
  readonly turn: string;
}

export function locksOf(part: string): PartLocks {
  const key = createHash("sha256").update(part).digest().readUInt32BE() >>> 1;
  const taking = (half: number): string => `SELECT pg_advisory_xact_lock(${LOCK_CLASS}, ${half})`;
  return { key, write: taking(key), turn: taking(~key) };
}
