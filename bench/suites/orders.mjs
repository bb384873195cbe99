// A realistic call from grpc-go. One core of that caller cannot keep a fast server busy, so the figure is calls for
// each second of the server's own CPU time.
import { statSync } from "node:fs";
import { buildCertificate, buildContract, buildGo, buildTonic } from "../build.mjs";
import { CERTIFICATE, orderFile } from "../built.mjs";
import { startLoad, startProgram, startServer, stopAll } from "../processes.mjs";
import {
  chosen,
  columns,
  interleave,
  median,
  percent,
  ROUNDS,
  ratio,
  SECONDS,
  table,
  WARM_UP,
  whole,
} from "../report.mjs";

export const orderServer = (kind) => startServer(["bench/peers/order-server.mjs", kind]);

const WORK = { "The 1 KB order": "order", "The small order": "small" };
// With this many contenders, whole rounds would lie so far apart that a shared machine changes speed between them.
const SLICES = 5;
const ALSO_COMPARED = [
  ["Wirebeat", "grpc-go"],
  ["Wirebeat, TLS", "Wirebeat"],
  ["wirebeat/grpc-js, proto-loader", "grpc-js, proto-loader"],
];

function contenders(go, tonic) {
  const node = (kind, ...trusted) => ({ start: () => orderServer(kind), warmUp: WARM_UP, trusted });
  // Nothing is left to compile, so these need only connect and fill their pools.
  const native = (...command) => ({ start: () => startProgram(command), warmUp: WARM_UP / 8, trusted: [] });
  return {
    "grpc-js": node("grpc-js"),
    Wirebeat: node("wirebeat"),
    "Wirebeat, TLS": node("tls", CERTIFICATE),
    "Wirebeat, code-first": node("code-first"),
    "Wirebeat, grpc-js engine": node("grpc-js-engine"),
    "grpc-js, proto-loader": node("proto-loader"),
    "wirebeat/grpc-js, proto-loader": node("compat"),
    "grpc-go": native(go, "serve"),
    ...(tonic && { tonic: native(tonic) }),
  };
}

async function measure({ server, caller }) {
  const before = server.cpuSeconds();
  const { count, seconds } = await caller.work(SECONDS / SLICES);
  const cpu = server.cpuSeconds() - before;
  return { perCpu: count / cpu, rate: count / seconds, busy: cpu / seconds };
}

function report(title, results) {
  const { perCpu, rate, busy } = columns(results);
  const bars = Object.keys(results).map((name) => ({ name, ratio: ratio(perCpu[name], perCpu["grpc-js"]) }));
  table(
    title,
    ["", "calls/CPU s", "× grpc-js", "calls/s", "server busy"],
    bars.map(({ name, ratio: times }) => [
      name,
      whole(median(perCpu[name])),
      times,
      whole(median(rate[name])),
      percent(median(busy[name])),
    ]),
  );
  for (const [name, other] of ALSO_COMPARED) {
    if (perCpu[name] && perCpu[other]) console.log(`\n${name}: ${ratio(perCpu[name], perCpu[other])} × ${other}`);
  }
  return { title, bars };
}

export default async function run() {
  const go = await buildGo();
  if (!go) return console.log("The orders suite is skipped: its caller is grpc-go.");
  await buildContract();
  await buildCertificate();
  const all = contenders(go, await buildTonic());
  const groups = [];
  for (const [title, order] of chosen(WORK)) {
    const pairs = {};
    for (const [name, { start, warmUp, trusted }] of chosen(all, "grpc-js")) {
      const server = await start();
      // Its connections stay open: with none left between rounds, V8 would drop the code that it compiled for them.
      const caller = startLoad([go, "place", server.address, orderFile(order), ...trusted]);
      await caller.warmUp(warmUp);
      pairs[name] = { caller, server };
    }
    const bytes = whole(statSync(orderFile(order)).size);
    const results = await interleave(pairs, measure, ROUNDS * SLICES);
    groups.push(report(`${title} (${bytes} bytes) from grpc-go, for each second of the server's CPU`, results));
    await stopAll(Object.values(pairs).flatMap(({ caller, server }) => [caller, server]));
  }
  return groups;
}
