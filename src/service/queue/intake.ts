import type { RpcError } from "../../index.js";
import type { AuditEvent } from "../../shipped-contracts.js";
import { ListStatement } from "../storage/bulk.js";
import { type Draft, type Reader, readTogether } from "../storage/database.js";
import { type Happening, record } from "./audit.js";
import { LaneWriter, type Part } from "./lane-writer.js";
import type { Lane, NewMessage } from "./lanes.js";
import type { QueueSettings } from "./settings.js";

/** What one Send or Deliver brings. */
export interface Arrival {
  readonly event: AuditEvent;
  readonly lanes: readonly Lane[];
  readonly messages: readonly NewMessage[];
  /** For each message, what a repeat of it would be known by. Undefined if none can come. Several may share one. */
  readonly marks: readonly (string | undefined)[];
  /** Whether one mark stands for one message only, so that a second in the same arrival is a repeat. */
  isOwnMark(index: number): boolean;
  /** For the audit, in place of the lane's peer. */
  readonly from?: string | undefined;
}

const findSeen = new ListStatement("SELECT name FROM queue_seen WHERE name IN (...)");
const insertSeen = new ListStatement("INSERT INTO queue_seen (time, name) VALUES (...)");

/** For each lane, the name that each message is remembered by. */
function namesOf({ lanes, marks }: Arrival): (string | undefined)[][] {
  return lanes.map(({ peer, queue }) => marks.map((mark) => mark && `${peer}\n${queue}\n${mark}`));
}

/** Whether every message of an arrival has been taken in before. */
export async function isRepeat(reader: Reader, arrival: Arrival): Promise<boolean> {
  const names = [...new Set(namesOf(arrival).flat())];
  return names.every((name) => name !== undefined) && (await findSeen.all(reader, names)).length === names.length;
}

/** Stores each arrival whole or not at all, without its repeats. For each, returns how many were new, or its refusal. */
export async function takeIn(
  draft: Draft,
  arrivals: readonly Arrival[],
  settings: QueueSettings,
  now: number,
): Promise<(number | RpcError)[]> {
  const names = arrivals.map(namesOf);
  const asked = [...new Set(names.flat(2))].filter((name) => name !== undefined);
  const [known, writer] = await readTogether(
    draft,
    () => findSeen.all<{ name: string }>(draft, asked),
    () =>
      LaneWriter.open(
        draft,
        settings,
        arrivals.flatMap(({ lanes, messages }) => lanes.map((lane): Part => [lane, messages])),
      ),
  );
  const seen = new Set(known.map(({ name }) => name));
  const knownBefore = seen.size;
  const happenings: Happening[] = [];
  const results: (number | RpcError)[] = [];

  for (const [position, { event, lanes, messages, isOwnMark, from }] of arrivals.entries()) {
    const claimed = new Set<string>();
    const parts = lanes.map(
      (lane, laneIndex): Part => [
        lane,
        messages.filter((_, index) => {
          const name = names[position]?.[laneIndex]?.[index];
          if (name === undefined) return true;
          if (seen.has(name) || (claimed.has(name) && isOwnMark(index))) return false;
          return claimed.add(name);
        }),
      ],
    );
    const refusal = writer.add(parts);
    results.push(refusal ?? parts.reduce((count, [, fresh]) => count + fresh.length, 0));
    if (refusal) continue;
    for (const name of claimed) seen.add(name);
    for (const [{ peer, queue }, fresh] of parts)
      happenings.push({ event, peer: from ?? peer, queue, ids: fresh.map(({ id }) => id) });
  }

  await writer.write(now);
  await insertSeen.insert(
    draft,
    [...seen].slice(knownBefore).map((name) => [now, name]),
  );
  await record(draft, now, happenings);
  return results;
}
