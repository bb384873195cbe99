import { fromMillis } from "../../core/time.js";
import type { AuditEntry, AuditEvent } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import type { Draft, Reader } from "../storage/database.js";
import type { Lane } from "./lanes.js";

/** One thing that happened to several messages. They share a row, which keeps the audit cheap. */
export interface Happening extends Lane {
  readonly event: AuditEvent;
  readonly ids: readonly string[];
}

interface AuditRow extends Omit<Happening, "ids"> {
  seq: number;
  time: number;
  /** One on each line. An id has no control characters. */
  ids: string;
}

const IDS_PER_ROW = 200;
const READ_ROWS = 100;
// A search for one message looks at this many rows before it returns what it has.
const MAX_SEARCHED_ROWS = 20_000;

const insertRows = new ListStatement("INSERT INTO queue_audit (time, event, peer, queue, ids) VALUES (...)");

export async function record(draft: Draft, now: number, happenings: readonly Happening[]): Promise<void> {
  const rows: [number, AuditEvent, string, string, string[]][] = [];
  for (const { event, peer, queue, ids } of happenings) {
    for (const id of ids) {
      const last = rows.at(-1);
      if (last?.[1] === event && last[2] === peer && last[3] === queue && last[4].length < IDS_PER_ROW)
        last[4].push(id);
      else rows.push([now, event, peer, queue, [id]]);
    }
  }
  await insertRows.insert(
    draft,
    rows.map(([time, event, peer, queue, ids]) => [time, event, peer, queue, ids.join("\n")]),
  );
}

/** A position is a row's `seq` times IDS_PER_ROW, plus the id's place in that row. */
export async function listAudit(
  reader: Reader,
  after: number,
  most: number,
  wantedId: string,
): Promise<{ entries: AuditEntry[]; next: number | undefined }> {
  const entries: AuditEntry[] = [];
  let position = after;
  for (let searched = 0; searched < MAX_SEARCHED_ROWS; searched += READ_ROWS) {
    const rows = await reader.all<AuditRow>(
      `SELECT * FROM queue_audit WHERE seq >= ? ORDER BY seq LIMIT ${READ_ROWS}`,
      [Math.floor(position / IDS_PER_ROW)],
    );
    for (const { seq, time, event, peer, queue, ids } of rows) {
      for (const [index, messageId] of ids.includes(wantedId) ? ids.split("\n").entries() : []) {
        if (seq * IDS_PER_ROW + index <= position || (wantedId && messageId !== wantedId)) continue;
        if (entries.length === most) return { entries, next: position };
        entries.push({ time: fromMillis(time), event, messageId, queue, peer });
        position = seq * IDS_PER_ROW + index;
      }
      position = (seq + 1) * IDS_PER_ROW - 1;
    }
    if (rows.length < READ_ROWS) return { entries, next: undefined };
  }
  return { entries, next: position };
}
