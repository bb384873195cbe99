// The memory of a server with a million live devices, each of which beats twice.
import { connect, createClient } from "wirebeat";
import { HeartbeatServiceDefinition } from "wirebeat/contracts";
import { serve } from "../processes.mjs";
import { table, whole } from "../report.mjs";

const DEVICES = 1_000_000;

function* batches() {
  // A stride with no factor in common visits every device, in an order that is not the index's.
  for (let start = 0; start < DEVICES; start += 1000) {
    yield { deviceIds: Array.from({ length: 1000 }, (_, index) => `device-${((start + index) * 7919) % DEVICES}`) };
  }
}

export default async function run() {
  const [database] = process.env.DATABASES?.split(",") ?? [];
  const server = await serve(["--device-ttl", "10m", ...(database ? ["--database", database] : [])]);
  const channel = connect(server.address);
  const rows = [];
  for (const pass of ["first beats", "later beats"]) {
    const startedAt = performance.now();
    for await (const _ of createClient(HeartbeatServiceDefinition, channel).beatStream(batches()));
    rows.push([pass, whole((DEVICES * 1000) / (performance.now() - startedAt)), whole(server.peakMemory())]);
  }
  const metrics = await (await fetch(`http://${server.http}/metrics`)).text();
  if (!metrics.includes(`wirebeat_devices_online ${DEVICES}\n`)) throw new Error("not every device is online");
  table(`A million devices on ${database ? "PostgreSQL" : "SQLite"}`, ["", "beats stored/s", "peak MB"], rows);
  await channel.close();
  await server.stop();
}
