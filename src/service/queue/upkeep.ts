import { readCounter } from "../storage/counters.js";
import type { Database, Reader } from "../storage/database.js";
import { DEAD_LETTER_COUNT } from "./dead-letter-capacity.js";
import { giveUp } from "./dead-letters.js";
import { fitting, type Lane } from "./lanes.js";
import { releaseDue } from "./leases.js";
import type { QueueSettings } from "./settings.js";

export interface LaneStats extends Lane {
  depth: number;
  bytes: number;
  /** When the next message in line entered the lane. */
  since: number | null;
}

const OWN = "FROM queue_messages AS each WHERE each.peer = lane.peer AND each.queue = lane.queue";
const SINCE = `(SELECT time ${OWN} AND held_until = 0 ORDER BY place, seq LIMIT 1)`;
const EXPIRE_ROWS = 2000;

export function outboundLanes(reader: Reader): Promise<LaneStats[]> {
  return reader.all(`SELECT lane.*, ${SINCE} AS since FROM queue_lanes AS lane WHERE peer > '' ORDER BY peer, queue`);
}

export function inboundLanes(reader: Reader, now: number): Promise<(LaneStats & { held: number })[]> {
  return reader.all(
    `SELECT lane.*, ${SINCE} AS since, (SELECT count(*) ${OWN} AND held_until > ?) AS held
     FROM queue_lanes AS lane WHERE peer = '' ORDER BY queue`,
    [now],
  );
}

/** Ends leases and gives up on messages even where no consumer or forwarder looks. Returns whether there is more to do. */
export async function sweep(database: Database, settings: QueueSettings, now: number): Promise<boolean> {
  const lapsed = await database.all<Lane>(
    `SELECT queue FROM queue_lanes AS lane WHERE peer = '' AND EXISTS (SELECT 1 ${OWN} AND held_until BETWEEN 1 AND ?)`,
    [now],
  );
  let more = false;
  for (const { queue } of lapsed) {
    if (await database.write((transaction) => releaseDue(transaction, queue, settings, now))) more = true;
  }

  const cutoff = now - settings.expiryMs;
  for (const { peer, queue, since } of await outboundLanes(database)) {
    if ((since ?? now) > cutoff || (await readCounter(database, DEAD_LETTER_COUNT)) >= settings.maxDepth) continue;
    await database.write(async (transaction) => {
      const rows = await transaction.all<{ seq: number; time: number; size: number }>(
        `SELECT seq, time, size FROM queue_messages WHERE peer = ? AND queue = ? AND held_until = 0 ORDER BY place, seq LIMIT ${EXPIRE_ROWS}`,
        [peer, queue],
      );
      const old = rows.filter(({ time }) => time <= cutoff);
      const seqs = old.slice(0, fitting(old)).map(({ seq }) => seq);
      const left = await giveUp(
        transaction,
        { peer, queue },
        seqs,
        `${peer} did not confirm it in time`,
        settings,
        now,
      );
      more ||= left.length === 0 && (seqs.length < old.length || old.length === EXPIRE_ROWS);
    });
  }
  return more;
}
