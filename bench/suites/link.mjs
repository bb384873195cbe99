// One stream over a long round trip, where the receiver's window sets the pace. Each receiver has a core to itself, and
// the proxy that adds the delay shares the sender's.
import { buildContract, buildGo } from "../build.mjs";
import { CHUNK_BYTES, RAMP_MS } from "../peers/bulk.mjs";
import { startLoad, startProgram, stopAll } from "../processes.mjs";
import { chosen, columns, interleave, median, percent, ratio, SECONDS, table, WARM_UP } from "../report.mjs";
import { orderClient } from "./client.mjs";
import { orderServer } from "./orders.mjs";

const ROUND_TRIP_MS = 40;

function directions(go) {
  const goServer = () => startProgram([go, "serve"]);
  const goClient = (work, address) => startLoad([go, work, address, CHUNK_BYTES, `${RAMP_MS}ms`]);
  const delayed = (server, core) => startProgram([go, "delay", server.address, `${ROUND_TRIP_MS}ms`], core);

  async function download(startClient) {
    const server = await goServer();
    const proxy = await delayed(server, "0");
    const client = startClient(proxy.address);
    return { client, proxy, server, receiver: client, sender: server };
  }
  async function upload(startServer) {
    const server = await startServer();
    const proxy = await delayed(server, "1");
    const client = goClient("upload", proxy.address);
    return { client, proxy, server, receiver: server, sender: client };
  }
  return {
    "Download by each client from grpc-go's server": {
      "grpc-go": () => download((address) => goClient("download", address)),
      Wirebeat: () => download((address) => orderClient("wirebeat", "bulk", address)),
    },
    "Upload to each server from grpc-go's client": {
      "grpc-go": () => upload(goServer),
      Wirebeat: () => upload(() => orderServer("wirebeat")),
    },
  };
}

async function measure({ client, proxy, receiver, sender }) {
  const clocks = () => [performance.now() / 1000, receiver.cpuSeconds(), sender.cpuSeconds() + proxy.cpuSeconds()];
  const before = clocks();
  const { count, seconds } = await client.work(2 * SECONDS);
  const [elapsed, receiving, sending] = clocks().map((now, index) => now - before[index]);
  return { rate: count / seconds / 1e6, receiving: receiving / elapsed, sending: sending / elapsed };
}

export default async function run() {
  const go = await buildGo();
  if (!go) return console.log("The link suite is skipped: its proxy and its peer are written in Go.");
  await buildContract();
  for (const [title, contenders] of chosen(directions(go))) {
    const links = {};
    for (const [name, start] of chosen(contenders, "grpc-go")) {
      links[name] = await start();
      await links[name].client.work(WARM_UP / 2);
    }
    const { rate, receiving, sending } = columns(await interleave(links, measure));
    table(
      `${title}, one stream at a ${ROUND_TRIP_MS} ms round trip`,
      ["", "MB/s", "× grpc-go", "receiver busy", "sender and proxy busy"],
      Object.keys(links).map((name) => [
        name,
        median(rate[name]).toFixed(1),
        ratio(rate[name], rate["grpc-go"]),
        percent(median(receiving[name])),
        percent(median(sending[name])),
      ]),
    );
    await stopAll(Object.values(links).flatMap(({ client, proxy, server }) => [client, proxy, server]));
  }
}
