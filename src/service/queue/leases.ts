import { randomUUID } from "node:crypto";
import { AuditEvent, type Message } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Draft, Reader, Transaction } from "../storage/database.js";
import { record } from "./audit.js";
import { giveUp } from "./dead-letters.js";
import { peek, removeFound, type Stored, toMessage } from "./lanes.js";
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

/** Leases the next messages, or without `leaseMs` removes them. */
export async function take(
  transaction: Transaction,
  { queue, most, leaseMs }: Wanted,
  settings: QueueSettings,
  now: number,
): Promise<Message[]> {
  await releaseDue(transaction, queue, settings, now);
  const rows = await peek(transaction, { peer: "", queue }, most);
  const seqs = rows.map(({ seq }) => seq);
  const lease = newLease();
  if (leaseMs === undefined) await removeAcknowledged(transaction, new Map([[queue, rows]]), now);
  else await hold.run(transaction, seqs, [now + Math.ceil(leaseMs), lease, 1]);
  return rows.map((row) => {
    row.attempts++;
    return toMessage(row, queue, leaseMs === undefined ? "" : `${row.seq}.${lease}`);
  });
}

/** Makes ready the messages whose lease or delay is over. */
export async function releaseDue(
  transaction: Transaction,
  queue: string,
  settings: QueueSettings,
  now: number,
): Promise<void> {
  const due = await transaction.all<Held>(
    `SELECT seq, attempts FROM queue_messages WHERE peer = '' AND queue = ? AND held_until BETWEEN 1 AND ?
     ORDER BY held_until LIMIT ${RELEASE_ROWS}`,
    [queue, now],
  );
  await release.run(transaction, await withAttemptsLeft(transaction, queue, due, settings, now));
}

/** Ack, or with `delayMs` Nack. Returns the stale receipts. One whose message is gone is not stale: it is a repeat. */
export async function settle(
  transaction: Transaction,
  request: Receipts & { delayMs?: number },
  settings: QueueSettings,
  now: number,
): Promise<string[]> {
  const { queue, receipts, delayMs } = request;
  if (delayMs === undefined) return (await acknowledge(transaction, [request], now)).flatMap(({ stale }) => stale);
  const { current, stale } = sortOut(await lookUp(transaction, receipts), request);
  const kept = await withAttemptsLeft(transaction, queue, current, settings, now);
  await hold.run(transaction, kept, [delayMs > 0 ? now + Math.ceil(delayMs) : 0, "", 0]);
  return stale;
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
    return { removed: current.map(({ seq, lease }) => `${seq}.${lease}`), stale };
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
    if (receipt === `${held.seq}.${held.lease}`) current.add(held);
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
  const running = new Set(held.map(({ seq, lease }) => `${seq}.${lease}`));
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
): Promise<number[]> {
  const pick = (spent: boolean): number[] =>
    rows.filter(({ attempts }) => attempts >= settings.maxAttempts === spent).map(({ seq }) => seq);
  const reason = `not acknowledged after ${settings.maxAttempts} deliveries`;
  return [...pick(false), ...(await giveUp(transaction, { peer: "", queue }, pick(true), reason, settings, now))];
}
