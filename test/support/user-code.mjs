// Crosses hostile values with the places where user code runs, and prints how each call ended. Nothing here catches an
// uncaught exception or an unhandled rejection, so either ends the run.
import { once } from "node:events";
import { request } from "node:http";
import { Writable } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { propagation, trace } from "@opentelemetry/api";
import { NodeTracerProvider } from "@opentelemetry/sdk-trace-node";
import { pino } from "pino";
import {
  audit,
  connect,
  createClient,
  createServer,
  defineService,
  field,
  message,
  RpcError,
  rpc,
  Status,
  serveHttp,
} from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import * as grpc from "wirebeat/grpc-js";
import { memoryChannel } from "wirebeat/testing";

// Stacks would take a third of the run.
Error.stackTraceLimit = 1;

const ignore = () => {};
const trap = () => {
  throw revoked();
};
function revoked() {
  const { proxy, revoke } = Proxy.revocable({}, {});
  revoke();
  return proxy;
}
const trapped = (object, ...keys) =>
  Object.defineProperties(object, Object.fromEntries(keys.map((key) => [key, { get: trap, enumerable: true }])));
class Subclass extends RpcError {}
const rpcError = (fields) => Object.assign(new Subclass(Status.NOT_FOUND, "x"), fields);
const HUGE = "x".repeat(70_000);

const VALUES = {
  undefined: () => undefined,
  null: () => null,
  symbol: () => Symbol("x"),
  bigint: () => 1n,
  "no prototype": () => Object.create(null),
  "revoked proxy": revoked,
  "revoked prototype": () => Object.create(revoked()),
  "proxy that throws": () => new Proxy(new Error("x"), new Proxy({}, { get: () => trap })),
  "throwing getters": () => trapped(new Error("x"), "stack", "message", "name", "cause", "code"),
  "message with no text": () => Object.assign(new Error(), { message: Object.create(null) }),
  frozen: () => Object.freeze(new Error("x")),
  cyclic() {
    const error = new Error("x");
    return Object.assign(error, { cause: error, errors: [error] });
  },
  huge: () => new Error(HUGE),
  "RpcError with code OK": () => rpcError({ code: Status.OK }),
  "RpcError with a symbol for a code": () => rpcError({ code: Symbol("x") }),
  "RpcError with bad details": () => rpcError({ details: [null] }),
  "RpcError with bad metadata": () => rpcError({ metadata: [["a\r\n", 1]] }),
  "RpcError with a throwing message": () => trapped(rpcError(), "message"),
  "RpcError with a fickle code"() {
    let reads = 0;
    return Object.defineProperty(rpcError({ details: 1 }), "code", {
      get: () => (reads++ ? trap() : Status.NOT_FOUND),
    });
  },
  "throwing then": () => trapped({}, "then"),
  // biome-ignore lint/suspicious/noThenProperty: it is meant to be taken for a promise
  "thenable that settles twice": () => Object.defineProperty({}, "then", { value: (yes, no) => [no(1), yes(), no(2)] }),
  "promise with a throwing constructor": () => trapped(Promise.resolve(), "constructor"),
  "broken iterator": () => ({ [Symbol.asyncIterator]: () => ({ next: () => 1, return: trap }) }),
};

let value;
/** What the user code at the place under test does. */
let misbehave;
const MANNERS = {
  throws() {
    throw value();
  },
  rejects: () => Promise.reject(value()),
  returns: () => value(),
};

let place;
/** A function that behaves as `usual`, except while its place is under test. */
const at =
  (name, usual = ignore) =>
  (...args) =>
    place === name ? misbehave() : usual(...args);

const sink = pino({ level: "debug" }, new Writable({ write: (_chunk, _encoding, done) => done() }));
const logger = Object.fromEntries(
  ["debug", "info", "warn", "error"].map((level) => [level, at("logger", (...line) => sink[level](...line))]),
);
const formats = (side) => ({
  compressors: {
    own: {
      compress: at(`${side} compress`, (bytes) => bytes.subarray(0, 4)),
      decompress: at(`${side} decompress`, () => new Uint8Array()),
    },
  },
  serializers: {
    own: { encode: at(`${side} encode`, () => new Uint8Array()), decode: at(`${side} decode`, () => ({})) },
  },
});

function intercepting(side) {
  return (call, next) => {
    if (place === `${side} interceptor`) return misbehave();
    if (place === `${side} interceptor, after`) return next().then(misbehave);
    if (place === `${side} interceptor that does not wait`) return void next();
    call.onRequest(at(`${side} request hook`));
    call.onResponse(at(`${side} response hook`));
    if (place === `${side} signal`) {
      call.signal.addEventListener("abort", misbehave);
      call.signal.addEventListener("abort", { handleEvent: misbehave });
      call.signal.onabort = misbehave;
    }
    return next();
  };
}

const misbehaving = (key) => Object.defineProperty({}, key, { get: misbehave, enumerable: true });
const LONG = { message: "x".repeat(300) };
const handlers = {
  echo(_, call) {
    call.onEnd(at("onEnd"));
    if (place === "handler" || place === "server interceptor that does not wait") return misbehave();
    if (place === "logger") throw new Error("to be logged");
    if (place === "abort") return new Promise((resolve) => setImmediate(() => resolve(call.abort(value()))));
    if (place === "server signal" || place === "late onEnd") call.abort(new RpcError(Status.ABORTED, "x"));
    if (place === "late onEnd") setImmediate(() => call.onEnd(misbehave));
    if (place === "logged")
      setImmediate(() => [call.logger.error({ err: value() }, "x"), call.logger.info(value(), value())]);
    return place === "response field" ? misbehaving("message") : LONG;
  },
  echoRepeat: at("stream handler", () => ({
    [Symbol.asyncIterator]: () => ({ next: at("stream's next", () => ({ value: {} })), return: at("stream's return") }),
  })),
  async echoCollect(requests) {
    for await (const _ of requests);
    return {};
  },
  [Symbol.asyncDispose]: at("dispose"),
};

function serve(engine) {
  const interceptors = [audit(at("audit")), intercepting("server")];
  const own = engine === "socket" ? formats("server") : {};
  const methods = engine === "socket" ? { echo: { compression: "own" } } : {};
  const server = createServer({ engine, logger, interceptors, exposeErrors: true, drainNoticeMs: 0, ...own });
  const factory = (call) => (place === "factory" ? misbehave(call) : handlers);
  return server.add(EchoServiceDefinition, factory, { methods });
}

const [main, other] = [serve("socket"), serve("grpc-js")];
const [address, otherAddress] = [await main.listen("127.0.0.1:0"), await other.listen("127.0.0.1:0")];
const http = await serveHttp(main, "127.0.0.1:0");
const OPTIONS = {
  retry: false,
  ejection: false,
  timeoutMs: 20_000,
  interceptors: [intercepting("client")],
  credentials: at("credentials", () => "token"),
};
const channels = {
  socket: connect(address, { ...OPTIONS, ...formats("client"), compression: "own" }),
  serializer: connect(address, { ...OPTIONS, ...formats("client"), serializer: "own" }),
  "grpc-js": connect(otherAddress, { ...OPTIONS, engine: "grpc-js" }),
  memory: memoryChannel(main, OPTIONS),
};
const clients = Object.fromEntries(
  Object.entries(channels).map(([link, channel]) => [link, createClient(EchoServiceDefinition, channel)]),
);

/** "OK", or "failed". A call that had to wait for its deadline was left hanging. */
const outcomeOf = (call) =>
  call.then(
    () => "OK",
    (error) => {
      try {
        return error.code === Status.DEADLINE_EXCEEDED ? "hung" : "failed";
      } catch {
        return "failed";
      }
    },
  );

async function post(method, body, type = "application/json") {
  const asked = request(`http://${http}/echo.v1.EchoService/${method}`, {
    method: "POST",
    headers: { "content-type": type },
  });
  const [response] = await once(asked.end(body), "response");
  const answer = (await response.toArray()).join("");
  if (response.statusCode !== 200 || answer.includes('"error"')) throw new Error(answer);
}

const unary = (link) =>
  link === "http"
    ? post("Echo", "{}")
    : clients[link].echo(LONG, { onHeader: at("onHeader"), onTrailer: at("onTrailer") });

async function download(link) {
  if (link === "http") return post("EchoRepeat", "\0\0\0\0\x02{}", "application/connect+json");
  for await (const _ of clients[link].echoRepeat({}, { timeoutMs: 20_000 })) break;
}

/** Its iterator does not misbehave twice, since some values would read as an endless stream. */
function upload(link) {
  let reads = 0;
  const next = () => (reads++ ? { done: true } : at("upload's next", trap)());
  const requests = { [Symbol.asyncIterator]: () => ({ next, return: at("upload's return") }) };
  return clients[link].echoCollect(place === "upload" ? value() : requests, { timeoutMs: 20_000 });
}

function cancelled(link) {
  const controller = new AbortController();
  const call = clients[link].echo({}, { signal: controller.signal });
  controller.abort(place === "abort reason" ? value() : undefined);
  return call;
}

const Count = message("Count", { n: field.int32(1) });
const callbacks = { progress: rpc.notify(2, Count), double: rpc.ask(3, Count, Count) };
const Jobs = defineService("jobs.v1.Jobs", { run: rpc.unary(Count, Count, { callbacks }) });
const validate = { "~standard": { version: 1, vendor: "test", validate: at("validator", (value) => ({ value })) } };
const jobs = {
  async run(_request, _call, caller) {
    if (place === "notified field") {
      await new Promise((resolve) => setImmediate(() => resolve(caller.progress(misbehaving("n")))));
    }
    caller.progress({});
    return caller.double({});
  },
};
main.add(Jobs, jobs, { methods: { run: { validate } } });
const converse = (link) =>
  createClient(Jobs, channels[link]).run(
    {},
    { callbacks: { progress: at("notification"), double: at("question", same) } },
  );

const compatServer = new grpc.Server({}, { logger });
const same = (bytes) => bytes;
const compatHandler = (call, respond) => {
  call.on("cancelled", () => place === "compat cancelled" && MANNERS.throws());
  if (place === "compat callback") setImmediate(() => respond(value() || 1));
  else if (place === "compat handler") return [misbehave(), setImmediate(respond, null, Buffer.alloc(0))][0];
  else respond(null, Buffer.alloc(0));
};
compatServer.register("/echo.v1.EchoService/Echo", compatHandler, same, same, "unary");
const compatChannel = connect(await compatServer.wirebeat.listen("127.0.0.1:0"), OPTIONS);
clients.compat = createClient(EchoServiceDefinition, compatChannel);

async function withHealthCheck() {
  const server = createServer({ logger, drainNoticeMs: 0 }).add(EchoServiceDefinition, {}, { health: misbehave });
  await server.listen("127.0.0.1:0");
  const serving = server.health.isServing();
  await server.close();
  if (!serving) throw new Error("not serving");
}

main.metrics.gauge({ name: "plain", help: "x" }, at("gauge"));
main.metrics.gauge({ name: "keyed", help: "x" }, () => (place === "gauge" ? { key: value() } : {}));
async function scrape() {
  const text = await main.metrics.text();
  const series = text.split("\n").filter((line) => line && !line.startsWith("#"));
  if (!series.every((line) => /\s[\d.e+-]+$/.test(line))) throw new Error(text);
}

async function resolving() {
  const channel = connect(misbehave, { retry: false });
  await createClient(EchoServiceDefinition, channel)
    .echo({})
    .finally(() => channel.close());
}

const CLIENTS = ["socket", "grpc-js", "memory"];
const ALL = [...CLIENTS, "http"];
const each = (names, links, call) => names.map((name) => [name, links, call]);
const sides = (...names) => names.flatMap((name) => [`server ${name}`, `client ${name}`]);
const wrapping = [
  "interceptor",
  "interceptor, after",
  "interceptor that does not wait",
  "request hook",
  "response hook",
];
const PLACES = [
  ...each(["handler", "response field", "factory", "dispose", "abort", "server signal"], ALL, unary),
  ...each(["onEnd", "late onEnd", "audit", "logger", "logged"], ALL, unary),
  ...each(
    wrapping.map((name) => `server ${name}`),
    ALL,
    unary,
  ),
  ...each(
    wrapping.map((name) => `client ${name}`),
    CLIENTS,
    unary,
  ),
  ...each(["credentials", "onHeader", "onTrailer"], CLIENTS, unary),
  ...each(["stream handler"], ALL, download),
  ...each(["stream's next", "stream's return"], CLIENTS, download),
  ...each(["upload", "upload's next", "upload's return"], CLIENTS, upload),
  ...each(["client signal", "abort reason"], CLIENTS, cancelled),
  ...each(sides("compress", "decompress"), ["socket"], unary),
  ...each(sides("encode", "decode"), ["serializer"], unary),
  ...each(["compat handler", "compat callback", "compat cancelled"], ["compat"], unary),
  ...each(["notification", "question", "notified field", "validator"], ["socket"], converse),
  ["health check", ["none"], withHealthCheck],
  ["gauge", ["none"], scrape],
  ["resolver", ["none"], resolving],
];
/** These take the value itself, or are no function that could be async. */
const WITHOUT_MANNERS = [
  "response field",
  "notified field",
  "abort",
  "logged",
  "upload",
  "abort reason",
  "compat callback",
  "compat cancelled",
];

const outcomes = {};
let turn = 0;
async function cross(
  [name, links, call],
  manners = WITHOUT_MANNERS.includes(name) ? ["throws"] : Object.keys(MANNERS),
) {
  for (const manner of manners) {
    const seen = new Set();
    for (const [valueName, make] of Object.entries(VALUES)) {
      [place, value, misbehave] = [name, make, MANNERS[manner]];
      process.stderr.write(`${name} ${manner} ${valueName}\n`);
      // To keep the run short, links take turns in other places than the handler, unless EVERY_LINK is set.
      const chosen = name === "handler" || process.env.EVERY_LINK ? links : [links[turn++ % links.length]];
      for (const outcome of await Promise.all(chosen.map((link) => outcomeOf(call(link))))) seen.add(outcome);
      await nextTurn();
    }
    outcomes[`${name} ${manner}`] = [...seen].sort().join(" or ");
  }
  place = undefined;
}

let warnings = 0;
process.removeAllListeners("warning").on("warning", ({ code }) => (warnings += Number(code === "WIREBEAT_USER_CODE")));
for (const row of PLACES) await cross(row);

const spanProcessors = [{ onStart: at("span start"), onEnd: at("span end") }];
trace.setGlobalTracerProvider(new NodeTracerProvider({ spanProcessors }));
propagation.setGlobalPropagator({ fields: () => ["x"], inject: at("inject"), extract: at("extract", same) });
// OpenTelemetry itself drops what these return.
for (const row of each(["span start", "span end", "inject", "extract"], ALL, unary)) await cross(row, ["throws"]);
await cross(["client interceptor", CLIENTS, unary], ["throws"]);

const afterwards = await Promise.all(ALL.map((link) => outcomeOf(unary(link))));
await Promise.all([...Object.values(channels), compatChannel].map((channel) => channel.close()));
const callsOf = async (server) => /^wirebeat_calls_in_flight (\d+)/m.exec(await server.metrics.text())[1];
const servers = [main, other, compatServer.wirebeat];
await Promise.all(servers.map((server) => server.close()));
const inFlight = await Promise.all(servers.map(callsOf));
console.log(JSON.stringify({ outcomes, afterwards, inFlight, warned: warnings > 0 }));
