// Our client beside grpc-js's: against a server that is much faster than either, and then each against its own server.
import { buildContract, buildTonic } from "../build.mjs";
import { startLoad, startProgram, stopAll } from "../processes.mjs";
import { chosen, columns, interleave, median, percent, ratio, SECONDS, table, WARM_UP, whole } from "../report.mjs";
import { orderServer } from "./orders.mjs";

export const orderClient = (kind, work, address) =>
  startLoad([process.execPath, "bench/peers/client.mjs", kind, work, address]);

const CONTENDERS = {
  "grpc-js": "grpc-js",
  "wirebeat/grpc-js": "wirebeat/grpc-js",
  Wirebeat: "wirebeat",
  "Wirebeat, grpc-js engine": "grpc-js-engine",
};

const WORK = {
  "Small calls, 64 at once": { work: "small", unit: "calls/s" },
  "The 1 KB order, 64 at once": { work: "order", unit: "calls/s" },
  "One call at a time": { work: "serial", unit: "calls/s" },
  "Streamed 64-byte messages, up": { work: "up", unit: "messages/s" },
  "Streamed 64-byte messages, down": { work: "down", unit: "messages/s" },
  "Both ends alike, 1 KB, 64 at once": { work: "order", unit: "calls/s", bothEnds: true },
};

async function measure({ server, client }) {
  const before = server.cpuSeconds();
  const { count, seconds } = await client.work(SECONDS);
  return { rate: count / seconds, busy: (server.cpuSeconds() - before) / seconds };
}

export default async function run() {
  await buildContract();
  const tonic = await buildTonic();
  const fast = await (tonic ? startProgram([tonic]) : orderServer("wirebeat"));
  for (const [title, { work, unit, bothEnds }] of chosen(WORK)) {
    const pairs = {};
    for (const [name, kind] of chosen(CONTENDERS, "grpc-js")) {
      const server = bothEnds ? await orderServer(kind === "wirebeat/grpc-js" ? "wirebeat" : kind) : fast;
      const client = orderClient(kind, work, server.address);
      // A client has less code to compile than a server.
      await client.warmUp(bothEnds ? WARM_UP : WARM_UP / 2);
      pairs[name] = { client, server };
    }
    const { rate, busy } = columns(await interleave(pairs, measure));
    table(
      bothEnds ? title : `${title}: clients against ${tonic ? "tonic" : "Wirebeat's server"}`,
      ["", unit, "× grpc-js", "server busy"],
      Object.keys(pairs).map((name) => [
        name,
        whole(median(rate[name])),
        ratio(rate[name], rate["grpc-js"]),
        percent(median(busy[name])),
      ]),
    );
    await stopAll(Object.values(pairs).flatMap(({ client, server }) => (bothEnds ? [client, server] : [client])));
  }
  await fast.stop();
}
