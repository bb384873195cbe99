import { spawnSync } from "node:child_process";
import { writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { run } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";
import { buildSet, testMessages } from "./support/descriptors.js";

const RUNNER = resolve("node_modules/.bin/conformance_test_runner");
const TESTEE = resolve("test/contract/support/conformance-testee.mjs");

test("every binary case of protobuf's conformance suite passes, required or recommended", async ({ skip }) => {
  // The runner is a prebuilt program: for macOS, and for x64 Linux with glibc 2.38 or later. CI may not skip it.
  const [problem] =
    /GLIBC\w*_[\d.]+' not found|No conformance_test_runner executable/.exec(
      spawnSync(RUNNER, ["--help"], { encoding: "utf8" }).stderr,
    ) ?? [];
  skip(problem !== undefined && !process.env.CI, `the runner cannot start here: ${problem}`);
  const cwd = tempDir();
  const descriptors = join(cwd, "set.binpb");
  writeFileSync(descriptors, buildSet(testMessages(cwd)));
  const options = ["--enforce_recommended", "--maximum_edition", "2023"];
  const { code, stdout, stderr } = await run(RUNNER, [...options, process.execPath, TESTEE, descriptors], { cwd });
  const output = stdout + stderr;
  const [, passed] = /SUITE PASSED: (\d+) successes, \d+ skipped, 0 expected failures, 0 unexpected/.exec(output) ?? [];
  // A testee that skipped every case would pass too.
  expect(Number(passed), output.slice(-4000)).toBeGreaterThan(1000);
  expect(code).toBe(0);
}, 120_000);
