import { mkdtempSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { buildSync } from "esbuild";
import { afterAll, beforeAll, expect, inject, test } from "vitest";
import { BUF, run, start, succeeding } from "../support/processes.js";
import { folderWith } from "../support/protos.js";
import { tempDir } from "../support/toolkit.js";

const cwd = mkdtempSync(join(tmpdir(), "wb-toolkit-"));
const node = (...args) => succeeding(process.execPath, args, { cwd });
const write = (files, root = cwd) =>
  Object.entries<string>(files).map(([name, text]) => writeFileSync(join(root, name), text));
const tarball = inject("toolkit");

const PROGRAM = `
import { connect, createClient, createServer, defineService, field, jwt, loadProto, message, rpc, serveHttp } from "wirebeat";

export async function main(): Promise<string> {
  const Text = message("Text", { text: field.string(1), data: field.bytes(2) });
  const Echo = defineService("t.v1.EchoService", { say: rpc.unary(Text, Text) });
  const server = createServer().add(Echo, { say: (same) => same });
  const [channel, http] = [connect(await server.listen("127.0.0.1:0")), await serveHttp(server, "127.0.0.1:0")];
  const loaded = (await loadProto("echo.proto")).service<"say">("t.v1.EchoService");
  const { text } = await createClient(loaded, channel).say({ text: "hi", data: Buffer.of(1) });
  const pages = await Promise.all(["/", "/status.json", "/metrics"].map((path) => fetch("http://" + http + path)));
  await Promise.all(pages.map((page) => page.text()));
  const call = { metadata: { get: () => "Bearer false" } } as never;
  const refusal = await Promise.resolve(jwt({ secret: "s".repeat(32) })(call)).catch((error) => error.code);
  await Promise.all([channel.close(), server.close()]);
  return [text, ...pages.map((page) => page.status), refusal].join(" ");
}
`;
const FILES = {
  "program.ts": PROGRAM,
  "echo.proto":
    'syntax = "proto3"; package t.v1; message Text { string text = 1; bytes data = 2; } service EchoService { rpc Say(Text) returns (Text); }',
};
const OUTCOME = "hi 200 200 200 16";

beforeAll(async () => {
  write({ "package.json": "{}", ...FILES });
  await succeeding("npm", ["install", "--ignore-scripts", tarball], { cwd });
}, 300_000);
afterAll(() => rmSync(cwd, { recursive: true, force: true }));

test("the toolkit alone is light, with no native code and no service", async () => {
  const { packages } = JSON.parse(readFileSync(join(cwd, "package-lock.json"), "utf8"));
  const files = readdirSync(join(cwd, "node_modules"), { recursive: true }) as string[];
  expect(Object.keys(packages).length - 1).toBeLessThanOrEqual(60);
  expect(files.reduce((bytes, name) => bytes + statSync(join(cwd, "node_modules", name)).blocks * 512, 0)).toBeLessThan(
    40e6,
  );
  expect(files.filter((name) => /\.node$|^wirebeat\/.*src\/service\//.test(name))).toEqual([]);
  const help = await node("node_modules/.bin/wirebeat", "--help");
  expect(help.match(/(?<=^ {2})[a-z]+/gm)).toEqual([
    "init",
    "list",
    "describe",
    "call",
    "health",
    "generate",
    "proto",
    "openapi",
    "mock",
    "token",
    "help",
  ]);
  expect(await node("node_modules/.bin/wirebeat", "list", "--proto", "echo.proto")).toContain("t.v1.EchoService");
});

test("it generates modules, by its command and as a plugin of buf", async () => {
  const generate = (...args) => node("node_modules/.bin/wirebeat", "generate", ...args);
  const paid = folderWith({ "paid.proto": 'syntax = "proto3"; import "google/type/money.proto";' });
  expect(await generate(paid, "--out", tempDir())).toContain("money.ts");
  const plain = folderWith({ "echo.proto": FILES["echo.proto"] });
  const plugins = [{ local: "node_modules/.bin/protoc-gen-wirebeat", out: plain }];
  await succeeding(BUF, ["generate", plain, "--template", JSON.stringify({ version: "v2", plugins })], { cwd });
  await generate(plain, "--out", plain, "--check");
});

test("require and import give one library, and load none of its heavy dependencies", async () => {
  const program = `const required = require("wirebeat");
    import("wirebeat").then((imported) => console.log(JSON.stringify([
      Object.keys(imported).sort().join() === Object.keys(required).sort().join(),
      new imported.RpcError(5, "") instanceof required.RpcError,
      Object.keys(require.cache).filter((path) => /grpc-js|pino|commander|opentelemetry|descriptor_pb|prom-client/.test(path)),
    ])));`;
  expect(JSON.parse(await node("-e", program))).toEqual([true, true, []]);
});

test("wirebeat/grpc-js has all that grpc-js has, however it is loaded", async () => {
  const program = `const [theirs, required] = [require("@grpc/grpc-js"), require("wirebeat/grpc-js")];
    import("wirebeat/grpc-js").then((imported) => console.log(JSON.stringify(
      [required, imported, imported.default].map((ours) => [
        Object.keys(theirs).filter((name) => ours[name] !== theirs[name]).sort().join(), ours.Server === required.Server,
      ]),
    )));`;
  expect(JSON.parse(await node("-e", program))).toEqual(
    Array(3).fill([
      "Channel,Client,Server,loadPackageDefinition,makeClientConstructor,makeGenericClientConstructor",
      true,
    ]),
  );
});

test.each(["cjs", "esm"] as const)("a single-file %s bundle works, with the status page", async (format) => {
  const away = tempDir();
  const banner = {
    js: format === "esm" ? 'const require = (await import("node:module")).createRequire(import.meta.url);' : "",
  };
  const stdin = { contents: 'import { main } from "./program"; main().then(console.log);', resolveDir: cwd };
  const outfile = join(away, format === "esm" ? "main.mjs" : "main.cjs");
  buildSync({ stdin, bundle: true, platform: "node", format, banner, outfile });
  write(FILES, away);
  expect(await succeeding(process.execPath, [outfile], { cwd: away })).toBe(`${OUTCOME}\n`);
});

test("a bundled service runs its workers, and says what to install for traces", async () => {
  const contents = `import { runService } from "wirebeat"; void runService({ name: "shop", start() {} });`;
  const outfile = join(tempDir(), "main.cjs");
  const { warnings } = buildSync({ stdin: { contents, resolveDir: cwd }, bundle: true, platform: "node", outfile });
  const env = { SHOP_LISTEN: "127.0.0.1:0", SHOP_WORKERS: "2", OTEL_TRACES_EXPORTER: "otlp", NODE_PATH: "" };
  const service = start(process.execPath, [outfile], { env });
  const [, address] = await service.printed(/gRPC +(\S+)/);
  expect(await node("node_modules/.bin/wirebeat", "health", address)).toContain("SERVING");
  const { code, stderr } = await service.stop("SIGTERM");
  expect([warnings, code, stderr]).toEqual([[], 0, expect.stringContaining("npm install @opentelemetry/")]);
});

test("it runs under Jest with ts-jest and no special settings", async () => {
  const project = tempDir();
  write(
    {
      ...FILES,
      "package.json": '{"jest":{"preset":"ts-jest"}}',
      "tsconfig.json":
        '{"compilerOptions":{"strict":true,"target":"es2022","module":"commonjs","esModuleInterop":true}}',
      "program.test.ts": `import { main } from "./program"; test("calls", async () => expect(await main()).toBe("${OUTCOME}"));`,
    },
    project,
  );
  const packages = [tarball, "jest@30", "ts-jest@29", "typescript@5", "@types/jest@30", "@types/node@20"];
  await succeeding("npm", ["install", "--ignore-scripts", ...packages], { cwd: project });
  expect(await run(process.execPath, ["node_modules/jest/bin/jest.js"], { cwd: project })).toMatchObject({
    code: 0,
    stderr: expect.stringContaining("1 passed"),
  });
});

test("publint finds nothing, and its types resolve under node10, node16 and bundler", async () => {
  expect(await succeeding(resolve("node_modules/.bin/publint"), [tarball, "--strict", "--level", "warning"])).toContain(
    "All good",
  );
  expect(await succeeding(resolve("node_modules/.bin/attw"), [tarball, "--no-definitely-typed"])).toContain(
    "No problems found",
  );
});
