// Calls the replicas behind a target, and prints each second which of them answered.
import { setTimeout as sleep } from "node:timers/promises";
import { connect, createClient } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";

const echo = createClient(EchoServiceDefinition, connect(process.argv[2]));

for (;;) {
  const counts = {};
  for (let call = 0; call < 30; call++) {
    const { serverId } = await echo.echo({}).catch(() => ({ serverId: "failed" }));
    counts[serverId] = (counts[serverId] ?? 0) + 1;
  }
  console.log(JSON.stringify(counts));
  await sleep(1000);
}
