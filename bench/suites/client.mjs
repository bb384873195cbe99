// Our client beside the others: against a server that is much faster than any, and then each against its own server.
import { buildContract, buildTonic } from "../build.mjs";
import { startLoad, startProgram, stopAll } from "../processes.mjs";
import { chosen, median, percent, ratio, table, WARM_UP, whole } from "../report.mjs";
import { orderServer, REGISTER, race } from "./orders.mjs";

export const orderClient = (kind, work, address, flags = []) =>
  startLoad([process.execPath, ...flags, "bench/peers/client.mjs", kind, work, address]);

/** Each is a kind of client and server, and flags for Node. */
const CONTENDERS = {
  "grpc-js": ["grpc-js"],
  "nice-grpc": ["nice-grpc"],
  "connect-node": ["connect-node"],
  Wirebeat: ["wirebeat"],
  "Wirebeat, ts-proto": ["ts-proto"],
  "Wirebeat, grpc-js engine": ["grpc-js-engine"],
  "proto-loader on grpc-js": ["proto-loader"],
  "proto-loader with wirebeat/register": ["proto-loader", REGISTER],
};

const WORK = {
  "Small calls, 64 at once": { work: "small", unit: "calls/s" },
  "The 1 KB order, 64 at once": { work: "order", unit: "calls/s" },
  "One call at a time": { work: "serial", unit: "calls/s" },
  "Streamed 64-byte messages, up": { work: "up", unit: "messages/s" },
  "Streamed 64-byte messages, down": { work: "down", unit: "messages/s" },
  "Both ends alike, 1 KB, 64 at once": { work: "order", unit: "calls/s", bothEnds: true },
};

export default async function run() {
  await buildContract();
  const tonic = await buildTonic();
  const fast = await (tonic ? startProgram([tonic]) : orderServer("wirebeat"));
  for (const [title, { work, unit, bothEnds }] of chosen(WORK)) {
    const pairs = {};
    for (const [name, [kind, flags]] of chosen(CONTENDERS, "grpc-js")) {
      const server = bothEnds ? await orderServer(kind, flags) : fast;
      const caller = orderClient(kind, work, server.address, flags);
      // A client has less code to compile than a server.
      await caller.warmUp(bothEnds ? WARM_UP : WARM_UP / 2);
      pairs[name] = { caller, server };
    }
    const { rate, busy } = await race(pairs);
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
    const [moved, before] = [rate["proto-loader with wirebeat/register"], rate["proto-loader on grpc-js"]];
    if (moved && before) console.log(`\nproto-loader with wirebeat/register: ${ratio(moved, before)} × without`);
    await stopAll(Object.values(pairs).flatMap(({ caller, server }) => (bothEnds ? [caller, server] : [caller])));
  }
  await fast.stop();
}
