import fc from "fast-check";
import { expect, test } from "vitest";
import { serveLibrary } from "../rest/library.js";
import { start } from "../support/processes.js";
import { send } from "../support/rest.js";
import { REQUESTS, type Sent } from "./gateway-requests.js";
import { tool } from "./tools.js";

const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 150), seed: Number(process.env.FUZZ_SEED ?? 1) };

test.each(Object.entries(REQUESTS))("handlers get what grpc-gateway would give them: %s", async (_, requests) => {
  const { server, address, seen } = await serveLibrary();
  const [, gateway] = await start(tool("gateway"), [await server.listen("127.0.0.1:0")]).printed(
    /listening on (\S+)\n/,
  );
  // A clone has a Uint8Array for each Buffer.
  async function outcome(at: string, { line, body }: Sent) {
    const { status } = await send(at, line, body);
    return { status, requests: structuredClone(seen.splice(0)) };
  }
  let served = 0;
  await fc.assert(
    fc.asyncProperty(requests, async (request) => {
      const theirs = await outcome(gateway, request);
      expect(await outcome(address, request)).toEqual(theirs);
      if (theirs.status === 200) served++;
    }),
    RUNS,
  );
  expect(served).toBeGreaterThan(RUNS.numRuns / 2);
});
