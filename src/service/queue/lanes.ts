import { fromMillis } from "../../core/time.js";
import type { Message } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Draft, Reader, Transaction } from "../storage/database.js";

/** The messages for one queue at one peer. */
export interface Lane {
  /** Empty for this node. */
  readonly peer: string;
  readonly queue: string;
}

export interface NewMessage {
  id: string;
  type: string;
  sender: string;
  sent_at: number;
  priority: number;
  body: Uint8Array;
}

export interface MessageRow extends NewMessage {
  seq: number;
  /** When it entered its lane, or became a dead letter. */
  time: number;
  attempts: number;
}

export const MESSAGE_COLUMNS = "id, type, sender, sent_at, priority, body";
/** With one more message of any size before it, this would pass the 4 MiB that clients take by default. */
export const MAX_BATCH_BYTES = 3_000_000;

/** The counter of lanes that have messages. Only those have a row. */
export const LANE_COUNT = "queue.lanes";

const findMessages = new ListStatement("SELECT seq, id, size FROM queue_messages WHERE seq IN (...) ORDER BY seq");
const deleteMessages = new ListStatement("DELETE FROM queue_messages WHERE seq IN (...)");
const addToLanes = new ListStatement(
  `INSERT INTO queue_lanes (peer, queue, depth, bytes) VALUES (...) ON CONFLICT (peer, queue)
   DO UPDATE SET depth = queue_lanes.depth + excluded.depth, bytes = queue_lanes.bytes + excluded.bytes`,
);
const EMPTY_LANES = "FROM queue_lanes WHERE depth = 0 AND peer = ? AND queue IN (...)";
const uncountEmpty = new ListStatement(
  `UPDATE counters SET value = value - (SELECT count(*) ${EMPTY_LANES}) WHERE name = '${LANE_COUNT}'`,
);
const deleteEmpty = new ListStatement(`DELETE ${EMPTY_LANES}`);
const READY = "FROM queue_messages WHERE peer = ? AND queue = ? AND held_until = 0 ORDER BY place, seq LIMIT ?";

/** At least what it takes in a response, where its queue's name and a receipt come with it. */
export function sizeOf({ id, type, sender, body }: NewMessage, queue: string): number {
  return body.length + (id.length + type.length + sender.length + queue.length) * 3 + 100;
}

export function toMessage(row: NewMessage & { attempts?: number }, queue: string, receipt = ""): Message {
  const { id, body, type, sender, attempts = 0, priority } = row;
  return { id, queue, body, type, sender, sentAt: fromMillis(row.sent_at), attempts, priority, receipt };
}

/** How many of these, from the first, one response can carry. */
export function fitting(sizes: readonly { size: number }[]): number {
  let bytes = 0;
  const over = sizes.findIndex(({ size }) => {
    bytes += size;
    return bytes > MAX_BATCH_BYTES;
  });
  return over === -1 ? sizes.length : Math.max(over, 1);
}

/** The next messages of a lane. Sizes are read first, so that no more bodies are loaded than will be used. */
export async function peek(reader: Reader, { peer, queue }: Lane, most: number): Promise<(MessageRow & Stored)[]> {
  const count = most === 1 ? 1 : fitting(await reader.all(`SELECT size ${READY}`, [peer, queue, most]));
  if (count === 0) return [];
  const rows = await reader.all<MessageRow & { size: number }>(
    `SELECT seq, time, attempts, size, ${MESSAGE_COLUMNS} ${READY}`,
    [peer, queue, count],
  );
  return rows.slice(0, fitting(rows));
}

export type Stored = Pick<MessageRow, "seq" | "id"> & { size: number };

/** Returns the ids of those that were still there. */
export async function remove(transaction: Transaction, lane: Lane, seqs: readonly number[]): Promise<string[]> {
  const found = await findMessages.all<Stored>(transaction, seqs);
  await removeFound(transaction, lane.peer, new Map([[lane.queue, found]]));
  return found.map(({ id }) => id);
}

/** Removes messages that the draft has read, from one peer's queues. */
export async function removeFound(
  draft: Draft,
  peer: string,
  byQueue: ReadonlyMap<string, readonly Stored[]>,
): Promise<void> {
  const lanes = [...byQueue].filter(([, rows]) => rows.length > 0);
  const queues = lanes.map(([queue]) => queue);
  await deleteMessages.run(
    draft,
    lanes.flatMap(([, rows]) => rows.map(({ seq }) => seq)),
  );
  await resize(
    draft,
    lanes.map(([queue, rows]) => [peer, queue, -rows.length, -rows.reduce((sum, { size }) => sum + size, 0)]),
  );
  await uncountEmpty.run(draft, queues, [peer]);
  await deleteEmpty.run(draft, queues, [peer]);
}

/** Adds to lanes' totals without reading them, so that the writers of one lane do not outdate each other's drafts. */
export async function resize(
  draft: Draft,
  amounts: readonly (readonly [peer: string, queue: string, messages: number, bytes: number])[],
): Promise<void> {
  await addToLanes.insert(draft, amounts);
}
