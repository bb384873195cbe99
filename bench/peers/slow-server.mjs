// A toolkit server whose handler computes for a millisecond and then waits ten, as for a database.
import { setTimeout as sleep } from "node:timers/promises";
import { createServer } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";

const server = createServer(JSON.parse(process.argv[2])).add(EchoServiceDefinition, {
  echo(request) {
    for (const until = performance.now() + 1; performance.now() < until; );
    return sleep(10, request);
  },
});
console.log(await server.listen("127.0.0.1:0"));
