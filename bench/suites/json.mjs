// The 1 KB order as JSON beside Fastify with schemas, and as gRPC on a shared port beside a plain one. The figure is
// calls for each second of the server's own CPU time.
import { deepStrictEqual } from "node:assert";
import { once } from "node:events";
import { writeFileSync } from "node:fs";
import { Agent, request } from "node:http";
import { json } from "node:stream/consumers";
import { connect, createClient } from "wirebeat";
import { framed, h2load } from "../calls.mjs";
import { OrderService } from "../peers/code-first-orders.mjs";
import { ORDERS, totalOf } from "../peers/sample-orders.mjs";
import { generate, scratchFile, startServer, stopAll } from "../processes.mjs";
import { chosen, interleave, ROUNDS, rateTable, SECONDS, WARM_UP } from "../report.mjs";

const PLACE = "/bench.v1.OrderService/Place";
const REST = "/v1/orders";
const CONTENDERS = {
  Fastify: ["fastify", REST],
  "Connect, serveHttp": ["http-port", PLACE],
  "REST, serveHttp": ["http-port", REST],
  "Connect, shared port": ["shared-port", PLACE],
  "REST, shared port": ["shared-port", REST],
};

const { total: _, ...order } = { ...ORDERS.order, id: String(ORDERS.order.id), state: "STATE_OPEN" };
const BODY = JSON.stringify(order);

const jsonServer = (kind) => startServer(["bench/peers/json-server.mjs", kind]);

async function perCpuSecond(server, load) {
  const before = server.cpuSeconds();
  return (await load()) / (server.cpuSeconds() - before);
}

async function checkReply(url, agent) {
  const call = request(url, { method: "POST", agent, headers: { "content-type": "application/json" } }).end(BODY);
  deepStrictEqual(await json((await once(call, "response"))[0]), { ...order, total: totalOf(order) });
}

async function compareJson() {
  const script = scratchFile();
  writeFileSync(
    script,
    `wrk.method = "POST" wrk.headers["Content-Type"] = "application/json" wrk.body = [==[${BODY}]==]`,
  );
  async function wrk(url, seconds) {
    const output = await generate("wrk", ["-t1", "-c32", `-d${seconds}s`, "--timeout", "20s", "-s", script, url]);
    if (/Non-2xx|Socket errors/.test(output)) throw new Error(`wrong replies:\n${output}`);
    return Number(/(\d+) requests in/.exec(output)[1]);
  }
  // Its connections stay open: with none left between rounds, V8 would drop the code that it compiled for them.
  const agent = new Agent({ keepAlive: true });
  const servers = {};
  for (const [name, [kind, path]] of chosen(CONTENDERS, "Fastify")) {
    const server = await jsonServer(kind);
    const url = `http://${server.address}${path}`;
    await checkReply(url, agent);
    for (const _ of [1, 2]) await wrk(url, Math.ceil(WARM_UP / 2));
    servers[name] = { ...server, url };
  }
  const rates = await interleave(servers, (server) => perCpuSecond(server, () => wrk(server.url, Math.ceil(SECONDS))));
  for (const { url } of Object.values(servers)) await checkReply(url, agent);
  rateTable(`The order as JSON (${Buffer.byteLength(BODY)} bytes) from wrk, on 32 connections`, "calls/CPU s", rates);
  agent.destroy();
  await stopAll(Object.values(servers));
}

async function compareGrpc() {
  const { requestType } = OrderService.methods.place;
  const message = { ...ORDERS.order, state: "OPEN" };
  const work = {
    path: PLACE,
    body: framed(requestType, message),
    responseBytes: framed(requestType, { ...message, total: totalOf(message) }).length,
    connections: 4,
    streams: 32,
  };
  const servers = {};
  let count = 0;
  for (const [name, kind] of [
    ["plain port", "plain-port"],
    ["shared port", "shared-port"],
  ]) {
    const server = await jsonServer(kind);
    // It stays open, as the agent's connections do.
    const channel = connect(server.address, { healthService: false });
    await createClient(OrderService, channel).place(message);
    for (let part = 0, calls = 1000; part < 4; part++) {
      const { rate } = await h2load(server.address, work, calls);
      [calls, count] = [(rate * WARM_UP) / 3, Math.max(Math.round(rate / 2), 1000)];
    }
    servers[name] = { ...server, channel };
  }
  const load = (server) => h2load(server.address, work, count).then(() => count);
  const rates = await interleave(servers, (server) => perCpuSecond(server, () => load(server)), ROUNDS * 3);
  rateTable("The order as gRPC from h2load, 4 connections × 32 calls", "calls/CPU s", rates);
  for (const { channel } of Object.values(servers)) await channel.close();
  await stopAll(Object.values(servers));
}

export default async function run() {
  if (chosen(CONTENDERS).length > 0) await compareJson();
  if (chosen({ gRPC: true }).length > 0) await compareGrpc();
}
