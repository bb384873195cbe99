// The memory that 10,000 idle connections take, each past its HTTP/2 opening.
import { once } from "node:events";
import { connect } from "node:net";
import { setTimeout as sleep } from "node:timers/promises";
import { frame, OPENING } from "../calls.mjs";
import { serve } from "../processes.mjs";
import { interleave, median, ratio, table } from "../report.mjs";
import { peer } from "./servers.mjs";

const CONNECTIONS = 10_000;

async function open(address) {
  const socket = connect(address.split(":")[1], "127.0.0.1");
  socket.write(OPENING);
  await once(socket, "data");
  socket.write(frame(4, 1, 0));
  return socket;
}

async function kilobytesEach(start) {
  const server = await start();
  const sockets = [await open(server.address)];
  await sleep(1000);
  const before = server.memory();
  while (sockets.length <= CONNECTIONS)
    sockets.push(...(await Promise.all(Array.from({ length: 100 }, () => open(server.address)))));
  await sleep(2000);
  const each = ((server.memory() - before) * 1024) / CONNECTIONS;
  if (sockets.some((socket) => socket.destroyed)) throw new Error("a connection was closed");
  for (const socket of sockets) socket.resetAndDestroy();
  await server.stop();
  return each;
}

export default async function run() {
  const results = await interleave({ "grpc-js": () => peer("grpc-js"), Wirebeat: () => serve() }, kilobytesEach, 3);
  const rows = Object.entries(results).map(([name, each]) => [
    name,
    median(each).toFixed(1),
    ratio(each, results["grpc-js"]),
  ]);
  table("10,000 idle connections", ["", "KB each", "× grpc-js"], rows);
}
