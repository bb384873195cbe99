import { readdirSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { startTestNode } from "../support/node.js";
import { CLI, start, wirebeat } from "../support/processes.js";
import { range, tempDir } from "../support/toolkit.js";

function saved(name: string, content: string) {
  const path = join(tempDir(), name);
  writeFileSync(path, content);
  return path;
}

/** Runs a command whose reader has gone before it prints anything. */
function unheard(args: string[]) {
  const { child, exited } = start(process.execPath, [CLI, ...args], { input: "" });
  child.stdout.destroy();
  return exited;
}

test.each([
  ["waits for what can never happen", "await new Promise(() => {});"],
  ["is ended by code that it loads", "process.exit(0);"],
])("a command that %s fails, and says so", async (_, code) => {
  const contract = saved("contract.mts", `${code}\nexport {};`);
  expect(await wirebeat(["proto", contract, "--out", tempDir()])).toMatchObject({
    code: 1,
    stderr: "wirebeat: proto ended before it had finished, so its work may be incomplete\n",
  });
});

test("a command that loses its reader still does all its work", async () => {
  const services = range(3).map(
    (n) => `export const S${n} = defineService("p${n}.v1.S", { get: rpc.unary(M${n}, M${n}) });`,
  );
  const messages = range(3).map((n) => `const M${n} = message("p${n}.v1.M", {});`);
  const library = JSON.stringify(join(CLI, "../../index.js"));
  const contract = saved(
    "contract.ts",
    [`import { defineService, message, rpc } from ${library};`, ...messages, ...services].join("\n"),
  );
  const out = tempDir();
  expect(await unheard(["proto", contract, "--out", out])).toMatchObject({ code: 0, stderr: "" });
  expect(readdirSync(out)).toEqual(["p0", "p1", "p2"]);
});

test("a lost reader does not hide a failure, and is none for a command that only prints", async () => {
  const { address } = await startTestNode();
  const file = saved("customers.csv", "first_name,email\nIda,ida@x.org\nBo,nothing\n");
  expect((await unheard(["customers", "import", file, "--target", address])).code).toBe(1);
  expect(await unheard(["customers", "export", "--target", address])).toMatchObject({ code: 0, stderr: "" });
});
