import { RpcError, Status } from "../../index.js";
import { ListStatement } from "../storage/bulk.js";
import { addToCounter } from "../storage/counters.js";
import { type Draft, readTogether } from "../storage/database.js";
import { LANE_COUNT, type Lane, MESSAGE_COLUMNS, type NewMessage, resize, sizeOf } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

export type Part = readonly [Lane, readonly NewMessage[]];

interface Totals {
  depth: number;
  bytes: number;
}

/** Its totals leave out what is stored, unless a limit is near enough for that to matter. */
interface Filling extends Lane, Totals {
  readonly added: NewMessage[];
}

const MAX_LANES = 10_000;

const insertMessages = new ListStatement(
  `INSERT INTO queue_messages (peer, queue, time, size, place, ${MESSAGE_COLUMNS}) VALUES (...)`,
);
const findFuller = new ListStatement(
  "SELECT peer, queue, depth, bytes FROM queue_lanes WHERE (depth > ? OR bytes > ?) AND peer = ? AND queue IN (...)",
);
const uncountExisting = new ListStatement(
  `UPDATE counters SET value = value - (SELECT count(*) FROM queue_lanes WHERE peer = ? AND queue IN (...))
   WHERE name = '${LANE_COUNT}'`,
);

/**
 * Adds messages to lanes within their limits, and writes them together. It lives for one draft. It reads a total only
 * where a limit is near, so that elsewhere no other writer can outdate the draft.
 */
export class LaneWriter {
  readonly #draft: Draft;
  readonly #settings: QueueSettings;
  readonly #lanes = new Map<string, Filling>();
  #lanesLeft = Infinity;

  private constructor(draft: Draft, settings: QueueSettings) {
    this.#draft = draft;
    this.#settings = settings;
  }

  /** `expected` holds everything that may be added. */
  static async open(draft: Draft, settings: QueueSettings, expected: readonly Part[]): Promise<LaneWriter> {
    const writer = new LaneWriter(draft, settings);
    const lanes = writer.#lanes;
    const most: Totals = { depth: 0, bytes: 0 };
    for (const [{ peer, queue }, messages] of expected) {
      const lane = lanes.get(keyOf({ peer, queue })) ?? { peer, queue, depth: 0, bytes: 0, added: [] };
      lanes.set(keyOf(lane), lane);
      lane.depth += messages.length;
      lane.bytes += bytesOf(messages, queue);
      most.depth = Math.max(most.depth, lane.depth);
      most.bytes = Math.max(most.bytes, lane.bytes);
    }
    for (const lane of lanes.values()) lane.depth = lane.bytes = 0;
    const [, crowded] = await readTogether(
      draft,
      () => writer.#loadAbove(settings.maxDepth - most.depth, settings.maxBytes - most.bytes),
      () =>
        draft.get<{ value: number }>("SELECT value FROM counters WHERE name = ? AND value > ?", [
          LANE_COUNT,
          MAX_LANES - lanes.size,
        ]),
    );
    writer.#lanesLeft = MAX_LANES - (crowded?.value ?? 0);
    if (crowded) await writer.#loadAbove(0, 0);
    return writer;
  }

  /** Takes all of the parts, or none and returns why. Each part is for a different lane. */
  add(parts: readonly Part[]): RpcError | undefined {
    const { maxDepth, maxBytes } = this.#settings;
    const steps: [Filling, readonly NewMessage[], number][] = [];
    let fresh = 0;
    for (const [named, messages] of parts) {
      if (messages.length === 0) continue;
      const lane = this.#lanes.get(keyOf(named)) as Filling;
      const bytes = bytesOf(messages, lane.queue);
      if (lane.depth + messages.length > maxDepth) return full(lane, `${maxDepth} messages (--queue-max-depth)`);
      if (lane.bytes + bytes > maxBytes) return full(lane, `${maxBytes} bytes (--queue-max-size)`);
      if (lane.depth === 0) fresh++;
      steps.push([lane, messages, bytes]);
    }
    if (fresh > 0 && fresh > this.#lanesLeft) {
      return new RpcError(
        Status.RESOURCE_EXHAUSTED,
        `${MAX_LANES} queues already have messages, so nothing was stored`,
      );
    }
    this.#lanesLeft -= fresh;
    for (const [lane, messages, bytes] of steps) {
      lane.depth += messages.length;
      lane.bytes += bytes;
      for (const message of messages) lane.added.push(message);
    }
    return undefined;
  }

  async write(now: number): Promise<void> {
    const draft = this.#draft;
    const lanes = [...this.#lanes.values()].filter(({ added }) => added.length > 0);
    const rows = lanes.flatMap(({ peer, queue, added }) =>
      added.map((message) => {
        const { id, type, sender, sent_at, priority, body } = message;
        const place = peer ? 0 : 0 - priority;
        return [peer, queue, now, sizeOf(message, queue), place, id, type, sender, sent_at, priority, body];
      }),
    );
    await insertMessages.insert(draft, rows);
    await addToCounter(draft, LANE_COUNT, lanes.length);
    for (const [peer, queues] of queuesByPeer(lanes)) await uncountExisting.run(draft, queues, [peer]);
    await resize(
      draft,
      lanes.map(({ peer, queue, added }) => [peer, queue, added.length, bytesOf(added, queue)]),
    );
  }

  async #loadAbove(depth: number, bytes: number): Promise<void> {
    const bounds = [depth, bytes].map((bound) => Math.floor(Math.min(bound, Number.MAX_SAFE_INTEGER)));
    const found = await readTogether(
      this.#draft,
      ...Array.from(
        queuesByPeer(this.#lanes.values()),
        ([peer, queues]) =>
          () =>
            findFuller.all<Lane & Totals>(this.#draft, queues, [...bounds, peer]),
      ),
    );
    for (const row of found.flat()) this.#lanes.set(keyOf(row), { ...row, added: [] });
  }
}

function keyOf({ peer, queue }: Lane): string {
  return `${peer}\n${queue}`;
}

function bytesOf(messages: readonly NewMessage[], queue: string): number {
  return messages.reduce((sum, message) => sum + sizeOf(message, queue), 0);
}

function queuesByPeer(lanes: Iterable<Lane>): Map<string, string[]> {
  const byPeer = new Map<string, string[]>();
  for (const { peer, queue } of lanes) {
    if (!byPeer.get(peer)?.push(queue)) byPeer.set(peer, [queue]);
  }
  return byPeer;
}

function full({ peer, queue }: Lane, limit: string): RpcError {
  const name = `queue ${JSON.stringify(queue)}${peer && ` for ${peer}`}`;
  return new RpcError(Status.RESOURCE_EXHAUSTED, `${name} holds at most ${limit}, so nothing was stored`);
}
