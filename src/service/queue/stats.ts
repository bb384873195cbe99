import { fromMillis, toMillis } from "../../core/time.js";
import type { Server, StatusPanel } from "../../index.js";
import type { GetStatsResponse, PeerStats } from "../../shipped-contracts.js";
import { readCounter } from "../storage/counters.js";
import type { Reader } from "../storage/database.js";
import { DEAD_LETTER_COUNT } from "./dead-letter-capacity.js";
import { inboundLanes, outboundLanes } from "./upkeep.js";

export async function readStats(reader: Reader, peers: readonly string[]): Promise<GetStatsResponse> {
  const inbound = (await inboundLanes(reader, Date.now())).map(({ queue, depth, bytes, held }) => ({
    queue,
    depth: BigInt(depth),
    bytes: BigInt(bytes),
    held: BigInt(held),
  }));
  return {
    inbound,
    outbound: await readPeerStats(reader, peers),
    deadLetters: BigInt(await readCounter(reader, DEAD_LETTER_COUNT)),
  };
}

/** Includes a peer that is no longer set but still has messages waiting. */
async function readPeerStats(reader: Reader, peers: readonly string[]): Promise<PeerStats[]> {
  const lanes = await outboundLanes(reader);
  const links = await reader.all<{ peer: string; problem: string }>("SELECT peer, problem FROM queue_links");
  const now = Date.now();
  return [...new Set([...peers, ...lanes.map(({ peer }) => peer)])].sort().map((peer) => {
    const own = lanes.filter((lane) => lane.peer === peer);
    const sum = (key: "depth" | "bytes"): bigint => own.reduce((total, lane) => total + BigInt(lane[key]), 0n);
    const oldestAge = fromMillis(Math.max(0, ...own.map(({ since }) => now - (since ?? now))));
    const problem = peers.includes(peer)
      ? (links.find((link) => link.peer === peer)?.problem ?? "")
      : "no --peer has this name";
    return { peer, depth: sum("depth"), bytes: sum("bytes"), oldestAge, problem: own.length > 0 ? problem : "" };
  });
}

/** Callers name the queues, so no series is labelled by queue. */
export function addQueueGauges({ metrics }: Server, reader: Reader, peers: readonly string[]): void {
  const byPeer = (pick: (stats: PeerStats) => number) => async (): Promise<Record<string, number>> =>
    Object.fromEntries((await readPeerStats(reader, peers)).map((stats) => [stats.peer, pick(stats)]));
  const gauge = (name: string, help: string, read: Parameters<typeof metrics.gauge>[1]): void =>
    metrics.gauge({ name: `wirebeat_queue_${name}`, help, label: "peer", shared: true }, read);
  gauge(
    "outbound_depth",
    "Messages that a peer has not confirmed.",
    byPeer(({ depth }) => Number(depth)),
  );
  gauge(
    "outbound_oldest_age_seconds",
    "How long the oldest of them has waited.",
    byPeer(({ oldestAge }) => (oldestAge ? toMillis(oldestAge) / 1000 : 0)),
  );
  gauge("inbound_depth", "Messages in this node's queues.", async () =>
    (await inboundLanes(reader, Date.now())).reduce((sum, { depth }) => sum + depth, 0),
  );
  gauge("inbound_next_age_seconds", "The longest that any queue's next message has waited.", async () => {
    const now = Date.now();
    return Math.max(0, ...(await inboundLanes(reader, now)).map(({ since }) => (now - (since ?? now)) / 1000));
  });
  gauge("dead_letters", "Messages that were given up on.", () => readCounter(reader, DEAD_LETTER_COUNT));
}

export function queuePanel({ inbound, outbound, deadLetters }: GetStatsResponse): StatusPanel {
  const total = (each: readonly { depth: bigint }[]): number => each.reduce((sum, { depth }) => sum + Number(depth), 0);
  const deepest = inbound.toSorted((one, other) => Number(other.depth - one.depth)).slice(0, 10);
  return {
    title: "Queues",
    figures: { "in queues": total(inbound), "to forward": total(outbound), "dead letters": Number(deadLetters) },
    columns: ["Backlog", "Depth", "Notes"],
    rows: [
      ...deepest.map(({ queue, depth, held }) => [queue, Number(depth), held > 0n ? `${held} leased or delayed` : ""]),
      ...outbound.map(({ peer, depth, oldestAge, problem }) => [
        `to ${peer}`,
        Number(depth),
        depth > 0n ? `oldest ${oldestAge?.seconds} s${problem && `; ${problem}`}` : "",
      ]),
    ],
  };
}
