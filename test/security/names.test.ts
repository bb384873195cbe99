import { expect, test, vi } from "vitest";
import { auth, createClient, defineService, Empty, rpc, Status, serveHttp } from "wirebeat";
import * as grpc from "wirebeat/grpc-js";
import { mock } from "wirebeat/testing";
import { z } from "zod";
import { bind, clientOf, echo, get, notesPackage, serveNotes, stoppedLater } from "../compat/server-support.js";
import { closedLater } from "../support/cleanup.js";
import { channelTo, newServer, recordingLogger } from "../support/toolkit.js";

const STOCK = "stock.v1.Stock";
const Stock = defineService(STOCK, { reserve: rpc.unary(Empty, Empty), look: rpc.unary(Empty, Empty) });
const handlers = { reserve: () => ({}), look: () => ({}) };

/** Every caller has an identity, and no role. */
const guard = (rules) => auth({ providers: [() => ({ subject: "ann", roles: [] })], rules });
const wrapped = (inner) => (call, next) => inner(call, next);
const codeOf = (call) =>
  call.then(
    () => "OK",
    (error) => Status[error.code],
  );

async function outcomes(server, options = {}) {
  const stock = createClient(Stock, channelTo(await server.listen("127.0.0.1:0"), options));
  return [await codeOf(stock.reserve({})), await codeOf(stock.look({}))];
}

const PLACES = {
  server: (interceptor) => [{ interceptors: [interceptor] }, {}],
  service: (interceptor) => [{}, { interceptors: [interceptor] }],
  method: (interceptor) => [{}, { methods: { reserve: { interceptors: [interceptor] } } }],
};

function serverWith(place, interceptor, logger = recordingLogger()) {
  const [serverOptions, serviceOptions] = PLACES[place](interceptor);
  return newServer({ ...serverOptions, logger }).add(Stock, handlers, serviceOptions);
}

test.each(Object.keys(PLACES))("a %s's auth takes both spellings of a method, wrapped or not", async (place) => {
  for (const name of ["reserve", "Reserve"]) {
    const rules = { [STOCK]: "authenticated", [`${STOCK}/${name}`]: ["admin"] };
    for (const interceptor of [guard(rules), wrapped(guard(rules))]) {
      const logger = recordingLogger();
      expect(await outcomes(serverWith(place, interceptor, logger))).toEqual(["PERMISSION_DENIED", "OK"]);
      expect(logger.lines).toEqual([]);
    }
  }
});

const MISFITS: [object, string][] = [
  [{ [`${STOCK}/Reserv`]: ["admin"] }, `"${STOCK}/Reserv" names no method; ${STOCK} has Reserve, Look`],
  [{ [`${STOCK}/constructor`]: ["admin"] }, "names no method"],
  [{ [`${STOCK}/__proto__`]: ["admin"] }, "names no method"],
  [{ [`${STOCK}.Reserve`]: ["admin"] }, `as "${STOCK}/Reserve"`],
  [{ [`${STOCK}/reserve`]: ["admin"], [`${STOCK}/Reserve`]: "public" }, "they disagree"],
];

test.each(MISFITS)("the rules %j stop `add`, and close the service if they are hidden", async (misfit, problem) => {
  const rules = { [STOCK]: "authenticated", ...misfit };
  for (const place of Object.keys(PLACES)) expect(() => serverWith(place, guard(rules))).toThrow(problem);

  const running = newServer({ interceptors: [guard(rules)] });
  await running.listen("127.0.0.1:0");
  expect(() => running.add(Stock, handlers)).toThrow(problem);
  expect(await outcomes(running)).toEqual(["UNIMPLEMENTED", "UNIMPLEMENTED"]);

  const logger = recordingLogger();
  expect(await outcomes(serverWith("server", wrapped(guard(rules)), logger))).toEqual(["INTERNAL", "INTERNAL"]);
  expect(logger.lines.at(-1).err.message).toContain(problem);
});

test("two spellings that agree, an inherited rule and a copied call all keep a method guarded", async () => {
  const both = { [STOCK]: "public", [`${STOCK}/reserve`]: ["a", "b"], [`${STOCK}/Reserve`]: ["b", "a"] };
  const inherited = Object.assign(Object.create({ [`${STOCK}/Reserve`]: ["a"] }), { [STOCK]: "public" });
  const inner = guard({ [STOCK]: "public", [`${STOCK}/reserve`]: ["a"] });
  const copying = (call, next) => inner({ method: { ...call.method } } as never, next);
  for (const interceptor of [guard(both), guard(inherited), copying])
    expect(await outcomes(serverWith("server", interceptor))).toEqual(["PERMISSION_DENIED", "OK"]);
});

test("rules that can have no effect are named once, as the server listens or else at its first call", async () => {
  const idle = { "stock.v1.Stok/Reserve": ["admin"], "grpc.health.v1.Health/Watch": ["admin"] };
  const rules = { ...idle, [STOCK]: "public", "grpc.health.v1.Health": "public", "wirebeat.StatusPage": ["ops"] };
  for (const [interceptor, atListen] of [
    [guard(rules), 1],
    [wrapped(guard(rules)), 0],
  ]) {
    const logger = recordingLogger();
    const server = serverWith("server", interceptor, logger);
    await server.listen("127.0.0.1:0");
    expect(logger.lines).toHaveLength(atListen as number);
    await serveHttp(server, "127.0.0.1:0");
    await outcomes(server);
    expect(logger.lines).toMatchObject([{ level: "warn", rules: Object.keys(idle) }]);
  }
  const logger = recordingLogger();
  await serverWith("method", guard({ [`${STOCK}/look`]: ["admin"] }), logger).listen("127.0.0.1:0");
  expect(logger.lines).toMatchObject([{ rules: [`${STOCK}/look`] }]);
});

test("wirebeat/grpc-js checks rules against the services that it is given", async () => {
  const logger = recordingLogger();
  const serverFor = (rules, wrap = (inner) => inner) =>
    stoppedLater(new grpc.Server({}, { logger, interceptors: [wrap(guard({ "notes.Notes": "public", ...rules }))] }));
  const { client } = await serveNotes(serverFor({ "notes.Notes/get": ["admin"], notes: [] }), { get: echo });
  expect(logger.lines).toMatchObject([{ level: "warn", rules: ["notes"] }]);
  expect((await get(client)).code).toBe(Status.PERMISSION_DENIED);

  const misfit = { "notes.Notes/Gett": ["admin"] };
  await expect(serveNotes(serverFor(misfit), { get: echo })).rejects.toThrow("names no method");
  const hidden = await serveNotes(serverFor(misfit, wrapped), { get: echo });
  expect((await get(hidden.client)).code).toBe(Status.INTERNAL);

  const byHand = serverFor(misfit);
  const { path, responseSerialize, requestDeserialize } = hidden.service.Get;
  byHand.register(path, echo, responseSerialize, requestDeserialize, "unary");
  await expect(bind(byHand)).rejects.toThrow("names no method");
});

test("a service config that spells a method otherwise than the wire does says so", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  const { address } = await serveNotes(new grpc.Server(), { get: echo });
  const config = { methodConfig: [{ name: [{ service: "notes.Notes", method: "get" }], timeout: "9s" }] };
  const channelOverride = new grpc.Channel(address, grpc.credentials.createInsecure(), {
    "grpc.service_config": JSON.stringify(config),
  });
  expect((await get(clientOf(notesPackage()["notes.Notes"], address, { channelOverride }))).code).toBe(Status.OK);
  expect(warn.mock.calls.map(([text]) => text)).toEqual([expect.stringContaining("on the wire it is notes.Notes/Get")]);
});

test("a channel's policies take both spellings, and refuse what names no method", async () => {
  const refuse = { interceptors: [() => Promise.reject({ code: Status.ABORTED })] };
  const server = newServer().add(Stock, handlers);
  for (const name of ["reserve", "Reserve"]) {
    const [reserve, look] = await outcomes(server, { policies: { [`${STOCK}/${name}`]: refuse } });
    expect([reserve === "OK", look]).toEqual([false, "OK"]);
  }
  const both = { [`${STOCK}/reserve`]: { timeoutMs: 1000 }, [`${STOCK}/Reserve`]: { timeoutMs: 2000 } };
  await expect(outcomes(server, { policies: both })).rejects.toThrow("they disagree");
  await expect(outcomes(server, { policies: { [`${STOCK}.Reserve`]: {} } })).rejects.toThrow("write");
  await expect(outcomes(server, { policies: new Map([[STOCK, refuse]]) })).rejects.toThrow("not a Map");
});

test("the options of a method are found under both spellings, and are never dropped", async () => {
  const strict = { validate: z.never() };
  const add = (methods) => newServer().add(Stock, handlers, { methods });
  expect(await outcomes(add({ Reserve: strict }))).toEqual(["INVALID_ARGUMENT", "OK"]);
  expect(() => add({ reserve: {}, Reserve: strict })).toThrow("they disagree");
  expect(() => add({ constructor: strict })).toThrow('has no method "constructor"');
  expect(() => add(new Map([["reserve", strict]]))).toThrow("not a Map");
});

test("a mock refuses a name that is no method's, wherever it is given", async () => {
  const stock: any = closedLater(mock(Stock));
  await stock.client.reserve({});
  expect(stock.callsTo("Reserve")).toHaveLength(1);
  expect(() => stock.callsTo("reserv")).toThrow('has no method "reserv"');
  expect(() => mock(Stock, { reserve: {}, Reserve: () => ({}) } as never)).toThrow("they disagree");
});
