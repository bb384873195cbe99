import { AuditEvent } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Reader, Transaction } from "../storage/database.js";
import { record } from "./audit.js";
import { tally, withinCapacity } from "./dead-letter-capacity.js";
import { LaneWriter } from "./lane-writer.js";
import { fitting, type Lane, MESSAGE_COLUMNS, type MessageRow, remove } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

export interface DeadLetterRow extends MessageRow, Lane {
  size: number;
  reason: string;
}

/** Empty parts match everything. */
export interface Selection {
  readonly ids: readonly string[];
  readonly queue: string;
}

const COPIED = `peer, queue, size, attempts, ${MESSAGE_COLUMNS}`;
const copyMessages = new ListStatement(
  `INSERT INTO queue_dead_letters (time, reason, ${COPIED}) SELECT ?, ?, ${COPIED} FROM queue_messages WHERE seq IN (...) ORDER BY seq`,
);
const findByIds = new ListStatement("SELECT seq, size, queue FROM queue_dead_letters WHERE seq > ? AND id IN (...)");
const readRows = new ListStatement("SELECT * FROM queue_dead_letters WHERE seq IN (...) ORDER BY seq");
const deleteRows = new ListStatement("DELETE FROM queue_dead_letters WHERE seq IN (...)");

/** Moves messages to the dead letters, as far as there is room. Returns those that must stay where they are. */
export async function giveUp(
  transaction: Transaction,
  lane: Lane,
  seqs: readonly number[],
  reason: string,
  settings: QueueSettings,
  now: number,
): Promise<number[]> {
  if (seqs.length === 0) return [];
  const ordered = seqs.toSorted((one, other) => one - other);
  const fits = await withinCapacity(transaction, ordered, settings);
  const moved = fits.map(({ seq }) => seq);
  transaction.rewrites(fits);
  await copyMessages.run(transaction, moved, [now, reason]);
  const ids = await remove(transaction, lane, moved);
  await tally(transaction, fits, 1);
  await record(transaction, now, [{ ...lane, event: AuditEvent.AUDIT_EVENT_FAILED, ids }]);
  return ordered.filter((seq) => seq > (moved.at(-1) ?? 0));
}

/** The next of a selection, as many as a response can carry, and whether more follow. */
export async function findDeadLetters(
  reader: Reader,
  { ids, queue }: Selection,
  after: number,
  most: number,
): Promise<{ rows: DeadLetterRow[]; more: boolean }> {
  type Found = { seq: number; size: number; queue: string };
  const found =
    ids.length > 0
      ? (await findByIds.all<Found>(reader, [...new Set(ids)], [after]))
          .filter((row) => !queue || row.queue === queue)
          .sort((one, other) => one.seq - other.seq)
      : await reader.all<Found>(
          `SELECT seq, size FROM queue_dead_letters WHERE ${queue && "queue = ? AND"} seq > ? ORDER BY seq LIMIT ?`,
          [...(queue ? [queue] : []), after, most + 1],
        );
  const taken = found.slice(0, Math.min(fitting(found), most));
  return {
    rows: await readRows.all(
      reader,
      taken.map(({ seq }) => seq),
    ),
    more: taken.length < found.length,
  };
}

export async function replay(
  transaction: Transaction,
  rows: readonly DeadLetterRow[],
  settings: QueueSettings,
  now: number,
): Promise<void> {
  // They are stored already, and a full lane whose oldest have expired can move only once there is room here.
  const writer = await LaneWriter.open(
    transaction,
    { ...settings, maxDepth: Infinity, maxBytes: Infinity },
    rows.map((row) => [row, [row]]),
  );
  for (const row of rows) {
    const refusal = writer.add([[row, [row]]]);
    if (refusal) throw refusal;
  }
  transaction.rewrites(rows);
  await writer.write(now);
  await discard(transaction, rows, AuditEvent.AUDIT_EVENT_REPLAYED, now);
}

export async function discard(
  transaction: Transaction,
  rows: readonly DeadLetterRow[],
  event: AuditEvent,
  now: number,
): Promise<void> {
  await deleteRows.run(
    transaction,
    rows.map(({ seq }) => seq),
  );
  await tally(transaction, rows, -1);
  await record(
    transaction,
    now,
    rows.map(({ peer, queue, id }) => ({ event, peer, queue, ids: [id] })),
  );
}
