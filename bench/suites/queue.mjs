// The queue beside the same server's Echo, and Receive as its backlog grows. Every write waits for the disk.
import { connect, createClient } from "wirebeat";
import { QueueServiceDefinition, SendRequest } from "wirebeat/contracts";
import { framed, variedCalls } from "../calls.mjs";
import { serve } from "../processes.mjs";
import { interleave, median, rateTable, ratio, SECONDS, table, whole } from "../report.mjs";
import { echoWork } from "./servers.mjs";

const message = { body: Buffer.alloc(256, "abc") };
const batch = (length) => Array(length).fill(message);
const several = (length, work) => Promise.all(Array.from({ length }, work));
const channels = [];

function queuesOf({ address }) {
  channels.push(connect(address));
  return createClient(QueueServiceDefinition, channels.at(-1));
}

/** Receives and acknowledges, 100 at a time, until `count` have come. */
async function consume(queues, queue, count) {
  let taken = 0;
  await several(4, async () => {
    while (taken < count) {
      const { messages } = await queues.receive({ queue, maxMessages: 100, wait: { nanos: 2e7 } });
      taken += messages.length;
      if (messages.length > 0) await queues.ack({ queue, receipts: messages.map(({ receipt }) => receipt) });
    }
  });
  return taken;
}

async function produce(queues, request, count) {
  let sent = 0;
  await several(4, async () => {
    while (sent < count) {
      sent += request.messages.length;
      await queues.send(request);
    }
  });
}

async function rateOf(work) {
  const startedAt = performance.now();
  return ((await work()) * 1000) / (performance.now() - startedAt);
}

async function throughput() {
  const [database] = process.env.DATABASES?.split(",") ?? [];
  const far = await serve([], "1");
  const near = await serve(["--peer", `far=${far.address}`, ...(database ? ["--database", database] : [])]);
  const [sender, receiver, echo] = [queuesOf(near), queuesOf(far), echoWork(4, 16)];
  const count = 20_000 * Math.ceil(SECONDS);
  const measures = {
    Echo: () => variedCalls(near.address, echo.path, [echo.body], { connections: 4 }),
    "64 single Sends at once": () =>
      variedCalls(
        near.address,
        "/queue.v1.QueueService/Send",
        [framed(SendRequest, { queue: "local", messages: [message] })],
        { connections: 4 },
      ),
    "node to node to consumer, in batches of 100": () =>
      rateOf(
        async () =>
          (
            await Promise.all([
              consume(receiver, "q", count),
              produce(sender, { peers: ["far"], queue: "q", messages: batch(100) }, count),
            ])
          )[0],
      ),
  };
  await interleave(measures, (measure) => measure(), 1);
  rateTable(
    `Queue on ${database ? "PostgreSQL" : "SQLite"}, 256-byte bodies`,
    "each second",
    await interleave(measures, (measure) => measure()),
  );
  return [near, far];
}

async function backlog() {
  const refill = (queues, count) => produce(queues, { queue: "q", messages: batch(1000) }, count);
  const servers = {};
  for (const depth of [100_000, 1_000_000]) {
    const server = await serve();
    servers[depth] = { ...server, queues: queuesOf(server) };
    await refill(servers[depth].queues, depth);
  }
  const rates = await interleave(servers, async ({ queues }) => {
    await refill(queues, 30_000);
    return rateOf(() => consume(queues, "q", 30_000));
  });
  const rows = Object.entries(rates).map(([depth, each]) => [
    whole(depth),
    whole(median(each)),
    ratio(each, rates[100_000]),
    whole(servers[depth].peakMemory()),
  ]);
  table("Receive and Ack with a backlog, on SQLite", ["backlog", "messages/s", "ratio", "peak MB"], rows);
  return Object.values(servers);
}

export default async function run() {
  for (const part of process.env.DATABASES ? [throughput] : [throughput, backlog]) {
    const servers = await part();
    await Promise.all(channels.splice(0).map((channel) => channel.close()));
    await Promise.all(servers.map((server) => server.stop()));
  }
}
