import { once } from "node:events";
import { createServer } from "node:http";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { later } from "../support/cleanup.js";
import { clientsOf } from "../support/node.js";
import { run, serve, start, wirebeat } from "../support/processes.js";
import { http } from "../support/raw-client.js";
import { secretFile } from "../support/security.js";
import { failure, range } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";

const SHOP = `import { runService } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";

await runService({
  name: "shop",
  settings: {
    greeting: "Hello",
    gifts: true,
    maxItems: { default: 100, help: "the most in a cart" },
    apiKey: { secret: true, required: true },
    trouble: { choices: ["throws", "hangs", "stranded", "cleanup-throws", "cleanup-hangs"] },
  },
  async start(server, { greeting, gifts, maxItems, trouble }, { logger }) {
    const calls = server.metrics.counter({ name: "shop_calls_total", help: "Calls." });
    const lengths = server.metrics.histogram({ name: "shop_length", help: "Lengths.", buckets: [10] });
    server.add(EchoServiceDefinition, {
      echo({ message }) {
        calls.add();
        lengths.record(message.length);
        return { message: [greeting, gifts, maxItems].join(" "), serverId: String(process.pid) };
      },
    });
    // Stands for a pool that is never closed.
    if (trouble !== "stranded") setInterval(() => {}, 1000);
    logger.info({ from: "a\\u009b" }, "opening\\n\\u001b[2J");
    if (trouble === "throws") throw new Error("no\\ndatabase");
    if (trouble === "hangs" || trouble === "stranded") await new Promise(() => {});
    return async () => {
      if (trouble === "cleanup-throws") throw new Error("cannot flush");
      if (trouble === "cleanup-hangs") await new Promise(() => {});
      logger.info({}, "cleaned");
    };
  },
});`;
const ENV = { SHOP_LISTEN: "127.0.0.1:0", SHOP_API_KEY: "key" };

const launch = (args = [], env = {}) =>
  start(process.execPath, ["shop.js", ...args], { cwd: userProject({ "shop.js": SHOP }), env: { ...ENV, ...env } });

async function shop(args = [], env = {}) {
  const program = launch(args, env);
  const [, example] = await program.printed(/Try it\n +(.*)\n/);
  const addressOf = (label) => new RegExp(`${label} +(\\S+)`).exec(program.output.stdout)?.[1];
  return { ...program, example, addressOf, address: addressOf("gRPC").replace("0.0.0.0", "127.0.0.1") };
}

const messagesOf = (stderr) =>
  stderr
    .trim()
    .split("\n")
    .map((line) => JSON.parse(line).msg);

test("it serves on one port, suggests a call that works, and drains before it cleans up", async () => {
  const service = await shop(["--no-gifts", "--max-items", "3"], { SHOP_GREETING: "Hi", SHOP_PORT: "tcp://a:1" });
  const { address, example } = service;
  expect(service.output.stdout).toBe(
    `shop is serving\n  gRPC       ${address}\n  REST       http://${address}\nTry it\n  ${example}\n`,
  );
  expect((await clientsOf(address).echo.echo({})).message).toBe("Hi false 3");
  const [, body, url] = /^curl -H "content-type: application\/json" -d '(.*)' (\S+)$/.exec(example);
  const response = await fetch(url, { method: "POST", headers: { "content-type": "application/json" }, body });
  expect(await response.json()).toMatchObject({ message: "Hi false 3" });
  const { code, stderr } = await service.stop("SIGTERM");
  expect([code, messagesOf(stderr).slice(1)]).toEqual([0, ["serving", "draining", "cleaned", "stopped"]]);
});

test("--help has its settings, their variables and the built-in flags, and needs no required setting", async () => {
  const { code, stdout } = await launch(["--help"], { SHOP_API_KEY: "" }).exited;
  const help = stdout.replace(/\s+/g, " ");
  expect(code).toBe(0);
  expect(help).toContain("--max-items <number> the most in a cart; env: SHOP_MAX_ITEMS (default: 100)");
  expect(help).toMatch(/--api-key-file <file> required.* --listen <address>.* --jwks-url <url>.* --max-calls <count>/);
});

test.each([
  [["--max-items", "many"], {}, '--max-items takes a number, not "many"'],
  [["--max-itms", "1"], {}, "unknown option '--max-itms' (Did you mean --max-items?)"],
  [["--api-key=hidden"], {}, "shop: --api-key is a secret, which a command line would show; set its variable, or pass"],
  [[], { SHOP_API_KEY: "" }, "SHOP_API_KEY is required"],
  [[], { SHOP_LISTEN: "", PORT: "0", NODE_ENV: "production" }, "set SHOP_INSECURE=true"],
  [["--engine", "grpc-js", "--one-port"], {}, "--one-port needs --engine socket"],
  [["--trouble", "throws"], {}, "start failed: no database"],
  [["--trouble", "throws", "--workers", "2"], {}, "start failed: no database"],
  [["--trouble", "stranded"], {}, "can never happen"],
])("%j %j stops the start with one line", async (args, env, problem) => {
  const { code, stdout, stderr } = await launch(args, { SHOP_LOG_LEVEL: "warn", ...env }).exited;
  expect([code, stdout, stderr.split("\n")]).toEqual([1, "", [expect.stringContaining(problem), ""]]);
});

test.each([
  ["hangs", /opening/, "its start did not end within --drain-timeout"],
  ["cleanup-hangs", /serving/, "did not finish cleaning up within --drain-timeout"],
  ["cleanup-throws", /serving/, "cannot flush"],
])("a signal ends a service that %s, with exit code 1", async (trouble, line, problem) => {
  const program = launch(["--trouble", trouble, "--drain-timeout", "200ms"]);
  await program.printed(line, "stderr");
  expect(await program.stop("SIGTERM")).toMatchObject({ code: 1, stderr: expect.stringContaining(problem) });
});

test("outside production, PORT keeps a service that has no protection to this machine, and says so", async () => {
  const program = launch([], { SHOP_LISTEN: "", PORT: "0" });
  await program.printed(/gRPC +127\.0\.0\.1:\d+/);
  expect((await program.stop("SIGTERM")).stderr).toMatch(/only this machine can reach PORT.*SHOP_INSECURE=true/);
});

test("PORT opens every interface, tokens still apply, and `wirebeat serve` pays it no heed", async () => {
  const env = { SHOP_LISTEN: "", PORT: "0", SHOP_INSECURE: "true", SHOP_JWT_SECRET_FILE: secretFile() };
  const service = await shop([], { ...env, SHOP_JWT_AUDIENCE: "shop" });
  expect(service.addressOf("gRPC")).toMatch(/^0\.0\.0\.0:/);
  const { echo } = clientsOf(service.address);
  expect((await failure(echo.echo({}))).code).toBe(Status.UNAUTHENTICATED);
  const minted = await wirebeat(["token", "--service", "shop", "--role", "buyer"], {
    env: { ...env, SHOP_JWT_AUDIENCE: "shop" },
  });
  expect(minted.stderr).toBe("");
  await echo.echo({}, { metadata: { authorization: `Bearer ${minted.stdout.trim()}` } });
  expect((await serve([], { PORT: "not a port" })).address).toMatch(/^127\.0\.0\.1:/);
});

test("the guard holds under a process manager that has a cluster of its own", async () => {
  const manager = `import cluster from "node:cluster";
    cluster.setupPrimary({ exec: "shop.js" });
    cluster.fork().on("exit", (code) => process.exit(code));`;
  const cwd = userProject({ "shop.js": SHOP, "manager.js": manager });
  const outcome = await run(process.execPath, ["manager.js"], { cwd, env: { ...ENV, SHOP_LISTEN: "0.0.0.0:0" } });
  expect(outcome).toMatchObject({ code: 1, stderr: expect.stringContaining("can be reached from other machines") });
});

test("counters and histograms are summed over workers, and outlast one", async () => {
  const service = await shop(["--workers", "2", "--http-listen", "127.0.0.1:0"]);
  const pids = new Set<string>();
  for (const _ of range(4)) pids.add((await clientsOf(service.address).echo.echo({ message: "abc" })).serverId);
  const scrape = async () => (await http(`${service.addressOf("HTTP")}/metrics`)).body.match(/^shop_.*/gm);
  const totals = expect.arrayContaining(["shop_calls_total 4", 'shop_length_bucket{le="10"} 4', "shop_length_sum 12"]);
  expect([pids.size, await scrape()]).toEqual([2, totals]);
  process.kill(Number([...pids][0]), "SIGKILL");
  await service.printed(/will be replaced/, "stderr");
  expect(await scrape()).toEqual(totals);
  expect((await service.stop("SIGTERM")).code).toBe(0);
});

test("traces are exported under the service's name", async () => {
  let received = "";
  const collector = createServer((request, response) => {
    request.on("data", (chunk) => (received += chunk)).on("end", () => response.end("{}"));
  });
  await once(collector.listen(0, "127.0.0.1"), "listening");
  later(() => new Promise((resolve) => collector.close(resolve).closeAllConnections()));
  const service = await shop([], {
    OTEL_EXPORTER_OTLP_ENDPOINT: `http://127.0.0.1:${(collector.address() as { port: number }).port}`,
    OTEL_EXPORTER_OTLP_PROTOCOL: "http/json",
    OTEL_BSP_SCHEDULE_DELAY: "10",
  });
  await clientsOf(service.address).echo.echo({});
  await expect.poll(() => received).toMatch(/"service.name","value":\{"stringValue":"shop".*EchoService\/Echo/);
});

test("on a terminal, logs are plain lines that a message cannot steer", async () => {
  const cwd = userProject({
    "shop.js": SHOP,
    "terminal.cjs": "Object.assign(process.stderr, { isTTY: true, hasColors: () => false });",
  });
  const args = ["-r", "./terminal.cjs", "shop.js", "--trouble", "throws", "--log-level", "debug"];
  const { stderr } = await run(process.execPath, args, { cwd, env: ENV });
  expect(
    stderr
      .replace(/^\d\d:\d\d:\d\d /gm, "")
      .split("\n")
      .slice(0, 5),
  ).toEqual([
    String.raw`INFO  opening \u001b[2J from="a\u009b"`,
    "DEBUG start failed",
    "    Error: no",
    "    database",
    expect.stringMatching(/^ +at .*shop\.js/),
  ]);
});

test("the types of settings and labels follow from their declarations", async () => {
  const program = `import { runService, type ServiceSetup } from "wirebeat";
    import { startService } from "wirebeat/testing";
    type Same<A, B> = (<T>() => T extends A ? 1 : 2) extends <T>() => T extends B ? 1 : 2 ? true : false;
    await runService({
      name: "shop",
      settings: {
        a: "x", b: 1, c: false, d: { default: 5 }, e: { type: "duration", default: "1s" }, f: { choices: ["x", "y"] },
        g: { list: true, type: "size" }, h: { parse: (text) => new URL(text), required: true }, i: { secret: true },
        j: { type: "boolean" }, k: [], l: { default: [1] }, m: {},
      },
      options: ({ a }) => ({ rules: { "a.B": [a], "a.C": "public" }, interceptors: [(call, next) => (call.peer, next())] }),
      start(server, settings) {
        true satisfies Same<{ -readonly [Key in keyof typeof settings]: (typeof settings)[Key] }, {
          a: string; b: number; c: boolean; d: number; e: number; f: "x" | "y" | undefined; g: number[]; h: URL;
          i: string | undefined; j: boolean; k: string[]; l: number[]; m: string | undefined;
        }>;
        const counter = server.metrics.counter({ name: "n", help: "", labels: ["city"] });
        counter.add(1, { city: "x" });
        // @ts-expect-error
        counter.add(1, { town: "x" });
        // @ts-expect-error
        counter.add(1);
        server.metrics.counter({ name: "m", help: "" }).add();
        server.metrics.histogram({ name: "h", help: "" }).record(1);
      },
    });
    await runService({ name: "bare", start: (server) => server });
    const settings = { a: { type: "size", required: true } } as const;
    const shop: ServiceSetup<typeof settings> = { name: "shop", settings, start: async (_, { a }) => () => a.toFixed() };
    await runService(shop);
    await startService(shop, { a: "1KiB" });`;
  expect(await typeErrors(userProject({ "main.ts": program }), { exactOptionalPropertyTypes: true })).toBe("");
});
