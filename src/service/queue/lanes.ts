import { fromMillis } from "../../core/time.js";
import { RpcError, Status } from "../../index.js";
import type { Message } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import { addToCounter, readCounter } from "../storage/counters.js";
import type { Reader, Transaction } from "../storage/database.js";
import type { QueueSettings } from "./settings.js";

/** The messages for one queue at one peer. */
export interface Lane {
  /** Empty for this node. */
  readonly peer: string;
  readonly queue: string;
}

export interface NewMessage {
  id: string;
  type: string;
  sender: string;
  sent_at: number;
  priority: number;
  body: Uint8Array;
}

export interface MessageRow extends NewMessage {
  seq: number;
  /** When it entered its lane, or became a dead letter. */
  time: number;
  attempts: number;
}

export const MESSAGE_COLUMNS = "id, type, sender, sent_at, priority, body";
/** With one more message of any size before it, this would pass the 4 MiB that clients take by default. */
const MAX_BATCH_BYTES = 3_000_000;

const MAX_LANES = 10_000;
const LANE_COUNT = "queue.lanes";

const insertMessages = new ListStatement(
  `INSERT INTO queue_messages (peer, queue, time, size, place, ${MESSAGE_COLUMNS}) VALUES (...)`,
);
const deleteMessages = new ListStatement("DELETE FROM queue_messages WHERE seq IN (...) RETURNING id, size");
const READY = "FROM queue_messages WHERE peer = ? AND queue = ? AND held_until = 0 ORDER BY place, seq LIMIT ?";

/** At least what it takes in a response, where its queue's name and a receipt come with it. */
export function sizeOf({ id, type, sender, body }: NewMessage, queue: string): number {
  return body.length + (id.length + type.length + sender.length + queue.length) * 3 + 100;
}

export function toMessage(row: NewMessage & { attempts?: number }, queue: string, receipt = ""): Message {
  const { id, body, type, sender, attempts = 0, priority } = row;
  return { id, queue, body, type, sender, sentAt: fromMillis(row.sent_at), attempts, priority, receipt };
}

/** How many of these, from the first, one response can carry. */
export function fitting(sizes: readonly { size: number }[]): number {
  let bytes = 0;
  const over = sizes.findIndex(({ size }) => {
    bytes += size;
    return bytes > MAX_BATCH_BYTES;
  });
  return over === -1 ? sizes.length : Math.max(over, 1);
}

/** The next messages of a lane. Sizes are read first, so that no more bodies are loaded than will be used. */
export async function peek(reader: Reader, { peer, queue }: Lane, most: number): Promise<MessageRow[]> {
  const count = most === 1 ? 1 : fitting(await reader.all(`SELECT size ${READY}`, [peer, queue, most]));
  if (count === 0) return [];
  const rows = await reader.all<MessageRow & { size: number }>(
    `SELECT seq, time, attempts, size, ${MESSAGE_COLUMNS} ${READY}`,
    [peer, queue, count],
  );
  return rows.slice(0, fitting(rows));
}

/** Returns the ids of those that were still there. */
export async function remove(transaction: Transaction, lane: Lane, seqs: readonly number[]): Promise<string[]> {
  const removed = await deleteMessages.all<{ id: string; size: number }>(transaction, seqs);
  if (removed.length === 0) return [];
  const left = await transaction.get<{ depth: number }>(
    "UPDATE queue_lanes SET depth = depth - ?, bytes = bytes - ? WHERE peer = ? AND queue = ? RETURNING depth",
    [removed.length, removed.reduce((sum, { size }) => sum + size, 0), lane.peer, lane.queue],
  );
  if (left?.depth === 0) {
    await transaction.run("DELETE FROM queue_lanes WHERE peer = ? AND queue = ?", [lane.peer, lane.queue]);
    await addToCounter(transaction, LANE_COUNT, -1);
  }
  return removed.map(({ id }) => id);
}

interface Filling extends Lane {
  depth: number;
  bytes: number;
  readonly added: NewMessage[];
}

/** Adds messages to lanes within their limits, and writes them together. It lives for one transaction. */
export class LaneWriter {
  readonly #transaction: Transaction;
  readonly #settings: QueueSettings;
  readonly #lanes = new Map<string, Filling>();
  #newLanes = 0;

  constructor(transaction: Transaction, settings: QueueSettings) {
    this.#transaction = transaction;
    this.#settings = settings;
  }

  /** Takes all of the parts, or none and returns why. Each part is for a different lane. */
  async add(parts: readonly (readonly [Lane, readonly NewMessage[]])[]): Promise<RpcError | undefined> {
    const { maxDepth, maxBytes } = this.#settings;
    const steps: [Filling, readonly NewMessage[], number][] = [];
    let fresh = 0;
    for (const [{ peer, queue }, messages] of parts) {
      if (messages.length === 0) continue;
      const lane = this.#lanes.get(`${peer}\n${queue}`) ?? (await this.#load(peer, queue));
      const bytes = messages.reduce((sum, message) => sum + sizeOf(message, queue), 0);
      if (lane.depth + messages.length > maxDepth) return full(lane, `${maxDepth} messages (--queue-max-depth)`);
      if (lane.bytes + bytes > maxBytes) return full(lane, `${maxBytes} bytes (--queue-max-size)`);
      if (lane.depth === 0) fresh++;
      steps.push([lane, messages, bytes]);
    }
    if (fresh > 0 && (await readCounter(this.#transaction, LANE_COUNT)) + this.#newLanes + fresh > MAX_LANES) {
      return new RpcError(
        Status.RESOURCE_EXHAUSTED,
        `${MAX_LANES} queues already have messages, so nothing was stored`,
      );
    }
    this.#newLanes += fresh;
    for (const [lane, messages, bytes] of steps) {
      lane.depth += messages.length;
      lane.bytes += bytes;
      for (const message of messages) lane.added.push(message);
    }
    return undefined;
  }

  async write(now: number): Promise<void> {
    for (const { peer, queue, depth, bytes, added } of this.#lanes.values()) {
      if (added.length === 0) continue;
      const rows = added.map((message) => {
        const { id, type, sender, sent_at, priority, body } = message;
        return [
          peer,
          queue,
          now,
          sizeOf(message, queue),
          peer ? 0 : 0 - priority,
          id,
          type,
          sender,
          sent_at,
          priority,
          body,
        ];
      });
      await insertMessages.insert(this.#transaction, rows);
      await this.#transaction.run(
        `INSERT INTO queue_lanes (peer, queue, depth, bytes) VALUES (?, ?, ?, ?)
         ON CONFLICT (peer, queue) DO UPDATE SET depth = excluded.depth, bytes = excluded.bytes`,
        [peer, queue, depth, bytes],
      );
    }
    await addToCounter(this.#transaction, LANE_COUNT, this.#newLanes);
  }

  async #load(peer: string, queue: string): Promise<Filling> {
    const stored = await this.#transaction.get<Pick<Filling, "depth" | "bytes">>(
      "SELECT depth, bytes FROM queue_lanes WHERE peer = ? AND queue = ?",
      [peer, queue],
    );
    const lane = { peer, queue, depth: 0, bytes: 0, ...stored, added: [] };
    this.#lanes.set(`${peer}\n${queue}`, lane);
    return lane;
  }
}

function full({ peer, queue }: Lane, limit: string): RpcError {
  const name = `queue ${JSON.stringify(queue)}${peer && ` for ${peer}`}`;
  return new RpcError(Status.RESOURCE_EXHAUSTED, `${name} holds at most ${limit}, so nothing was stored`);
}
