import { ListStatement } from "../storage/bulk.js";
import { addToCounter, raiseCounter, readCounter } from "../storage/counters.js";
import type { Draft, Reader } from "../storage/database.js";

export interface DeviceRow {
  device_id: string;
  first_seen: number;
  last_seen: number;
  /** 1 or 0: what watchers were last told. */
  online: number;
  labels: string | null;
}

/** The latest `last_seen` of any device that went offline. An offline device seen after it has therefore beaten since. */
export const EXPIRED_THROUGH = "devices.expired_through";
export const KNOWN_DEVICES = "devices.known";
export const ONLINE_DEVICES = "devices.online";
const EXPIRE_ROWS = 5000;

// It leaves `online` alone, so that a beat from a device that is online already touches one index only.
const upsert = new ListStatement(
  `INSERT INTO devices (device_id, first_seen, last_seen, labels) VALUES (...)
   ON CONFLICT (device_id) DO UPDATE SET
     last_seen = CASE WHEN excluded.last_seen > devices.last_seen THEN excluded.last_seen ELSE devices.last_seen END,
     labels = CASE WHEN excluded.last_seen >= devices.last_seen THEN coalesce(excluded.labels, devices.labels)
                   ELSE coalesce(devices.labels, excluded.labels) END`,
);

const findIds = new ListStatement("SELECT device_id FROM devices WHERE device_id IN (...)");

/** Stores beats, and brings their devices online. */
export async function storeBeats(draft: Draft, beats: Iterable<DeviceRow>): Promise<void> {
  const rows = Array.from(beats, (beat) => [beat.device_id, beat.first_seen, beat.last_seen, beat.labels]);
  const since = await readCounter(draft, EXPIRED_THROUGH);
  // Beats that waited for longer than the TTL cannot be told to be new by their times.
  const late = rows.filter(([, firstSeen]) => (firstSeen as number) <= since).map(([id]) => id as string);
  const lateAndNew = late.length - (await findIds.all(draft, late)).length;
  await upsert.insert(draft, rows);
  await addToCounter(draft, KNOWN_DEVICES, lateAndNew);
  await countInto(draft, KNOWN_DEVICES, 1, "online = 0 AND last_seen > ? AND first_seen > ?", [since, since]);
  await turn(draft, 1, "online = 0 AND last_seen > ?", since);
}

/** The `last_seen` up to which one batch of expiries reaches, or undefined if no device is due. */
export async function findExpired(reader: Reader, cutoff: number): Promise<number | undefined> {
  const due = await reader.get<{ through: number | null }>(
    `SELECT max(last_seen) AS through FROM
       (SELECT last_seen FROM devices WHERE online = 1 AND last_seen <= ? ORDER BY last_seen LIMIT ${EXPIRE_ROWS}) AS due`,
    [cutoff],
  );
  return due?.through ?? undefined;
}

/** Returns how many devices went offline. */
export async function expire(draft: Draft, through: number): Promise<number> {
  const condition = "online = 1 AND last_seen <= ?";
  const due = await draft.get<{ count: number }>(`SELECT count(*) AS count FROM devices WHERE ${condition}`, [through]);
  await raiseCounter(draft, EXPIRED_THROUGH, through);
  await turn(draft, 0, condition, through);
  return due?.count ?? 0;
}

async function turn(draft: Draft, online: 0 | 1, condition: string, time: number): Promise<void> {
  await draft.run(
    `INSERT INTO device_changes (time, device_id, first_seen, last_seen, online, labels)
     SELECT ?, device_id, first_seen, last_seen, ${online}, labels FROM devices WHERE ${condition} ORDER BY last_seen`,
    [Date.now(), time],
  );
  await countInto(draft, ONLINE_DEVICES, online ? 1 : -1, condition, [time]);
  await draft.run(`UPDATE devices SET online = ${online} WHERE ${condition}`, [time]);
}

/** Adds the number of matching devices to a counter, or subtracts it, without the draft having to read it. */
async function countInto(
  draft: Draft,
  counter: string,
  sign: 1 | -1,
  condition: string,
  times: number[],
): Promise<void> {
  await draft.run(
    `INSERT INTO counters (name, value)
     SELECT ?, ${sign} * amount FROM (SELECT count(*) AS amount FROM devices WHERE ${condition}) AS found WHERE amount > 0
     ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value`,
    [counter, ...times],
  );
}

export function findDevice(reader: Reader, id: string): Promise<DeviceRow | undefined> {
  return reader.get("SELECT * FROM devices WHERE device_id = ?", [id]);
}

export function findRecentlyLost(reader: Reader): Promise<DeviceRow[]> {
  return reader.all("SELECT * FROM devices WHERE online = 0 ORDER BY last_seen DESC LIMIT 10");
}

/** Devices last seen at or before `cutoff` count as offline, whether or not their expiry is stored yet. */
export function listDevices(
  reader: Reader,
  { after, limit, online, cutoff }: { after: string; limit: number; online: boolean | undefined; cutoff: number },
): Promise<DeviceRow[]> {
  // "+ 0" and "|| ''" keep a planner off the index that would have it read every device.
  if (online === undefined) {
    return reader.all("SELECT * FROM devices WHERE device_id > ? ORDER BY device_id LIMIT ?", [after, limit]);
  }
  if (online) {
    return reader.all(
      "SELECT * FROM devices WHERE online = 1 AND device_id > ? AND last_seen + 0 > ? ORDER BY device_id LIMIT ?",
      [after, cutoff, limit],
    );
  }
  return reader.all(
    `SELECT * FROM (SELECT * FROM devices WHERE online = 0 AND device_id > ? ORDER BY device_id LIMIT ?) AS expired
     UNION ALL SELECT * FROM
       (SELECT * FROM devices WHERE online = 1 AND last_seen <= ? AND device_id || '' > ? ORDER BY device_id || '' LIMIT ?) AS due
     ORDER BY device_id LIMIT ?`,
    [after, limit, cutoff, after, limit, limit],
  );
}
