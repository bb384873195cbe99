// Echo on our engines and on other libraries.
import { connect, createClient } from "wirebeat";
import { EchoRequest, EchoResponse, EchoServiceDefinition } from "wirebeat/contracts";
import { framed, h2load, warmUp } from "../calls.mjs";
import { serve, startServer } from "../processes.mjs";
import { chosen, columns, interleave, median, ratio, table, whole } from "../report.mjs";

export const peer = (name) => startServer(["bench/peers/server.mjs", name]);

const CONTENDERS = {
  "grpc-js": () => peer("grpc-js"),
  "nice-grpc": () => peer("nice-grpc"),
  "connect-node": () => peer("connect-node"),
  Wirebeat: () => serve(["--server-id", "x"]),
  "Wirebeat, grpc-js engine": () => serve(["--server-id", "x", "--engine", "grpc-js"]),
};

export function echoWork(connections, streams, content = { message: "x".repeat(64) }, messages = 1) {
  return {
    path: `/echo.v1.EchoService/${messages > 1 ? "EchoStream" : "Echo"}`,
    body: Buffer.concat(Array(messages).fill(framed(EchoRequest, content))),
    responseBytes: framed(EchoResponse, { ...content, serverId: "x" }).length * messages,
    connections,
    streams,
    content,
    messages,
  };
}

const WORK = {
  "Unary, 8 connections × 16 calls": echoWork(8, 16),
  "Unary, 50 connections × 1 call": echoWork(50, 1),
  "Streamed 64-byte messages, 4 connections × 1,000 a call": echoWork(4, 1, undefined, 1000),
  "1 MiB messages, 4 connections × 2 calls": echoWork(4, 2, { payload: Buffer.alloc(2 ** 20, "abc") }),
};

async function checkReply(channel, { content }) {
  const reply = await createClient(EchoServiceDefinition, channel).echo(content);
  if (!framed(EchoResponse, reply).equals(framed(EchoResponse, { ...content, serverId: "x" })))
    throw new Error("wrong reply");
}

export default async function run() {
  for (const [title, work] of chosen(WORK)) {
    const servers = {};
    for (const [name, start] of chosen(CONTENDERS, "grpc-js")) {
      const server = await start();
      // It stays open: with no connection left between rounds, V8 would drop the code that it compiled for them.
      const channel = connect(server.address, { healthService: false });
      await checkReply(channel, work);
      servers[name] = { ...server, channel, count: await warmUp(server.address, work) };
    }
    // Logging each call's time slows h2load down, so latency has a shorter run of its own.
    const results = await interleave(servers, async ({ address, count }) => ({
      ...(await h2load(address, work, count / 3, true)),
      ...(await h2load(address, work, count)),
    }));
    const { rate, p50, p99 } = columns(results);
    const rows = Object.keys(servers).map((name) => [
      name,
      whole(median(rate[name]) * work.messages),
      ratio(rate[name], rate["grpc-js"]),
      ...[p50, p99].map((latency) => median(latency[name]).toFixed(2)),
      whole(servers[name].peakMemory()),
    ]);
    table(
      title,
      ["", work.messages > 1 ? "messages/s" : "calls/s", "× grpc-js", "median ms", "p99 ms", "peak MB"],
      rows,
    );
    await Promise.all(Object.values(servers).map((server) => server.channel.close().then(server.stop)));
  }
}
