import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";

/**
 * Guards a database's disk against intake, which is any write that brings in more than it removes. Receiving,
 * acknowledging and deleting do not ask, so that they can use the space that intake has to leave.
 */
export interface DiskSpace {
  /** Whether intake of about this many bytes would be admitted now. */
  has(bytes: number): boolean;
  /** Runs `write`, which stores about this many bytes, or rejects with RESOURCE_EXHAUSTED. */
  admit<Result>(bytes: number, write: () => Promise<Result>): Promise<Result>;
  /** Throws if the disk is too full even for the writes that would empty it. */
  check(): void;
}

/** Like `admit`, but a repeat, which stores nothing, needs no space. So a caller is never told that its stored write failed. */
export async function admitUnlessRepeat<Result>(
  diskSpace: DiskSpace,
  bytes: number,
  isRepeat: () => Promise<boolean>,
  write: () => Promise<Result>,
): Promise<Result> {
  return !diskSpace.has(bytes) && (await isRepeat()) ? write() : diskSpace.admit(bytes, write);
}

export function diskFull(): RpcError {
  return new RpcError(
    Status.RESOURCE_EXHAUSTED,
    "the server's disk is full but for its reserve, so nothing was stored; consume or delete something, or add space",
  );
}
