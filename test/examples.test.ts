import { cpSync, statSync, truncateSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { BUF, run, wirebeat } from "./support/processes.js";
import { tempDir } from "./support/toolkit.js";
import { runTypeScript, typeErrors, userProject } from "./support/typescript.js";

test("the examples compile strictly, and the proto-first recipe gives a service with reflection", async () => {
  const root = userProject();
  cpSync("examples", root, { recursive: true });
  const options = { cwd: join(root, "user"), env: { PATH: `${resolve("node_modules/.bin")}:${process.env.PATH}` } };
  expect((await run(BUF, ["generate"], options)).code).toBe(0);
  expect((await run(BUF, ["build", "--as-file-descriptor-set", "-o", "gen/descriptors.binpb"], options)).code).toBe(0);
  expect(await typeErrors(root, { allowImportingTsExtensions: true })).toBe("");
  const [, address] = await runTypeScript(["main.ts", "127.0.0.1:0"], options).printed(
    /user 9007199254740993 is Ada of London; listening on (\S+)\n/,
  );
  expect((await wirebeat(["describe", address, "user.v1.UserService/GetUser"])).stdout).toContain(
    "// Where post goes.",
  );
}, 60_000);

test("both versions of the greeter answer", async () => {
  expect(await runTypeScript(["examples/greeter/main.ts"]).exited).toMatchObject({
    code: 0,
    stdout: "Hello, Ada\nBonjour, Ada & Grace\n",
  });
});

test("a gibibyte goes up and comes down with progress, without being held in memory", async () => {
  const [source, copy] = [join(tempDir(), "source"), join(tempDir(), "copy")];
  writeFileSync(source, "");
  truncateSync(source, 2 ** 30);
  const { code, stdout } = await runTypeScript(["examples/files/main.ts", source, copy]).exited;
  expect([code, statSync(copy).size]).toEqual([0, 2 ** 30]);
  expect(stdout).toMatch(/uploaded 1024 MiB\n[\s\S]*downloaded 1024 MiB\n/);
  expect(Number(/peak memory (\d+)/.exec(stdout)[1])).toBeLessThan(400);
}, 180_000);

test("MessagePack and LZ4 carry a Map and a bigint both ways", async () => {
  expect(await runTypeScript(["examples/formats/main.ts"]).exited).toMatchObject({
    code: 0,
    stdout: "page 7 came back with 6000 characters\n",
  });
});
