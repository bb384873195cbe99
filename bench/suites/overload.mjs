// Calls arrive at three times what a server can do, whatever it answers. Only successes within their deadline count.
import { setTimeout as sleep } from "node:timers/promises";
import { connect, createClient } from "wirebeat";
import { HealthDefinition } from "wirebeat/contracts";
import { caller, variedCalls } from "../calls.mjs";
import { startServer } from "../processes.mjs";
import { table, whole } from "../report.mjs";
import { echoWork } from "./servers.mjs";

const DEADLINE_MS = 2000;
const SECONDS = 24;
const CONTENDERS = { Wirebeat: {}, "Wirebeat, grpc-js engine": { engine: "grpc-js" } };
const { path, body } = echoWork(1, 1);

async function overload(options) {
  const server = await startServer(["--max-old-space-size=64", "bench/peers/slow-server.mjs", JSON.stringify(options)]);
  const atEase = () => variedCalls(server.address, path, [body], { connections: 4, streams: 12, seconds: 3 });
  const peak = Math.max(await atEase(), await atEase());
  const channel = connect(server.address);
  const health = createClient(HealthDefinition, channel);
  await health.check({});

  let [good, sent, slowestProbe] = [0, 0, 0];
  const count = (answered, ms) => {
    if (answered && ms < DEADLINE_MS) good++;
  };
  const callers = Array.from({ length: 8 }, () =>
    caller(server.address, path, count, { "grpc-timeout": `${DEADLINE_MS}m` }),
  );
  const startedAt = performance.now();
  const pace = setInterval(() => {
    for (; sent < ((performance.now() - startedAt) / 1000) * peak * 3; sent++) callers[sent % 8].call(body);
    for (const each of callers) each.flush();
  }, 2);
  const memory = [];
  for (const end of [SECONDS / 2, SECONDS]) {
    while (performance.now() - startedAt < end * 1000) {
      const askedAt = performance.now();
      await health.check({});
      slowestProbe = Math.max(slowestProbe, performance.now() - askedAt);
      await sleep(100);
    }
    memory.push(whole(server.memory()));
  }
  const goodput = (good * 1000) / (performance.now() - startedAt);
  clearInterval(pace);
  for (const each of [...callers, channel]) await each.close();
  await server.stop();
  return [whole(peak), whole(goodput), (goodput / peak).toFixed(2), memory.join(" → "), whole(slowestProbe)];
}

export default async function run() {
  const rows = [];
  for (const [name, options] of Object.entries(CONTENDERS)) rows.push([name, ...(await overload(options))]);
  table(
    "Three times capacity, default limits, 64 MB heap",
    ["", "peak calls/s", "goodput", "ratio", "MB at 12 s → 24 s", "slowest health check ms"],
    rows,
  );
}
