import { ListStatement } from "../storage/bulk.js";
import { setCounter } from "../storage/counters.js";
import type { Transaction } from "../storage/database.js";
import type { QueueSettings } from "./settings.js";

export const DEAD_LETTER_COUNT = "queue.dead_letters";
const BYTES = "queue.dead_letters.bytes";
/** How many dead letters BYTES covers. Version 1 moves only the count, so where the two differ, BYTES is out of date. */
const WEIGHED = "queue.dead_letters.weighed";

interface Sized {
  seq: number;
  size: number;
}

const counter = (name: string): string => `coalesce((SELECT value FROM counters WHERE name = '${name}'), 0)`;
const findSizes = new ListStatement(
  `SELECT seq, size, ${counter(DEAD_LETTER_COUNT)} AS count, ${counter(BYTES)} AS bytes, ${counter(WEIGHED)} AS weighed
   FROM queue_messages WHERE seq IN (...) ORDER BY seq`,
);

/** The first of these messages, as many as the dead letters have room for. `seqs` must be in order. */
export async function withinCapacity(
  transaction: Transaction,
  seqs: readonly number[],
  { maxDepth, maxBytes }: QueueSettings,
): Promise<Sized[]> {
  const rows = await findSizes.all<Sized & { count: number; bytes: number; weighed: number }>(transaction, seqs);
  if (!rows[0]) return [];
  const { count, weighed } = rows[0];
  const stale = count !== weighed || (count === 0 && rows[0].bytes !== 0);
  let bytes = stale ? await weighAll(transaction, count) : rows[0].bytes;
  const over = rows.findIndex(({ size }, index) => {
    bytes += size;
    // The first always fits, or one that is larger than a lowered limit would hold up its lane for good.
    return count + index >= maxDepth || (bytes > maxBytes && count + index > 0);
  });
  return over === -1 ? rows : rows.slice(0, over);
}

/** Counts dead letters in, or with a `sign` of -1 out. */
export async function tally(transaction: Transaction, rows: readonly Sized[], sign: 1 | -1): Promise<void> {
  if (rows.length === 0) return;
  const count = sign * rows.length;
  await transaction.run(
    `INSERT INTO counters (name, value) VALUES (?, ?), (?, ?), (?, ?)
     ON CONFLICT (name) DO UPDATE SET value = counters.value + excluded.value`,
    [DEAD_LETTER_COUNT, count, BYTES, sign * rows.reduce((sum, { size }) => sum + size, 0), WEIGHED, count],
  );
}

async function weighAll(transaction: Transaction, count: number): Promise<number> {
  const total = await transaction.get<{ bytes: number | null }>("SELECT sum(size) AS bytes FROM queue_dead_letters");
  const bytes = total?.bytes ?? 0;
  await setCounter(transaction, BYTES, bytes);
  await setCounter(transaction, WEIGHED, count);
  return bytes;
}
