import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { EchoServiceDefinition, HealthDefinition } from "wirebeat/contracts";
import { startService } from "wirebeat/testing";
import { one } from "../../src/flags/flag-table.js";
import { aCount } from "../../src/flags/values.js";
import { builtInFlags } from "../../src/run/built-in-flags.js";
import { openService } from "../../src/run/open.js";
import { UserService } from "../../src/run/user-service.js";
import { createServer } from "../../src/server/server.js";
import { closedLater, later } from "../support/cleanup.js";
import { http } from "../support/raw-client.js";
import { secretFile, tokenFor } from "../support/security.js";
import { failure, recordingLogger, tempDir } from "../support/toolkit.js";

/** What `start` is given for these flags and variables. */
async function valuesOf(settings, flags = {}, env = {}) {
  let values;
  const start = (_, given) => {
    values = given;
  };
  const plan = await new UserService({ name: "my-shop", settings, start }).plan(flags, env);
  await plan.start(closedLater(createServer()), { logger: recordingLogger() } as never);
  return values;
}

const echoing = (more = {}) => ({
  name: "shop",
  start: (server) =>
    server.add(EchoServiceDefinition, {
      echo: (_, call) => ({ message: call.identity?.subject ?? "nobody" }),
      echoCollect: () => ({}),
    }),
  ...more,
});

const SETTINGS = {
  greeting: "Hello",
  gifts: true,
  dry: { type: "boolean" },
  maxItems: { default: 100, min: 1 },
  retries: { type: "integer", default: 3 },
  cartLife: { type: "duration", default: "30m" },
  photo: { type: "size", default: "1KiB" },
  currency: { choices: ["EUR", "USD"], default: "EUR" },
  region: { list: true },
  shelves: [1, 2],
  upstream: { parse: (text) => new URL(text).host },
};

test("a setting comes from its flag, or else its variable, or else its default", async () => {
  expect(await valuesOf(SETTINGS)).toEqual({
    greeting: "Hello",
    gifts: true,
    dry: false,
    maxItems: 100,
    retries: 3,
    cartLife: 1_800_000,
    photo: 1024,
    currency: "EUR",
    region: [],
    shelves: [1, 2],
    upstream: undefined,
  });
  const env = {
    MY_SHOP_GREETING: "",
    MY_SHOP_GIFTS: "false",
    MY_SHOP_MAX_ITEMS: "7",
    MY_SHOP_CURRENCY: "USD",
    MY_SHOP_SHELVES: "3, 4.5",
    MY_SHOP_UPSTREAM: "https://a.example/x",
    WIREBEAT_RETRIES: "9",
  };
  expect(await valuesOf(SETTINGS, { maxItems: "8", region: ["a,b", "c"] }, env)).toMatchObject({
    greeting: "Hello",
    gifts: false,
    maxItems: 8,
    retries: 3,
    currency: "USD",
    region: ["a,b", "c"],
    shelves: [3, 4.5],
    upstream: "a.example",
  });
});

test.each([
  ["MAX_ITEMS", "0", 'takes a number of at least 1, not "0"'],
  ["MAX_ITEMS", "0x10", "takes a number"],
  ["MAX_ITEMS", "1e999", "takes a number"],
  ["RETRIES", "1.5", "takes a whole number"],
  ["GIFTS", "maybe", "takes true or false"],
  ["CART_LIFE", "30", "takes a duration"],
  ["CURRENCY", "GBP", "takes one of EUR, USD"],
  ["UPSTREAM", "x", 'cannot be "x": Invalid URL'],
])("%s=%s is refused by name", async (name, text, problem) => {
  await expect(valuesOf(SETTINGS, {}, { [`MY_SHOP_${name}`]: text })).rejects.toThrow(`MY_SHOP_${name} ${problem}`);
});

test.each([
  [{ listen: "x" }, "settings.listen clashes with the built-in flag --listen"],
  [{ help: "x" }, "clashes with the built-in flag --help"],
  [{ jwtSecret: { secret: true } }, "clashes with the built-in flag --jwt-secret-file"],
  [{ key: { secret: true }, keyFile: "x" }, "needs --key-file"],
  [{ apiURL: "x" }, "is not in camel case"],
  [{ noCache: true }, "starts with no"],
  [{ serviceHost: "x" }, "MY_SHOP_SERVICE_HOST, which Kubernetes sets"],
  [{ a: { defualt: 1 } }, 'settings.a has no option "defualt"'],
  [{ a: undefined }, "settings.a must be an object"],
  [{ a: { type: "duration", default: 30 } }, "settings.a.default takes a duration"],
  [{ a: { choices: ["x"], default: "y" } }, "settings.a.default takes one of x"],
  [{ a: { required: true, default: 1 } }, "takes no default"],
  [{ a: { type: "size", max: 1 } }, "only a number or an integer"],
  [{ a: { required: true } }, "--a is required; pass it, or set MY_SHOP_A"],
  [{ a: { required: true, secret: true } }, "MY_SHOP_A is required"],
])("the settings %j stop the start", async (settings, problem) => {
  await expect(valuesOf(settings)).rejects.toThrow(problem);
});

test.each([
  ["cache", { cache: "small" }],
  ["cacheFile", { cache: { secret: true } }],
])("a built-in flag %s that is added later leaves a service's setting as it was", async (key, settings: any) => {
  builtInFlags[key] = one("count", aCount(1), "7", "a later flag");
  later(() => delete builtInFlags[key]);
  const values = [];
  const service = new UserService({ name: "shop", settings, start: (_, given) => void values.push(given) });
  const plan = await service.plan({}, { SHOP_CACHE: "large" });
  const warnings = [];
  await plan.start(closedLater(createServer()), { logger: { warn: (_, text) => warnings.push(text) } } as never);
  expect([values, plan.settings[key], service.flags[key]?.help]).toEqual([
    [{ cache: "large" }],
    7,
    key === "cache" ? "env: SHOP_CACHE" : undefined,
  ]);
  expect(warnings).toEqual([expect.stringContaining("hides the built-in --cache")]);
});

test("a secret comes from its variable or a file, and no error shows it", async () => {
  const settings = { dbUrl: { secret: true, parse: (text) => new URL(text).password } };
  const file = join(tempDir(), "url");
  writeFileSync(file, "pg://u:filed@h\n");
  const variable = { MY_SHOP_DB_URL: "pg://u:set@h" };
  expect(await valuesOf(settings, {}, variable)).toEqual({ dbUrl: "set" });
  expect(await valuesOf(settings, {}, { MY_SHOP_DB_URL_FILE: file })).toEqual({ dbUrl: "filed" });
  expect(await valuesOf(settings, { dbUrlFile: file }, variable)).toEqual({ dbUrl: "filed" });
  await expect(valuesOf(settings, {}, { ...variable, MY_SHOP_DB_URL_FILE: file })).rejects.toThrow("not both");
  await expect(valuesOf(settings, {}, { MY_SHOP_DB_URL: "hunter2" })).rejects.toThrow(/^MY_SHOP_DB_URL (?!.*hunter2)/);
});

test("the variables that Kubernetes sets for a Service are not taken for settings", async () => {
  const env = { MY_SHOP_PORT: "tcp://10.0.0.1:80", MY_SHOP_DB_PORT: "tcp://10.0.0.2:5432", MY_SHOP_MAIL_PORT: "587" };
  expect(await valuesOf({ port: 1, dbPort: 2, mailPort: 3 }, {}, env)).toEqual({ port: 1, dbPort: 2, mailPort: 587 });
});

test("PORT wins over a default address, and loses to one that was given", async () => {
  const service = new UserService({ name: "shop", defaults: { listen: "127.0.0.1:1", maxCalls: 5 }, start() {} });
  const listen = async (flags, env) => (await service.plan(flags, env)).settings.listen;
  expect((await service.plan({}, {})).settings).toMatchObject({ listen: ["127.0.0.1:1"], maxCalls: 5 });
  expect(await listen({}, { PORT: "2" })).toEqual(["127.0.0.1:2"]);
  expect(await listen({ insecure: true }, { PORT: "2" })).toEqual(["0.0.0.0:2"]);
  expect(await listen({ tlsCert: "a", tlsKey: "b", tlsClientCa: "c" }, { PORT: "2" })).toEqual(["0.0.0.0:2"]);
  expect(await listen({}, { PORT: "x", SHOP_LISTEN: "127.0.0.1:3" })).toEqual(["127.0.0.1:3"]);
  expect(await listen({ listen: ["127.0.0.1:4"] }, { PORT: "2" })).toEqual(["127.0.0.1:4"]);
  await expect(listen({}, { PORT: "x" })).rejects.toThrow("PORT takes a whole number");
  await expect(startService(echoing({ defaults: { maxCall: 1 } }))).rejects.toThrow("defaults.maxCall is no built-in");
  await expect(startService(echoing(), { greting: "x" })).rejects.toThrow('shop has no setting "greting"');
});

test("one port has calls and probes, and neither metrics nor the status page", async () => {
  const { url } = closedLater(await startService(echoing()));
  const statusOf = async (path, init?) => {
    const response = await fetch(url + path, init);
    await response.text();
    return response.status;
  };
  const post = { method: "POST", headers: { "content-type": "application/json" }, body: "{}" };
  expect(await statusOf("/echo.v1.EchoService/Echo", post)).toBe(200);
  expect(await Promise.all(["/readyz", "/metrics", "/", "/status.json"].map((path) => statusOf(path)))).toEqual([
    200, 404, 404, 404,
  ]);
});

test("with a token flag and no rules, every method but health needs a token", async () => {
  const seen = [];
  const interceptors = [
    (call, next) => {
      seen.push(call.identity.subject);
      return next();
    },
  ];
  const { channel } = closedLater(
    await startService(echoing({ options: { interceptors } }), { jwtSecretFile: secretFile() }),
  );
  const echo = createClient(EchoServiceDefinition, channel);
  const metadata = { authorization: `Bearer ${await tokenFor({ sub: "ann" })}` };
  expect((await failure(echo.echo({}))).code).toBe(Status.UNAUTHENTICATED);
  expect((await echo.echo({}, { metadata })).message).toBe("ann");
  await createClient(HealthDefinition, channel).check({});
  expect(seen).toEqual(["ann"]);
});

test("rules may depend on settings, deny what they leave out, and never run without a provider", async () => {
  const setup = echoing({
    settings: { role: "buyer" },
    options: async ({ role }) => ({ rules: { "echo.v1.EchoService/Echo": [role] } }),
  });
  await expect(startService(setup, { insecure: true })).rejects.toThrow("callers; give startService { providers }");
  const providers = [() => ({ subject: "bob", roles: ["clerk"] })];
  const { channel } = closedLater(await startService(setup, { role: "clerk" }, { providers }));
  const echo = createClient(EchoServiceDefinition, channel);
  expect((await echo.echo({})).message).toBe("bob");
  expect((await failure(echo.echoCollect([]))).code).toBe(Status.PERMISSION_DENIED);
  await expect(startService(echoing({ options: { limits: {} } }))).rejects.toThrow('options has no option "limits"');
});

test("cleanup runs once, after the last call, and also when the port is taken", async () => {
  const events = [];
  const setup = {
    name: "shop",
    async start(server, _, { stopping }) {
      server.add(EchoServiceDefinition, {
        async echo() {
          events.push("called");
          await new Promise((resolve) => stopping.addEventListener("abort", resolve));
          events.push("answered");
          return {};
        },
      });
      return async () => events.push("cleaned");
    },
  };
  const running = closedLater(await startService(setup));
  await expect(startService(setup, { listen: running.address })).rejects.toThrow(/--listen: port \d+ is in use/);
  const call = createClient(EchoServiceDefinition, running.channel).echo({});
  await expect.poll(() => events).toEqual(["cleaned", "called"]);
  await Promise.all([running.close(), running.close(), call]);
  expect(events).toEqual(["cleaned", "called", "answered", "cleaned"]);
});

test("on grpc-js it says that HTTP needs a port of its own, where the service's panels show", async () => {
  const warnings = [];
  const logger = { ...recordingLogger(), warn: (_, message) => warnings.push(message) };
  const setup = { name: "shop", start: () => ({ panels: () => [{ title: "Carts", figures: { open: 3 } }] }) };
  closedLater(await startService(setup, { engine: "grpc-js" }, { logger }));
  const plan = await new UserService(setup).plan(
    { engine: "grpc-js", listen: "127.0.0.1:0", httpListen: "127.0.0.1:0" },
    {},
  );
  const { summary } = closedLater(await openService(plan, "test", logger));
  expect((await http(`http://${summary.httpAddress}/status.json`)).body).toContain('"Carts"');
  expect(warnings).toEqual([expect.stringContaining("add --http-listen")]);
});

test("a failed start waits for neither the notice nor a cleanup that hangs", async () => {
  const { address } = closedLater(await startService(echoing()));
  const setup = { name: "shop", start: () => () => new Promise(() => {}) };
  const settings = { listen: address, drainNotice: "1h", drainTimeout: "50ms" };
  await expect(startService(setup, settings, { logger: recordingLogger() })).rejects.toThrow("is in use");
});
