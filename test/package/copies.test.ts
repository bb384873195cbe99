import { cpSync, existsSync, mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { run, succeeding } from "../support/processes.js";
import { authority } from "../support/security.js";

const cwd = mkdtempSync(join(tmpdir(), "wb-copies-"));
const [THEIRS, OURS, FLAG] = ["@grpc/grpc-js", "wirebeat/grpc-js", "--import=wirebeat/register"];
const npm = (...args) => succeeding("npm", [...args, "--ignore-scripts", "--no-audit", "--prefer-offline"], { cwd });
const pin = (version) => npm("install", "--save-exact", `${THEIRS}@${version}`);
const node = (...args) => run(process.execPath, ["--no-deprecation", ...args], { cwd });

function appRunner() {
  const { ca, issue } = authority();
  const { cert, key } = issue();
  return async (...args) => {
    const { code, stdout, stderr } = await node(...args, JSON.stringify([ca, cert, key]));
    expect(code, stderr).toBe(0);
    return { ...JSON.parse(stdout), warnings: stderr.match(/WIREBEAT_\w+/g) ?? [] };
  };
}

const on = (server, channel = server) => ({
  server,
  early: expect.anything(),
  streamed: `${channel} token`,
  plain: [`${channel} token`, "true"],
  signed: [`${channel} token signed`, "true"],
  refused: [true, true, true],
  warnings: [],
});

const TYPED = `import * as theirs from "@grpc/grpc-js";
import * as ours from "wirebeat/grpc-js";

const credentials: theirs.ChannelCredentials = ours.credentials.createInsecure();
export const metadata: theirs.Metadata = new ours.Metadata();
export const channel: theirs.Channel = new ours.Channel("", credentials, {});
export const server: theirs.Server = new ours.Server();
export class Stub extends ours.Client {}
export const client: theirs.Client = new Stub("", credentials);
// @ts-expect-error: so the types above are not any
export const wrong: theirs.Metadata = new ours.Server();
`;

beforeAll(async () => {
  cpSync("test/package/copies", cwd, { recursive: true });
  writeFileSync(join(cwd, "package.json"), "{}");
  writeFileSync(join(cwd, "typed.ts"), TYPED);
  await npm("install", inject("toolkit"));
}, 300_000);
afterAll(() => rmSync(cwd, { recursive: true, force: true }));

test("an app without a grpc-js of its own works, also as a bundle", async () => {
  const app = appRunner();
  expect(await app("app.cjs", OURS, OURS)).toEqual(on("wirebeat"));
  const contents = `globalThis.bundled = require("${OURS}");`;
  buildSync({
    stdin: { contents, resolveDir: cwd },
    bundle: true,
    platform: "node",
    outfile: join(cwd, "bundle.cjs"),
    logLevel: "error",
  });
  writeFileSync(join(cwd, "bundled.cjs"), 'require("./bundle.cjs"); module.exports = globalThis.bundled;');
  expect(await app("app.cjs", "./bundled.cjs", "./bundled.cjs")).toEqual(on("wirebeat"));
});

// An SDK's copy is installed under another name, since npm would share one that fits.
test.each([
  ["1.8.0", "1.14.0"],
  ["1.10.12", "1.9.16"],
  ["1.12.7", "1.11.4"],
  ["1.13.0", "1.8.22"],
])("an app that pins grpc-js %s shares it, beside an SDK with %s", async (version, sdk) => {
  await npm("install", "--save-exact", `${THEIRS}@${version}`, `sdk@npm:${THEIRS}@${sdk}`);
  expect(existsSync(join(cwd, "node_modules/wirebeat/node_modules", THEIRS))).toBe(false);
  const app = appRunner();
  expect(await app("app.cjs", THEIRS, OURS)).toEqual(on("grpc-js"));
  expect(await app("app.cjs", OURS, THEIRS)).toEqual(on("wirebeat"));
  // Trailers are the Metadata of the copy that made the channel's credentials.
  expect(await app("app.cjs", OURS, "sdk")).toEqual({
    ...on("wirebeat"),
    plain: ["wirebeat token", false],
    signed: ["wirebeat token signed", false],
  });
  // The oldest serve nothing before `start`.
  const early = version === "1.8.0" ? 14 : "wirebeat token";
  expect(await app(FLAG, "app.cjs", THEIRS, THEIRS)).toEqual({ ...on("wirebeat"), early });
  expect(await app("--require=wirebeat/register", "app.cjs", "sdk", THEIRS)).toEqual(on("wirebeat"));
  expect((await node(FLAG, "engine.cjs")).stdout).toContain("grpc-node-js/1.14");
  const types = ["--types", "node", "--typeRoots", resolve("node_modules/@types")];
  const options = ["--noEmit", "--strict", "--skipLibCheck", "--module", "nodenext", ...types];
  expect(await node(resolve("node_modules/typescript/bin/tsc"), ...options, "typed.ts")).toMatchObject({
    code: 0,
    stdout: "",
  });
});

test("outside the range, an app keeps working and is told", async () => {
  await pin("1.7.3");
  const app = appRunner();
  expect(await app(FLAG, "app.cjs", THEIRS, THEIRS)).toEqual({
    ...on("grpc-js"),
    warnings: ["WIREBEAT_GRPC_JS_VERSION"],
  });
  expect(await app("app.cjs", OURS, OURS)).toEqual({
    ...on("wirebeat", "grpc-js"),
    warnings: ["WIREBEAT_GRPC_JS_VERSION", "WIREBEAT_FALLBACK"],
  });
  expect((await node("engine.cjs")).stdout).toContain("grpc-node-js/1.14");
});

test("an install that leaves Wirebeat a second copy is warned of, and the flag mends it", async () => {
  await pin("1.13.7");
  cpSync(join(cwd, "node_modules/grpc-js-engine"), join(cwd, "node_modules/wirebeat/node_modules", THEIRS), {
    recursive: true,
  });
  const app = appRunner();
  expect(await app("app.cjs", OURS, OURS)).toEqual({ ...on("wirebeat"), warnings: ["WIREBEAT_GRPC_JS_COPIES"] });
  expect(await app(FLAG, "app.cjs", THEIRS, OURS)).toEqual(on("wirebeat"));
});
