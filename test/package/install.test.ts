import { cpSync, mkdirSync, readdirSync, readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect, test } from "vitest";
import { isolated, start, succeeding } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";
import { typeErrors } from "../support/typescript.js";

const PROGRAM = `
import { connect, createClient, defineService, Empty, field, message, rpc } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { mock } from "wirebeat/testing";

export const Clock = defineService("clock.v1.ClockService", { now: rpc.unary(Empty, message("Time", { ms: field.int64(1) })) });

if (process.argv[2]?.includes(":")) {
  const channel = connect(process.argv[2]);
  const clock = mock(Clock, { now: { ms: 5n } });
  const ms: bigint = (await clock.client.now({})).ms;
  console.log((await createClient(EchoServiceDefinition, channel).echo({ message: "hi" })).message, ms);
  await Promise.all([channel.close(), clock.close()]);
}
`;

/** The checkout without what installs and builds leave in it. */
function copyOfSources() {
  const cwd = tempDir();
  const made = ["node_modules", "dist", "data", ".tools", ".git"];
  for (const name of readdirSync(".")) if (!made.includes(name)) cpSync(name, join(cwd, name), { recursive: true });
  return cwd;
}

/** Offers the SQLite addon that is already built here as a prebuilt one, which spares compiling it for each install. */
async function prebuiltSqlite() {
  const dir = tempDir();
  const { version } = JSON.parse(readFileSync("node_modules/better-sqlite3/package.json", "utf8"));
  const name = `better-sqlite3-v${version}-node-v${process.versions.modules}-${process.platform}-${process.arch}.tar.gz`;
  await succeeding("tar", ["-czf", join(dir, name), "build/Release/better_sqlite3.node"], {
    cwd: "node_modules/better-sqlite3",
  });
  return { npm_config_better_sqlite3_local_prebuilds: dir };
}

const SOURCES = {
  async "npm pack's tarball"(env) {
    const cwd = copyOfSources();
    await succeeding("npm", ["ci"], { cwd, env });
    return join(cwd, (await succeeding("npm", ["pack", "--silent"], { cwd })).trim());
  },
  async "a git URL"() {
    const cwd = copyOfSources();
    await succeeding(
      "sh",
      ["-ec", "git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm copy"],
      { cwd },
    );
    return `git+file://${cwd}`;
  },
};

test.each(Object.keys(SOURCES))("installed from %s, it serves, and a strict program calls it", async (source) => {
  const [cwd, env] = [tempDir(), await prebuiltSqlite()];
  writeFileSync(join(cwd, "package.json"), '{"type":"module"}');
  writeFileSync(join(cwd, "main.ts"), PROGRAM);
  await succeeding("npm", ["install", await SOURCES[source](env), "@types/node@20"], { cwd, env });

  const files = readdirSync(join(cwd, "node_modules/wirebeat"), { recursive: true }).filter(
    (path: string) => !path.startsWith("node_modules"),
  );
  expect(files).toEqual(
    expect.arrayContaining([
      "protos/queue/v1/queue.proto",
      "dist/src/index.d.ts",
      expect.stringMatching(/^dist\/src\/chunks\/.*\.js\.map$/),
      "src/index.ts",
    ]),
  );
  expect(files.filter((path: string) => /^(test|bench)|^(?!examples).*\.test\./.test(path))).toEqual([]);

  expect(await typeErrors(cwd, { noEmit: false })).toBe("");
  const command = join(cwd, "node_modules/.bin/wirebeat");
  const [, address] = await start(command, ["serve"], { cwd, env: isolated() }).printed(/gRPC +(\S+)\n/);
  expect(await succeeding(process.execPath, ["main.js", address], { cwd })).toBe("hi 5n\n");
  for (const flags of [[], ["--check"]])
    await succeeding(command, ["proto", "main.ts", "--out", "protos", ...flags], { cwd });

  // A project that it writes gets the toolkit alone.
  await succeeding(command, ["init", "shop"], { cwd });
  const toolkit = await succeeding("sh", ["-ec", "tar -xzOf shop/vendor/*.tgz package/package.json"], { cwd });
  expect([toolkit.includes("commander"), toolkit.includes("sqlite")]).toEqual([true, false]);
});

test("the Dockerfile's build steps give a server from what its last stage copies", async () => {
  const [context, image, env] = [tempDir(), tempDir(), await prebuiltSqlite()];
  const allowed = readFileSync(".dockerignore", "utf8")
    .match(/(?<=^!).*/gm)
    .join(" ");
  await succeeding("sh", ["-ec", `cp -r --parents ${allowed} ${context}`], {});
  const dockerfile = readFileSync("Dockerfile", "utf8");
  await succeeding("sh", ["-ec", /^RUN (npm .*)/m.exec(dockerfile)[1]], { cwd: context, env });
  mkdirSync(join(image, "deploy"));
  for (const [, paths] of dockerfile.matchAll(/^COPY --from=build (.*)/gm)) {
    await succeeding("sh", ["-ec", `cp -r ${paths.replaceAll("/app", context)}`], { cwd: image });
  }
  const [, address] = await start(process.execPath, [resolve(image, "dist/src/cli/main.js"), "serve"], {
    cwd: image,
    env: isolated(),
  }).printed(/gRPC +(\S+)\n/);
  expect((await start(process.execPath, ["deploy/client.mjs", address], { cwd: image }).printed(/.*\n/))[0]).toMatch(
    /^\{"(?!failed)[^"]+":30\}/,
  );
});
