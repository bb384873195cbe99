import { randomUUID } from "node:crypto";
import { AuditEvent, type Message } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Reader, Transaction } from "../storage/database.js";
import { record } from "./audit.js";
import { giveUp } from "./dead-letters.js";
import { peek, remove, toMessage } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

// A receipt is a message's `seq` and the random name of the lease that it was taken under.
export const RECEIPT = /^[1-9]\d{0,14}\.[\da-f]{12}$/;

interface Held {
  seq: number;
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
  "SELECT seq, attempts, lease, held_until FROM queue_messages WHERE peer || '' = '' AND queue || '' = ? AND seq IN (...)",
);

/** Whether `take` might find something. It reads only, so a waiting consumer costs no write. */
export async function anyReady(reader: Reader, queue: string, now: number): Promise<boolean> {
  const sql = "SELECT held_until FROM queue_messages WHERE peer = '' AND queue = ? ORDER BY held_until LIMIT 1";
  return ((await reader.get<Held>(sql, [queue]))?.held_until ?? Infinity) <= now;
}

/** Leases the next messages, or without `leaseMs` removes them. */
export async function take(
  transaction: Transaction,
  { queue, most, leaseMs }: { queue: string; most: number; leaseMs: number | undefined },
  settings: QueueSettings,
  now: number,
): Promise<Message[]> {
  await releaseDue(transaction, queue, settings, now);
  const rows = await peek(transaction, { peer: "", queue }, most);
  const seqs = rows.map(({ seq }) => seq);
  const lease = randomUUID().slice(-12);
  if (leaseMs === undefined) await acknowledge(transaction, queue, seqs, now);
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
  { queue, receipts, delayMs }: { queue: string; receipts: readonly string[]; delayMs?: number },
  settings: QueueSettings,
  now: number,
): Promise<string[]> {
  const found = await lookUp(transaction, queue, receipts);
  const given = new Set(receipts);
  const current = [...found.values()].filter(({ seq, lease }) => given.has(`${seq}.${lease}`));
  if (delayMs === undefined) {
    await acknowledge(
      transaction,
      queue,
      current.map(({ seq }) => seq),
      now,
    );
  } else {
    const kept = await withAttemptsLeft(transaction, queue, current, settings, now);
    await hold.run(transaction, kept, [delayMs > 0 ? now + Math.ceil(delayMs) : 0, "", 0]);
  }
  return receipts.filter((receipt) => {
    const held = found.get(Number.parseInt(receipt, 10));
    return held && receipt !== `${held.seq}.${held.lease}`;
  });
}

/** Those receipts whose leases are still running. */
export async function stillHeld(
  reader: Reader,
  queue: string,
  receipts: readonly string[],
  now: number,
): Promise<string[]> {
  const held = [...(await lookUp(reader, queue, receipts)).values()].filter(({ held_until }) => held_until > now);
  const running = new Set(held.map(({ seq, lease }) => `${seq}.${lease}`));
  return receipts.filter((receipt) => running.has(receipt));
}

async function lookUp(reader: Reader, queue: string, receipts: readonly string[]): Promise<Map<number, Held>> {
  const seqs = new Set(receipts.map((receipt) => Number.parseInt(receipt, 10)));
  return new Map((await findHeld.all<Held>(reader, [...seqs], [queue])).map((row) => [row.seq, row]));
}

async function acknowledge(transaction: Transaction, queue: string, seqs: number[], now: number): Promise<void> {
  const lane = { peer: "", queue };
  const ids = await remove(transaction, lane, seqs);
  await record(transaction, now, [{ ...lane, event: AuditEvent.AUDIT_EVENT_ACKNOWLEDGED, ids }]);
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
