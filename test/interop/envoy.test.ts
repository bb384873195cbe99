import { expect, test } from "vitest";
import { steadyLoad } from "../support/load.js";
import { clientsOf, newDatabase } from "../support/node.js";
import { serve } from "../support/processes.js";
import { startEnvoy } from "./proxies.js";

test("behind Envoy, with the documented configuration, a rolling restart fails no call", async () => {
  const shared = ["--engine", "socket", "--database", await newDatabase(), "--drain-notice", "1s"];
  const replica = (name, address = "127.0.0.1:0") =>
    serve([...shared, "--server-id", name], { WIREBEAT_LISTEN: address });
  const [a, b] = await Promise.all([replica("a"), replica("b")]);
  const address = await startEnvoy([a.address, b.address]);

  // Without retries, the client cannot hide a failure.
  const load = steadyLoad(clientsOf(address, { waitForReady: true, healthService: false, retry: false }), {
    unsafeCalls: true,
  });
  await load.reaches(["a", "b"]);
  expect((await a.stop("SIGTERM")).code).toBe(0);
  await replica("a2", a.address);
  await load.reaches(["a2", "b"]);
  expect((await b.stop("SIGTERM")).code).toBe(0);
  await replica("b2", b.address);
  await load.reaches(["a2", "b2"]);
  await load.finish();
});
