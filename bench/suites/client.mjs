// Our client beside others, against a server that is much faster than any of them.
import { generate, serve } from "../processes.mjs";
import { interleave, rateTable, SECONDS } from "../report.mjs";

export default async function run() {
  const server = await serve(["--engine", "socket"]);
  const rates = await interleave({ "grpc-js": 0, "nice-grpc": 0, Wirebeat: 0 }, async (_, name) =>
    Number(await generate(process.execPath, ["bench/peers/client.mjs", name, server.address, SECONDS])),
  );
  rateTable("Clients, unary, 64 calls at once", "calls/s", rates);
  await server.stop();
}
