import { once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer, request as httpRequest } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { createServer as createTlsServer } from "node:https";
import { gzipSync } from "node:zlib";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-node";
import { getRequestListener } from "@hono/node-server";
import express from "express";
import Fastify from "fastify";
import { Hono } from "hono";
import { describe, expect, test } from "vitest";
import { defineService, fetchHandler, field, message, nodeHandler, RpcError, rpc, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { cancelledUpload, recordingLibrary } from "../rest/library.js";
import { later } from "../support/cleanup.js";
import { connectEcho } from "../support/connect.js";
import { frame, http, outcome, rawClient, rawSocket } from "../support/raw-client.js";
import { authority } from "../support/security.js";
import { aborted, collect, gate, gauge, newServer, plateau, recordingLogger } from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const Sum = message("Sum", { name: field.string(1), total: field.int64(2), ratio: field.double(3) });
const Sums = defineService("sums.v1.SumService", {
  put: rpc.unary(Sum, Sum, { http: { post: "/v1/sums/{name}", body: "*" } }),
});

const serverWith = (handlers = {}, options = {}) =>
  newServer(options)
    .add(EchoServiceDefinition, { echo: (same) => same, echoStream: (all) => all, ...handlers })
    .add(Sums, { put: (same) => same });

async function listening(host, scheme = "http") {
  const sockets = new Set<any>();
  host.on("connection", (socket) => sockets.add(socket));
  await once(host.listen(0, "127.0.0.1"), "listening");
  later(async () => {
    for (const socket of sockets) socket.destroy();
    await new Promise((closed) => host.close(closed));
  });
  return `${scheme}://127.0.0.1:${host.address().port}`;
}

async function fastifyWith(hook, handler) {
  const app = Fastify().addHook(hook, handler);
  await app.get("/*", async () => "theirs").ready();
  return listening(app.server);
}

const post = (url, body, headers = {}, options = {}) =>
  http(url, { method: "POST", body, headers: { "content-type": "application/json", ...headers }, ...options });

/** Each mounts us at /api, and answers any other GET with "theirs". */
const HOSTS = {
  "node:http": (server, options?) => {
    const handle = nodeHandler(server, { prefix: "/api", ...options });
    return listening(createServer((request, response) => handle(request, response, () => response.end("theirs"))));
  },
  Express: (server, options?) =>
    listening(
      createServer(
        express()
          .use("/api", nodeHandler(server, options))
          .use((_, response) => response.send("theirs")),
      ),
    ),
  Fastify: (server, options?) => fastifyWith("onRequest", nodeHandler(server, { prefix: "/api/", ...options })),
  Hono: (server, options?) => {
    const app = new Hono().mount("/api", fetchHandler(server, options));
    return listening(createServer(getRequestListener(app.fetch, { overrideGlobalObjects: false })));
  },
};

describe.each(Object.keys(HOSTS))("inside %s", (name) => {
  const mount = async (server, options?) => `${await HOSTS[name](server, options)}/api`;
  const clientAt = (baseUrl, create: any = createConnectTransport) =>
    connectEcho(create({ baseUrl, httpVersion: "1.1", nodeOptions: { agent: false } }));

  test("REST, Connect and gRPC-Web pass through the interceptors, limits and metrics, until the drain", async () => {
    const peers = [];
    const guard = (call, next) => {
      peers.push(call.peer);
      if (call.metadata.get("x-user") === "mallory") throw new RpcError(Status.UNAUTHENTICATED, "who?");
      return next();
    };
    const server = serverWith({}, { interceptors: [guard], limits: { maxMessageBytes: 300_000 } });
    const base = await mount(server);
    const rest = await post(`${base}/v1/sums/a%2Fb`, '{"total":9007199254740993}');
    expect(JSON.parse(rest.body)).toEqual({ name: "a/b", total: "9007199254740993" });
    const text = "é".repeat(100_000);
    expect((await clientAt(base).echo({ message: text })).message).toBe(text);
    const both = clientAt(base, createGrpcWebTransport).echoStream(
      (async function* () {
        yield* [{ message: text }, { message: "b" }];
      })(),
    );
    expect(await collect(both)).toMatchObject([{ message: text }, { message: "b" }]);
    expect((await post(base + ECHO, "{}", { "x-user": "mallory" })).status).toBe(401);
    expect((await post(base + ECHO, " ".repeat(700_000), { connection: "keep-alive" })).status).toBe(429);
    expect(peers).toEqual(Array(5).fill(expect.stringMatching(/^127\.0\.0\.1:\d+$/)));
    expect(await server.metrics.text()).toMatch(/Put.*OK.* 1\n/);
    await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
    await server.close();
    expect((await post(base + ECHO, "{}")).status).toBe(503);
  });

  test("the host keeps its own paths, unless it asks for ours", async () => {
    const pages = async (options?) => {
      const base = await mount(serverWith(), options);
      const paths = ["/", "/healthz", "/readyz", "/metrics", "/v1/other", `x${ECHO}`];
      const answers = await Promise.all(paths.map((path) => http(base + path)));
      // A fetch handler can only say that it has no such path.
      return answers.map(({ status, body }) => body !== "theirs" && status !== 404);
    };
    const base = await mount(serverWith());
    const { servers, paths } = JSON.parse((await http(`${base}/openapi.json`)).body);
    expect([new URL(servers[0].url, `${base}/openapi.json`).href, paths]).toMatchObject([
      `${base}/`,
      { "/v1/sums/{name}": {} },
    ]);
    expect(await pages()).toEqual(Array(6).fill(false));
    expect(await pages({ probes: true, metrics: true, statusPage: true })).toEqual([
      true,
      true,
      true,
      true,
      false,
      false,
    ]);
  });

  test("another site's page can make no call", async () => {
    const base = await mount(serverWith(), { allowedOrigins: ["https://app.example"] });
    const get = async (headers, at = base) => (await http(`${at}${ECHO}?encoding=json`, { headers })).status;
    for (const headers of [
      { origin: "https://evil.example" },
      { "sec-fetch-site": "cross-site" },
      { host: "a.example" },
    ])
      expect(await get(headers)).toBe(403);
    expect(await get({ host: "b.example", "x-forwarded-host": "localhost" })).toBe(403);
    expect(await get({ origin: "https://app.example" })).toBe(200);
    expect(await get({ host: "a.example" }, await mount(serverWith(), { allowedHosts: ["*"] }))).toBe(200);
  });

  test("a reader that stalls pauses the handler, and one that leaves cancels it", async () => {
    let produced = 0;
    const ended = gate<any>();
    const server = serverWith({
      *echoRepeat(_, call) {
        call.onEnd(ended.open);
        for (; ; produced++) yield { message: "x".repeat(10_000) };
      },
    });
    const headers = { "content-type": "application/grpc-web" };
    const request = httpRequest(`${await mount(server)}${ECHO}Repeat`, { method: "POST", headers, agent: false });
    await once(request.end(frame(Buffer.alloc(0))), "response");
    expect(await plateau(() => produced)).toBeLessThan(3000);
    request.destroy();
    expect((await ended.opened).code).toBe(Status.CANCELLED);
    await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
  });

  test("an upload that is broken off is not taken for whole", async () => {
    const [begun, ended] = [gate(), gate<any>()];
    const server = serverWith({
      async echoCollect(requests, call) {
        call.onEnd(ended.open);
        for await (const _ of requests) begun.open();
        return {};
      },
    });
    const headers = { "content-type": "application/connect+proto" };
    const request = httpRequest(`${await mount(server)}${ECHO}Collect`, { method: "POST", headers, agent: false });
    request.on("error", () => {}).write(frame(Buffer.alloc(0)));
    await begun.opened;
    request.destroy();
    expect((await ended.opened).code).toBe(Status.CANCELLED);
  });
});

const behind = (parser) => (server) => listening(createServer(express().use(parser, nodeHandler(server))));
const keepBytes = (request, _, bytes) => Object.assign(request, { rawBody: bytes });

describe.each([
  ["express.json", behind(express.json()), false],
  ["Fastify's parser", (server) => fastifyWith("preHandler", nodeHandler(server)), false],
  ["express.raw", behind(express.raw({ type: "*/*" })), true],
  ["express.text", behind(express.text({ type: "application/json" })), true],
  ["a parser that keeps the bytes", behind(express.json({ verify: keepBytes })), true],
])("behind %s", (name, mount, exact) => {
  test("no digit is lost in silence, and the limits hold", async () => {
    const url = `${await mount(serverWith({}, { limits: { maxMessageBytes: 100 } }))}/sums.v1.SumService/Put`;
    const sum = { name: "é", total: "9007199254740993", ratio: 1e300 };
    expect(JSON.parse((await post(url, JSON.stringify(sum))).body)).toEqual(sum);
    expect(await post(url, '{"total":9007199254740993}')).toMatchObject(
      exact
        ? { status: 200, body: '{"total":"9007199254740993"}' }
        : { status: 400, body: expect.stringContaining("send it as a string") },
    );
    expect((await post(url, '{"ratio":1e999}')).status).toBe(400);
    for (const length of [200, 5000])
      expect((await post(url, JSON.stringify({ name: "x".repeat(length) }))).status).toBe(429);
    if (name.startsWith("Fastify")) return;
    expect((await post(url, gzipSync('{"name":"z"}'), { "content-encoding": "gzip" })).body).toBe('{"name":"z"}');
    expect((await post(url, Buffer.of(16, 255, 1), { "content-type": "application/proto" })).bytes).toEqual(
      Buffer.of(16, 255, 1),
    );
  });
});

test("a body that the host has used up or parsed as something else fails the call, with the reason", async () => {
  const drain = (request, _, next) => request.on("end", next).resume();
  const form = { "content-type": "application/x-www-form-urlencoded" };
  expect(await post((await behind(drain)(serverWith())) + ECHO, "{}")).toMatchObject({
    status: 500,
    body: expect.stringContaining("used up"),
  });
  expect(await post(`${await behind(express.urlencoded())(serverWith())}/v1/sums/a`, "{}", form)).toMatchObject({
    status: 400,
    body: expect.stringContaining("send application/json"),
  });
  const headers = { "content-type": "application/json" };
  const request = new Request(`http://localhost${ECHO}`, { method: "POST", headers, body: "{}" });
  await request.text();
  expect(await (await fetchHandler(serverWith())(request)).text()).toContain("used up");
});

test("the host's middleware decides what the headers are, and its own response headers stay", async () => {
  const server = serverWith({ echo: (_, { metadata }) => ({ message: metadata.getAll("x-user").join() }) });
  const app = Fastify()
    .addHook("onRequest", async ({ raw }, reply) => {
      raw.headers["x-user"] = "ada";
      reply.headers({ "x-frame-options": "DENY", "content-type": "text/html" });
    })
    .addHook("onRequest", nodeHandler(server));
  const { body, headers } = await app.inject({ method: "POST", url: ECHO, headers: { "x-user": "root" }, body: {} });
  expect([body, headers]).toMatchObject([
    '{"message":"ada"}',
    { "x-frame-options": "DENY", "content-type": "application/json" },
  ]);
});

test("inside node:http2 a stream goes both ways at once, and a reset cancels it", async () => {
  const ended = gate<any>();
  const server = serverWith({
    echoStream(all, call) {
      call.onEnd(ended.open);
      return all;
    },
  });
  const { session } = rawClient((await listening(createHttp2Server(nodeHandler(server)))).slice("http://".length));
  const controller = new AbortController();
  const head = { ":method": "POST", ":path": `${ECHO}Stream`, "content-type": "application/connect+json" };
  const stream = session.request(head, { signal: controller.signal }).on("error", () => {});
  stream.write(frame(Buffer.from('{"message":"a"}')));
  expect(String((await once(stream, "data"))[0])).toContain('{"message":"a"}');
  controller.abort();
  expect((await ended.opened).code).toBe(Status.CANCELLED);
});

test("inside node:http2, a stream of requests that is ended and then reset is not whole, whatever its type", async () => {
  const { server, cancel } = cancelledUpload();
  const base = await listening(createHttp2Server(nodeHandler(server)));
  expect(await cancel(base.slice("http://".length))).toBe(Status.CANCELLED);
});

test("inside node:http, a stream in HTTP/1.0 that fails is reset", async () => {
  const read = gate();
  const { server } = recordingLibrary({
    async *readBook() {
      yield { data: Buffer.from("one") };
      await read.opened;
      throw new RpcError(Status.DATA_LOSS, "torn");
    },
  });
  const { socket, received } = rawSocket((await listening(createServer(nodeHandler(server)))).slice("http://".length));
  socket.on("data", () => received().includes("one") && read.open()).write("GET /v1/books/a/text HTTP/1.0\r\n\r\n");
  await expect(once(socket, "end")).rejects.toMatchObject({ code: "ECONNRESET" });
});

test("a handler's headers that the host would refuse do not end the process", async () => {
  const server = serverWith({
    echo(same, call) {
      call.header.set("trailer", "x").set("x-content-type-options", "nosniff");
      return same;
    },
  });
  expect((await post((await listening(createServer(nodeHandler(server)))) + ECHO, "{}")).status).toBe(200);
  const { open } = rawClient((await listening(createHttp2Server(nodeHandler(server)))).slice("http://".length));
  const { headers } = await outcome(open(ECHO, { "content-type": "application/json" }).end("{}"));
  expect(headers).toMatchObject({ ":status": 200, "x-content-type-options": "nosniff" });
});

test("a host's hook that throws as a response begins costs that response, and is logged", async () => {
  const logger = recordingLogger();
  const handle = nodeHandler(serverWith({}, { logger }));
  const base = await listening(
    createServer((request, response) => {
      response.writeHead = () => {
        throw new Error("a hook failed");
      };
      handle(request, response);
    }),
  );
  await expect(post(base + ECHO, "{}")).rejects.toMatchObject({ code: "ECONNRESET" });
  await expect(http(`${base}/v1/sums/a`, { method: "POST", body: "{" })).rejects.toMatchObject({ code: "ECONNRESET" });
  expect(logger.lines.filter(({ err }) => err?.message === "a hook failed")).toHaveLength(2);
});

test("an HttpBody is the caller's own bytes or a failure, and never parsed JSON that is written again", async () => {
  const sent = '{ "signed": 1.0 }';
  const put = async (parser) =>
    post(`${await behind(parser)(recordingLibrary().server)}/v1/books/a/cover`, sent, {}, { method: "PUT" });
  expect(await put(express.raw({ type: "*/*" }))).toMatchObject({ status: 200, body: sent });
  expect(await put(express.json())).toMatchObject({ status: 500, body: expect.stringContaining("used up") });
});

test("a fetch handler takes an abort for a cancellation, and checks Host when nothing says where it listens", async () => {
  const [begun, ended] = [gate(), gate<any>()];
  const server = serverWith({
    echo(_, { signal }) {
      begun.open();
      return aborted(signal).catch(ended.open);
    },
  });
  const handle = fetchHandler(server, { prefix: "/api" });
  const url = `https://shop.example/api${ECHO}?encoding=json`;
  expect((await handle(new Request(url, { headers: { host: "shop.example" } }))).status).toBe(403);
  const controller = new AbortController();
  const response = handle(new Request(url, { signal: controller.signal }));
  await begun.opened;
  controller.abort();
  expect([(await ended.opened).code, (await response).status]).toEqual([Status.CANCELLED, 499]);
});

test("a fetch handler compresses no body for an unknown host, which may drop the header that says so", async () => {
  const handle = fetchHandler(serverWith());
  const headers = { "content-type": "application/json", "accept-encoding": "gzip" };
  const init = { method: "POST", headers, body: JSON.stringify({ message: "x".repeat(5000) }) };
  const encoding = async (context?) =>
    (await handle(new Request(`http://localhost${ECHO}`, init), context)).headers.get("content-encoding");
  expect([await encoding({ params: {} }), await encoding({ remoteAddr: { hostname: "::1" } })]).toEqual([null, "gzip"]);
});

test("a certificate that only the host has verified does not satisfy the server's clientCa", async () => {
  const [theirs, ours] = [authority(), authority()];
  const read = ({ cert, key }) => ({ cert: readFileSync(cert), key: readFileSync(key), ca: readFileSync(theirs.ca) });
  const call = async (server) => {
    const host = createTlsServer({ ...read(theirs.issue()), requestCert: true }, nodeHandler(server));
    return post((await listening(host, "https")) + ECHO, "{}", {}, read(theirs.issue()));
  };
  const handlers = { echo: (_, { peerCertificate }) => ({ message: String(peerCertificate !== undefined) }) };
  const logger = recordingLogger();
  expect((await call(serverWith(handlers))).body).toBe('{"message":"true"}');
  expect((await call(serverWith(handlers, { logger, tls: { ...ours.issue(), clientCa: ours.ca } }))).status).toBe(401);
  expect(logger.lines).toContainEqual(expect.objectContaining({ message: expect.stringContaining("clientCa") }));
});

test("a wrong option throws at once", () => {
  expect(() => nodeHandler(serverWith(), { prefix: "api" })).toThrow("a path such as /api");
  expect(() => fetchHandler(serverWith(), { prefx: "/api" } as any)).toThrow('no option "prefx"');
});
