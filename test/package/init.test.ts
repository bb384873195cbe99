import { copyFileSync, cpSync, readFileSync, renameSync, rmSync, writeFileSync } from "node:fs";
import { basename, delimiter, join, resolve } from "node:path";
import { validate } from "dockerfile-utils";
import { expect, inject, test } from "vitest";
import { run, start, succeeding, wirebeat } from "../support/processes.js";
import { authority, secretFile } from "../support/security.js";
import { tempDir } from "../support/toolkit.js";
import { freePort, newcomer } from "./newcomer.js";

const KINDS = [
  { flags: [], contract: "src/contract.ts" },
  { flags: ["--proto"], contract: "protos/my_shop/v1/my_shop.proto" },
];
const RELOADED = { timeout: 60_000, interval: 100 };

/** Saves a file as many editors do, by putting a new one in its place. */
function edit(path: string, from: string, to: string) {
  const text = readFileSync(path, "utf8");
  expect(text).toContain(from);
  const draft = join(tempDir(), "draft");
  writeFileSync(draft, text.replace(from, to));
  renameSync(draft, path);
}

async function rest(address: string, path = "/v1/greetings/Ada") {
  return (await run("curl", ["--silent", "--noproxy", "*", `http://${address}${path}`])).stdout;
}

async function expectGreetings(address: string) {
  expect(await rest(address)).toBe('{"text":"Hello, Ada"}');
  const { stdout } = await wirebeat(["call", address, "my_shop.v1.MyShopService/Greet", '{"name":"Ada"}']);
  expect(JSON.parse(stdout)).toEqual({ text: "Hello, Ada" });
}

test.each(KINDS)("a project with $contract goes from the tarball to a container", async ({ flags, contract }) => {
  const [folder, { env, npx }] = [tempDir(), newcomer()];
  const name = basename(inject("toolkit"));
  copyFileSync(inject("toolkit"), join(folder, name));
  const said = await succeeding("npx", ["-y", `./${name}`, "init", "My Shop", ...flags], { cwd: folder, env });
  expect(said).toContain("  cd 'My Shop'\n  npm install\n  npm run dev\n");
  for (const gone of [npx, join(folder, name)]) rmSync(gone, { recursive: true });

  const cwd = join(folder, "My Shop");
  expect(readFileSync(join(cwd, "vendor", name)).equals(readFileSync(inject("toolkit")))).toBe(true);
  const address = `127.0.0.1:${await freePort()}`;
  const options = { cwd, env: { ...env, MY_SHOP_LISTEN: address }, group: true };
  await succeeding("npm", ["install"], options);
  await succeeding("npm", ["run", "typecheck"], options);
  expect(await succeeding("npm", ["test"], options)).toMatch(/ pass 3\b/);

  const started = start("npm", ["start"], options);
  const [, suggestion] = await started.printed(/Try it\n(.*)\n/);
  expect(await succeeding("sh", ["-c", suggestion], { env: { no_proxy: "*" } })).toBe('{"text":"Hello, stranger"}');
  await expectGreetings(address);
  expect((await started.stop("SIGINT")).stderr).toMatch(/draining[\s\S]*stopped/);

  const clone = tempDir();
  const commit = "git init -q && git add -A && git -c user.name=test -c user.email=test@localhost commit -qm first";
  await succeeding("sh", ["-ec", `${commit} && git clone -q . ${clone}`], { cwd });

  const dev = start("npm", ["run", "dev"], options);
  await dev.printed(/Try it/);
  edit(join(cwd, contract), "/v1/greetings/", '"/v2/greetings/');
  await dev.printed(new RegExp(`${basename(contract)}:\\d+`), "stderr");
  edit(join(cwd, contract), '"/v2/', "/v2/");
  await expect.poll(() => rest(address, "/v2/greetings/Ada"), RELOADED).toBe('{"text":"Hello, Ada"}');
  edit(join(cwd, "src/service.ts"), '"Hello"', '"Howdy"');
  await expect.poll(() => rest(address, "/v2/greetings/Ada"), RELOADED).toBe('{"text":"Howdy, Ada"}');
  await dev.stop("SIGINT");

  rmSync(cwd, { recursive: true });
  await expectContainer(clone, env);
});

/** No Docker runs here. The file's steps run in folders, on the image's version of Node. */
async function buildImage(context: string, dockerfile: string, env: Record<string, string>) {
  const stages: string[] = [];
  for (const [, step, rest] of dockerfile.matchAll(/^(FROM|COPY|RUN) (.*)/gm)) {
    if (step === "FROM") stages.push(tempDir());
    const cwd = stages.at(-1);
    if (step === "RUN") await succeeding("sh", ["-ec", rest], { cwd, env });
    if (step !== "COPY") continue;
    const paths = rest.replace("--from=build ", "").replaceAll("/app", stages[0]).split(" ");
    const to = paths.pop();
    for (const path of paths) {
      const target = join(cwd, to, to.endsWith("/") ? basename(path) : "");
      cpSync(resolve(context, path), target, { recursive: true, verbatimSymlinks: true });
    }
  }
  rmSync(stages[0], { recursive: true });
  return stages.at(-1);
}

async function expectContainer(context: string, user: Record<string, string>) {
  const dockerfile = readFileSync(join(context, "Dockerfile"), "utf8");
  expect(validate(dockerfile)).toEqual([]);
  const runtime = resolve(`.tools/runtimes/node-${/^FROM node:(\d+)/.exec(dockerfile)[1]}/bin`);
  const tools = { ...user, PATH: runtime + delimiter + user.PATH };
  const cwd = await buildImage(context, dockerfile, tools);

  const [address, probes] = [`127.0.0.1:${await freePort()}`, `127.0.0.1:${await freePort()}`];
  const declared = Object.fromEntries(
    [...dockerfile.matchAll(/([A-Z_]+)=(\S+)/g)].map(([, name, value]) => [name, value]),
  );
  expect(declared).toHaveProperty("MY_SHOP_HTTP_LISTEN");
  const env = { ...declared, PATH: runtime, MY_SHOP_HTTP_LISTEN: probes };
  const inside = (word: string, flags: string[], more = {}) => {
    const [program, ...args] = JSON.parse(new RegExp(`^${word}.*?(\\[.*\\])$`, "m").exec(dockerfile)[1]);
    return start(program, [...args, ...flags], { cwd, env: { ...env, ...more } });
  };
  const health = async () => (await inside("HEALTHCHECK", []).exited).code;

  expect(await inside("ENTRYPOINT", [], { PORT: String(await freePort()) }).exited).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("--insecure"),
  });

  const plain = inside("ENTRYPOINT", [
    "--insecure",
    "--listen",
    address,
    "--drain-notice",
    "1m",
    "--drain-timeout",
    "2m",
  ]);
  await plain.printed(/Try it/);
  await expectGreetings(address);
  expect(await health()).toBe(0);
  plain.child.kill("SIGTERM");
  await plain.printed(/draining/, "stderr");
  expect(await health()).toBe(1);
  await plain.stop("SIGKILL");
  expect(await health()).toBe(1);

  const { ca, issue } = authority();
  const { cert, key } = issue("/CN=shop", "DNS:shop.example");
  const tls = ["--tls-cert", cert, "--tls-key", key, "--tls-client-ca", ca, "--jwt-secret-file", secretFile()];
  const guarded = inside("ENTRYPOINT", [...tls, "--listen", address]);
  await guarded.printed(/Try it/);
  expect(await health()).toBe(0);
  expect((await guarded.stop("SIGTERM")).code).toBe(0);
}
