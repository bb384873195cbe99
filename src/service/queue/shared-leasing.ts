import type { Message } from "../../shipped-contracts.js";
import { Batcher } from "../storage/batcher.js";
import { ListStatement } from "../storage/bulk.js";
import type { Database, RemoteDraft } from "../storage/database.js";
import { MAX_BATCH_BYTES, MESSAGE_COLUMNS, type MessageRow, toMessage } from "./lanes.js";
import { newLease, releaseDue, type Wanted } from "./leases.js";
import type { QueueSettings } from "./settings.js";

interface Taker {
  readonly queue: string;
  readonly most: number;
  readonly leaseMs: number;
  readonly lease: string;
  readonly signal: AbortSignal;
}

/** Undefined where those ahead in the batch got all that was read, so that more may be ready. */
type Share = Message[] | undefined;

// Makes a batch 256 takers at most.
const TAKER_BYTES = 32 * 1024;

const OWN = "FROM queue_messages WHERE peer = '' AND queue = wanted.queue";
// A lease or delay that is over comes first, since its message must get back in line before any is taken.
const LOOK = `SELECT queue, coalesce(
    (SELECT held_until ${OWN} AND held_until BETWEEN 1 AND ? ORDER BY held_until LIMIT 1),
    (SELECT held_until ${OWN} AND held_until = 0 ORDER BY place, seq LIMIT 1)) AS held_until
  FROM json_array_elements_text(?::json) AS wanted (queue)`;
// The takers of one queue get consecutive stretches of its line, and together no more than one response can carry.
const LEASE = `
  WITH next AS (
    SELECT wanted.queue AS line, head.* FROM unnest(?::text[], ?::integer[]) AS wanted (queue, most), LATERAL (
      SELECT seq AS chosen, row_number() OVER in_order AS turn, sum(size) OVER in_order AS bytes
      FROM (SELECT seq, place, size ${OWN} AND held_until = 0 ORDER BY place, seq LIMIT wanted.most) AS ready
      WINDOW in_order AS (ORDER BY place, seq)
    ) AS head WHERE turn = 1 OR bytes <= ${MAX_BATCH_BYTES}
  )
  UPDATE queue_messages SET held_until = taker.until, lease = taker.name, attempts = attempts + 1
  FROM next JOIN unnest(?::text[], ?::integer[], ?::integer[], ?::bigint[], ?::text[]) AS taker (line, after, most, until, name)
    ON taker.line = next.line AND turn > taker.after AND turn <= taker.after + taker.most
  WHERE seq = chosen AND seq = ANY (ARRAY(SELECT chosen FROM next))`;
// OFFSET keeps the planner to one walk of the index for each queue and time.
const LEASED = `SELECT leased.* FROM unnest(?::text[], ?::bigint[]) AS wanted (queue, until), LATERAL (
    SELECT seq, place, queue, lease, attempts, ${MESSAGE_COLUMNS} ${OWN} AND held_until = wanted.until AND lease = ANY (?)
    OFFSET 0) AS leased`;
const unlease = new ListStatement(
  "UPDATE queue_messages SET held_until = 0, lease = '', attempts = attempts - 1 WHERE lease = ? AND seq IN (...)",
);

/**
 * Leases messages from PostgreSQL to all waiting consumers in one statement. The database picks the messages, since a
 * draft that read the head of a queue would be outdated by every consumer on another replica.
 */
export class SharedLeasing {
  readonly #database: Database;
  readonly #settings: QueueSettings;
  readonly #batcher = new Batcher<Taker, Share>(
    (takers) => this.#serve(takers()),
    () => TAKER_BYTES,
  );

  constructor(database: Database, settings: QueueSettings) {
    this.#database = database;
    this.#settings = settings;
  }

  async take({ queue, most }: Wanted, leaseMs: number, signal: AbortSignal): Promise<Message[]> {
    const taker = { queue, most, leaseMs, lease: newLease(), signal };
    let messages: Share;
    while (!messages) messages = await this.#batcher.add(taker);
    if (signal.aborted && messages.length > 0) {
      const seqs = messages.map(({ receipt }) => Number.parseInt(receipt, 10));
      await this.#database.draft((draft) => unlease.run(draft, seqs, [taker.lease]));
    }
    signal.throwIfAborted();
    return messages;
  }

  async #serve(takers: readonly Taker[]): Promise<Share[]> {
    const ready = await this.#readyQueues(new Set(takers.map(({ queue }) => queue)));
    const served = takers.filter(({ queue, signal }) => ready.has(queue) && !signal.aborted);
    if (served.length === 0) return takers.map(() => []);
    const rows = await this.#database.draft(async ({ remote }) => lease(remote as RemoteDraft, served, Date.now()));
    const shares = new Map<string, Message[]>();
    const yielding = new Set<string>();
    for (const row of rows().sort((one, other) => one.place - other.place || one.seq - other.seq)) {
      const message = toMessage(row, row.queue, `${row.seq}.${row.lease}`);
      if (!shares.get(row.lease)?.push(message)) shares.set(row.lease, [message]);
      yielding.add(row.queue);
    }
    return takers.map(({ queue, lease }) => shares.get(lease) ?? (yielding.has(queue) ? undefined : []));
  }

  /** It only reads unless a lease is over, so a waiting consumer costs no write. */
  async #readyQueues(queues: ReadonlySet<string>): Promise<Set<string>> {
    const database = this.#database;
    const heads = await database.all<{ queue: string; held_until: number | null }>(LOOK, [
      Date.now(),
      JSON.stringify([...queues]),
    ]);
    await Promise.all(
      heads
        .filter(({ held_until }) => held_until)
        .map(async ({ queue }) => {
          while (await database.write((transaction) => releaseDue(transaction, queue, this.#settings, Date.now())));
        }),
    );
    return new Set(heads.filter(({ held_until }) => held_until !== null).map(({ queue }) => queue));
  }
}

type Leased = MessageRow & { queue: string; lease: string; place: number };

function lease(remote: RemoteDraft, takers: readonly Taker[], now: number): () => Leased[] {
  const totals = new Map<string, number>();
  const starts = takers.map(({ queue, most }) => {
    const after = totals.get(queue) ?? 0;
    totals.set(queue, after + most);
    return after;
  });
  const untilOf = ({ leaseMs }: Taker): number => now + Math.ceil(leaseMs);
  const names = takers.map(({ lease }) => lease);
  remote.change(LEASE, [
    [...totals.keys()],
    [...totals.values()],
    takers.map(({ queue }) => queue),
    starts,
    takers.map(({ most }) => most),
    takers.map(untilOf),
    names,
  ]);
  const distinct = [...new Map(takers.map((taker) => [`${untilOf(taker)} ${taker.queue}`, taker])).values()];
  return remote.readBack(LEASED, [distinct.map(({ queue }) => queue), distinct.map(untilOf), names]);
}
