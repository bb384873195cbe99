import { resolve } from "node:path";
import { expect, test } from "vitest";
import { expectHandshakes } from "../support/handshakes.js";
import { succeeding } from "../support/processes.js";
import { authority } from "../support/security.js";

const RUNTIMES = {
  "Node 22": ["node-22/bin/node"],
  "Node 26": ["node-26/bin/node"],
  Bun: ["bun/bin/bun", "--no-install"],
  Deno: ["deno/deno", "run", "--allow-all", "--no-lock"],
};

test.each(Object.keys(RUNTIMES))("on %s, all four kinds of call work over TLS", async (name) => {
  const [program, ...flags] = RUNTIMES[name];
  const { ca, issue } = authority();
  const { cert, key } = issue();
  const args = [...flags, "test/runtimes/calls.mjs", ca, cert, key];
  const env = { DENO_NO_UPDATE_CHECK: "1", DO_NOT_TRACK: "1" };
  expect(await succeeding(resolve(".tools/runtimes", program), args, { env })).toBe("true 0 1 3 é b\n");
});

// Node 24 runs this among the slow tests.
test.each(["Node 22", "Node 26"])(
  "on %s, no end of a TLS handshake ends the process, and each names its cause",
  (name) => expectHandshakes(resolve(".tools/runtimes", RUNTIMES[name][0])),
);
