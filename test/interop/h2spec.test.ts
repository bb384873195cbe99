import { expect, test } from "vitest";
import { run, serve } from "../support/processes.js";
import { tool } from "./tools.js";

test.each([
  ["plain", []],
  ["shared", ["--one-port"]],
])("a %s port passes every case of h2spec, the strict one included", async (_, flags) => {
  const { address } = await serve(["--engine", "socket", ...flags]);
  const { stdout } = await run(tool("h2spec"), [
    "--host",
    "127.0.0.1",
    "--port",
    address.split(":")[1],
    "--strict",
    "--timeout",
    "5",
  ]);
  expect(stdout.slice(stdout.search(/^(Failures|Finished)/m))).toMatch(
    /^Finished.*\n146 tests, 146 passed, 0 skipped, 0 failed/,
  );
});
