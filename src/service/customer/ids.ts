import { RpcError, Status } from "../../index.js";
import type { Reader } from "../storage/database.js";

/** Server-chosen ids go on from this counter, so a deleted customer's id is not handed out again. */
export const HIGHEST_ID = "customers.highest_id";
/** A caller's id above this does not move the counter, or one such id would use up all that are left. */
export const MAX_FOLLOWED_ID: number = 2 ** 30;
const MAX_ID = 2 ** 31 - 1;

/** Keeps the server from choosing an id that a caller is about to use. */
export function followedId(highest: number, id: number): number {
  return id <= MAX_FOLLOWED_ID ? Math.max(highest, id) : highest;
}

/** The first `count` ids above both `highest` and MAX_FOLLOWED_ID that no stored customer has, or as many as are left. */
export async function freeHighIds(reader: Reader, highest: number, count: number): Promise<number[]> {
  const free: number[] = [];
  for (let after = Math.max(highest, MAX_FOLLOWED_ID); free.length < count && after < MAX_ID; after += count) {
    const last = Math.min(after + count, MAX_ID);
    const rows = await reader.all<{ id: number }>("SELECT id FROM customers WHERE id > ? AND id <= ?", [after, last]);
    const taken = new Set(rows.map(({ id }) => id));
    for (let id = after + 1; id <= last; id++) if (!taken.has(id)) free.push(id);
  }
  return free;
}

export function noIdsLeft(): RpcError {
  return new RpcError(Status.RESOURCE_EXHAUSTED, "the server has no ids left to choose from; give the customer one");
}
