import { randomUUID } from "node:crypto";
import { AuditEvent, type Message } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Draft, Reader, SqlValue, Transaction } from "../storage/database.js";
import { record } from "./audit.js";
import { giveUp } from "./dead-letters.js";
import { fitting, peek, removeFound, type Stored, toMessage } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

// A receipt is a message's `seq` and the random name of the lease that it was taken under.
export const RECEIPT = /^[1-9]\d{0,14}\.[\da-f]{12}$/;

export interface Wanted {
  readonly queue: string;
  readonly most: number;
  /** Undefined to remove the messages as they are taken. */
  readonly leaseMs: number | undefined;
}

export interface Receipts {
  readonly queue: string;
  readonly receipts: readonly string[];
}

interface Held extends Stored {
  queue: string;
  attempts: number;
  lease: string;
  held_until: number;
}

const RELEASE_ROWS = 5000;
const hold = new ListStatement(
  "UPDATE queue_messages SET held_until = ?, lease = ?, attempts = attempts + ? WHERE seq IN (...)",
);
// The lease stays, so a consumer that is merely late can still acknowledge until someone else takes the message.
const release = new ListStatement("UPDATE queue_messages SET held_until = 0 WHERE seq IN (...)");
const findHeld = new ListStatement(
  "SELECT seq, id, size, queue, attempts, lease, held_until FROM queue_messages WHERE peer || '' = '' AND seq IN (...)",
);

/** Whether `take` might find something. It reads only, so a waiting consumer costs no write. */
export async function anyReady(reader: Reader, queue: string, now: number): Promise<boolean> {
  const sql = "SELECT held_until FROM queue_messages WHERE peer = '' AND queue = ? ORDER BY held_until LIMIT 1";
  return ((await reader.get<Held>(sql, [queue]))?.held_until ?? Infinity) <= now;
}

/**
 * Leases the next messages, or without `leaseMs` removes them. Returns undefined, to be called again in a new write,
 * while messages that come first have yet to get back in line.
 */
export async function take(
  transaction: Transaction,
  { queue, most, leaseMs }: Wanted,
  settings: QueueSettings,
  now: number,
): Promise<Message[] | undefined> {
  if (await releaseDue(transaction, queue, settings, now)) return undefined;
  const rows = await peek(transaction, { peer: "", queue }, most);
  const lease = newLease();
  if (leaseMs === undefined) await removeAcknowledged(transaction, new Map([[queue, rows]]), now);
  else await rewrite(transaction, hold, rows, [now + Math.ceil(leaseMs), lease, 1]);
  return rows.map((row) => {
    row.attempts++;
    return toMessage(row, queue, leaseMs === undefined ? "" : `${row.seq}.${lease}`);
  });
}

/** Makes ready the messages whose lease or delay is over, as many as one write may. Returns whether more may be left. */
export async function releaseDue(
  transaction: Transaction,
  queue: string,
  settings: QueueSettings,
  now: number,
): Promise<boolean> {
  const due = await transaction.all<Held>(
    `SELECT seq, size, attempts FROM queue_messages WHERE peer = '' AND queue = ? AND held_until BETWEEN 1 AND ?
     ORDER BY held_until LIMIT ${RELEASE_ROWS}`,
    [queue, now],
  );
  if (due.length === 0) return false;
  const some = due.slice(0, fitting(due));
  await rewrite(transaction, release, await withAttemptsLeft(transaction, queue, some, settings, now));
  return some.length < due.length || due.length === RELEASE_ROWS;
}

/**
 * Nack, for as many messages as one write may change. `left` are the receipts for the next write. A receipt whose message
 * is gone is not stale: it is a repeat.
 */
export async function giveBack(
  transaction: Transaction,
  request: Receipts,
  delayMs: number,
  settings: QueueSettings,
  now: number,
): Promise<{ stale: string[]; left: string[] }> {
  const { current, stale } = sortOut(await lookUp(transaction, request.receipts), request);
  const kept = await withAttemptsLeft(transaction, request.queue, current.splice(0, fitting(current)), settings, now);
  await rewrite(transaction, hold, kept, [delayMs > 0 ? now + Math.ceil(delayMs) : 0, "", 0]);
  return { stale, left: current.map(receiptOf) };
}

function rewrite(
  transaction: Transaction,
  statement: ListStatement,
  rows: readonly Stored[],
  values?: readonly SqlValue[],
): Promise<void> {
  transaction.rewrites(rows);
  const seqs = rows.map(({ seq }) => seq);
  return statement.run(transaction, seqs, values);
}

function receiptOf({ seq, lease }: Held): string {
  return `${seq}.${lease}`;
}

/** What became of an Ack's receipts. Those in neither list name messages that were gone already. */
export interface Acknowledged {
  readonly removed: string[];
  readonly stale: string[];
}

/** Several Acks, in order. */
export async function acknowledge(draft: Draft, requests: readonly Receipts[], now: number): Promise<Acknowledged[]> {
  const found = await lookUp(
    draft,
    requests.flatMap(({ receipts }) => receipts),
  );
  const byQueue = new Map<string, Held[]>();
  const results = requests.map((request) => {
    const { current, stale } = sortOut(found, request);
    for (const held of current) {
      found.delete(held.seq);
      if (!byQueue.get(held.queue)?.push(held)) byQueue.set(held.queue, [held]);
    }
    return { removed: current.map(receiptOf), stale };
  });
  await removeAcknowledged(draft, byQueue, now);
  return results;
}

function sortOut(
  found: ReadonlyMap<number, Held>,
  { queue, receipts }: Receipts,
): { current: Held[]; stale: string[] } {
  const current = new Set<Held>();
  const stale: string[] = [];
  for (const receipt of receipts) {
    const held = found.get(Number.parseInt(receipt, 10));
    if (held?.queue !== queue) continue;
    if (receipt === receiptOf(held)) current.add(held);
    else stale.push(receipt);
  }
  return { current: [...current], stale };
}

export function newLease(): string {
  return randomUUID().slice(-12);
}

/** Those receipts whose leases are still running. */
export async function stillHeld(
  reader: Reader,
  queue: string,
  receipts: readonly string[],
  now: number,
): Promise<string[]> {
  const held = [...(await lookUp(reader, receipts)).values()].filter(
    (row) => row.queue === queue && row.held_until > now,
  );
  const running = new Set(held.map(receiptOf));
  return receipts.filter((receipt) => running.has(receipt));
}

async function lookUp(reader: Reader, receipts: readonly string[]): Promise<Map<number, Held>> {
  const seqs = new Set(receipts.map((receipt) => Number.parseInt(receipt, 10)));
  return new Map((await findHeld.all<Held>(reader, [...seqs])).map((row) => [row.seq, row]));
}

async function removeAcknowledged(
  draft: Draft,
  byQueue: ReadonlyMap<string, readonly Stored[]>,
  now: number,
): Promise<void> {
  await removeFound(draft, "", byQueue);
  const event = AuditEvent.AUDIT_EVENT_ACKNOWLEDGED;
  await record(
    draft,
    now,
    Array.from(byQueue, ([queue, rows]) => ({ event, peer: "", queue, ids: rows.map(({ id }) => id) })),
  );
}

/** Makes dead letters of those that have had their last attempt, and returns the rest. */
async function withAttemptsLeft(
  transaction: Transaction,
  queue: string,
  rows: readonly Held[],
  settings: QueueSettings,
  now: number,
): Promise<Held[]> {
  const isSpent = ({ attempts }: Held): boolean => attempts >= settings.maxAttempts;
  const spent = rows.filter(isSpent).map(({ seq }) => seq);
  const reason = `not acknowledged after ${settings.maxAttempts} deliveries`;
  const staying = new Set(await giveUp(transaction, { peer: "", queue }, spent, reason, settings, now));
  return rows.filter((row) => !isSpent(row) || staying.has(row.seq));
}
