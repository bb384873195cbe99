// A realistic call from grpc-go. One core of that caller cannot keep a fast server busy, so the figure is calls for
// each second of the server's own CPU time. h2load can, and so shows what a server does at its limit.
import { readFileSync, statSync } from "node:fs";
import { connect } from "node:http2";
import { buildCertificate, buildContract, buildGo, buildTonic } from "../build.mjs";
import { CERTIFICATE, orderFile } from "../built.mjs";
import { h2load } from "../calls.mjs";
import { startLoad, startProgram, startServer, stopAll } from "../processes.mjs";
import { chosen, interleaveSlices, median, percent, ratio, table, WARM_UP, whole } from "../report.mjs";

/** Moves a program that was written for grpc-js. */
export const REGISTER = ["--import", "wirebeat/register"];

export const orderServer = (kind, flags = []) => startServer([...flags, "bench/peers/order-server.mjs", kind]);

/** Its connections stay open: with none left between rounds, V8 would drop the code that it compiled for them. */
const fromGo = (go, address, order, trusted) => startLoad([go, "place", address, orderFile(order), ...trusted]);

/** As many calls at once as grpc-go makes, without its deadlines and metadata. */
function fromH2load(_go, address, order) {
  const message = readFileSync(orderFile(order));
  const prefix = Buffer.alloc(5);
  prefix.writeUInt32BE(message.length, 1);
  const body = Buffer.concat([prefix, message]);
  // The reply has the total too, which is a tag and three bytes.
  const load = {
    path: "/bench.v1.OrderService/Place",
    body,
    responseBytes: body.length + 4,
    connections: 4,
    streams: 32,
  };
  const keptOpen = connect(`http://${address}`);
  let rate = 1000;
  async function work(seconds) {
    const count = Math.max(Math.round(rate * seconds), load.connections * load.streams);
    ({ rate } = await h2load(address, load, count));
    return { count, seconds: count / rate };
  }
  async function warmUp(seconds) {
    for (let part = 0; part < 6; part++) await work(seconds / 4);
  }
  return { work, warmUp, stop: () => keptOpen.destroy() };
}

const WORK = {
  "The 1 KB order from grpc-go": ["order", fromGo],
  // grpc-go's writer waits for more calls only while it has under 1,000 bytes to send (its minBatchSize). So the order
  // above comes one to a read, and this one, which has shorter titles, comes in batches.
  "The 0.9 KB order from grpc-go": ["shorter", fromGo],
  "The small order from grpc-go": ["small", fromGo],
  "The 1 KB order from h2load": ["order", fromH2load],
};
const ALSO_COMPARED = [
  ["Wirebeat", "tonic"],
  ["Wirebeat, TLS", "Wirebeat"],
  ["proto-loader with wirebeat/register", "proto-loader on grpc-js"],
];

function contenders(go, tonic) {
  const node = (kind, flags, ...trusted) => ({ start: () => orderServer(kind, flags), warmUp: WARM_UP, trusted });
  // Nothing is left to compile, so these need only connect and fill their pools.
  const native = (...command) => ({ start: () => startProgram(command), warmUp: WARM_UP / 8, trusted: [] });
  return {
    "grpc-js": node("grpc-js"),
    "nice-grpc": node("nice-grpc"),
    "connect-node": node("connect-node"),
    Wirebeat: node("wirebeat"),
    "Wirebeat, TLS": node("tls", [], CERTIFICATE),
    "Wirebeat, code-first": node("code-first"),
    "Wirebeat, ts-proto": node("ts-proto"),
    "Wirebeat, grpc-js engine": node("grpc-js-engine"),
    "proto-loader on grpc-js": node("proto-loader"),
    "proto-loader with wirebeat/register": node("proto-loader", REGISTER),
    "grpc-go": native(go, "serve"),
    ...(tonic && { tonic: native(tonic) }),
  };
}

/** Measures callers against their servers. Each figure has each contender's rounds. */
export async function race(pairs) {
  const results = await interleaveSlices(pairs, async ({ server, caller }, length) => {
    const before = server.cpuSeconds();
    return { ...(await caller.work(length)), cpu: server.cpuSeconds() - before };
  });
  const figure = (of) => Object.fromEntries(Object.entries(results).map(([name, rounds]) => [name, rounds.map(of)]));
  return {
    perCpu: figure(({ count, cpu }) => count / cpu),
    rate: figure(({ count, seconds }) => count / seconds),
    busy: figure(({ cpu, seconds }) => cpu / seconds),
  };
}

function report(title, { perCpu, rate, busy }) {
  table(
    title,
    ["", "calls/CPU s", "× grpc-js", "calls/s", "server busy"],
    Object.keys(perCpu).map((name) => [
      name,
      whole(median(perCpu[name])),
      ratio(perCpu[name], perCpu["grpc-js"]),
      whole(median(rate[name])),
      percent(median(busy[name])),
    ]),
  );
  for (const [name, other] of ALSO_COMPARED) {
    if (perCpu[name] && perCpu[other]) console.log(`\n${name}: ${ratio(perCpu[name], perCpu[other])} × ${other}`);
  }
}

export default async function run() {
  const go = await buildGo();
  if (!go) return console.log("The orders suite is skipped: its caller is grpc-go.");
  await buildContract();
  await buildCertificate();
  const all = contenders(go, await buildTonic());
  for (const [title, [order, startCaller]] of chosen(WORK)) {
    const pairs = {};
    for (const [name, { start, warmUp, trusted }] of chosen(all, "grpc-js")) {
      if (trusted.length > 0 && startCaller === fromH2load) continue;
      const server = await start();
      const caller = startCaller(go, server.address, order, trusted);
      await caller.warmUp(warmUp);
      pairs[name] = { caller, server };
    }
    const bytes = whole(statSync(orderFile(order)).size);
    report(`${title} (${bytes} bytes), for each second of the server's CPU`, await race(pairs));
    await stopAll(Object.values(pairs).flatMap(({ caller, server }) => [caller, server]));
  }
}
