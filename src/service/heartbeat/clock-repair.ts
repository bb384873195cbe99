import { ListStatement } from "../storage/bulk.js";
import { addToCounter, raiseCounter } from "../storage/counters.js";
import type { Database, Transaction } from "../storage/database.js";
import { type DeviceRow, EXPIRED_THROUGH, ONLINE_DEVICES, storeBeats } from "./store.js";

// Stored times are ahead of the clock after it was fast, and while it is slow. Which of the two it is cannot be known,
// so the times of offline devices, and when each device was first seen, are never rewritten.

// Replicas' clocks may differ by this much before a time counts as being in the future.
const SKEW_MS = 2000;
const REPAIR_ROWS = 5000;

const OFFLINE = "online + 0 = 0 AND device_id IN (...)";
const forgetLastSeen = new ListStatement(`UPDATE devices SET last_seen = 0 WHERE ${OFFLINE}`);
const logArrivals = new ListStatement(
  `INSERT INTO device_changes (time, device_id, first_seen, last_seen, online, labels)
   SELECT ?, device_id, first_seen, last_seen, 1, labels FROM devices WHERE ${OFFLINE}`,
);
const turnOnline = new ListStatement(`UPDATE devices SET online = 1 WHERE ${OFFLINE} RETURNING device_id`);

/**
 * Dates the online devices that were last seen in the future to now, so that each has one TTL in which to beat again.
 * Returns how far expiries reach. A beat that is no later than that must go through `storeBeatsById`.
 */
export async function repairFutureTimes(database: Database): Promise<number> {
  for (;;) {
    const latest = await database.get<{ seen: number | null; expired: number | null }>(
      `SELECT (SELECT max(last_seen) FROM devices WHERE online = 1) AS seen,
              (SELECT value FROM counters WHERE name = ?) AS expired`,
      [EXPIRED_THROUGH],
    );
    const seen = latest?.seen ?? 0;
    const expired = latest?.expired ?? 0;
    if (seen <= Date.now() + SKEW_MS) return expired;
    // The database has a say, so that one replica with a slow clock cannot age the devices of all the others.
    const now = Math.max(await database.now(), Date.now());
    if (seen <= now + SKEW_MS) return expired;
    await database.write(async (transaction) => {
      // A device that was first seen after this mark would be counted as new when it next comes online.
      await raiseCounter(transaction, EXPIRED_THROUGH, seen);
      await transaction.run(
        `UPDATE devices SET last_seen = ? WHERE device_id IN
           (SELECT device_id FROM devices WHERE online = 1 AND last_seen > ? LIMIT ${REPAIR_ROWS})`,
        [now, now + SKEW_MS],
      );
    });
  }
}

/** Like `storeBeats`, which finds arrivals by their times, for when those times cannot be compared with stored ones. */
export async function storeBeatsById(transaction: Transaction, beats: Iterable<DeviceRow>): Promise<void> {
  const rows = [...beats];
  const ids = rows.map(({ device_id }) => device_id);
  await forgetLastSeen.run(transaction, ids);
  await storeBeats(transaction, rows);
  await logArrivals.run(transaction, ids, [Date.now()]);
  const byId = (await turnOnline.all(transaction, ids)).length;
  await addToCounter(transaction, ONLINE_DEVICES, byId);
}
