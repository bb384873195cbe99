import { once } from "node:events";
import { gunzipSync, gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { badRequest, field, message, RpcError, Status } from "wirebeat";
import { rawSocket } from "../support/raw-client.js";
import { aborted, gate } from "../support/toolkit.js";
import { serveLibrary } from "./library.js";

const EVENTS = { accept: "text/event-stream" };

test("a response is the message, or the one field that its route names", async () => {
  const { ask } = await serveLibrary();
  expect((await ask("GET /v1/books/a?tags=x")).json).toEqual({ name: "a", tags: ["x"] });
  expect((await ask("GET /v1/books/a:peek?tags=x")).json).toEqual(["x"]);
  expect((await ask("GET /v1/books/a:peek")).json).toEqual([]);
  expect(await ask("HEAD /v1/books/a")).toMatchObject({ status: 200, text: "" });
});

test("a long response is compressed for a caller that accepts that", async () => {
  const { ask } = await serveLibrary();
  const book = { name: "x".repeat(5000) };
  const { bytes, headers } = await ask("POST /v1/books", book, { "accept-encoding": "br, gzip" });
  expect([JSON.parse(String(gunzipSync(bytes))), headers.vary]).toEqual([book, "origin, accept-encoding"]);
  expect((await ask("POST /v1/books", book)).json).toEqual(book);
});

test("an error is a google.rpc.Status with its details, under the usual HTTP status", async () => {
  const Secret = message("other.v1.Secret", { n: field.uint32(1) });
  const errors = {
    bad: badRequest([{ field: "name", description: "too short" }]),
    gone: new RpcError(Status.NOT_FOUND, "no\nbook").withDetail(Secret, { n: 1 }),
    busy: new RpcError(Status.RESOURCE_EXHAUSTED, "later", { retryAfterMs: 1500 }),
    bug: new Error("password"),
  };
  const { ask } = await serveLibrary({ getBook: ({ name }) => Promise.reject(errors[name]) });
  const fieldViolations = [{ field: "name", description: "too short" }];
  expect(await ask("GET /v1/books/bad")).toMatchObject({
    status: 400,
    json: { code: 3, details: [{ "@type": "type.googleapis.com/google.rpc.BadRequest", fieldViolations }] },
  });
  expect(await ask("GET /v1/books/gone")).toMatchObject({
    status: 404,
    json: {
      code: 5,
      message: "no\nbook",
      details: [{ "@type": "type.googleapis.com/other.v1.Secret", value: "CAE=" }],
    },
  });
  expect(await ask("GET /v1/books/busy")).toMatchObject({ status: 429, headers: { "retry-after": "2" } });
  expect(await ask("GET /v1/books/bug")).toMatchObject({ status: 500, json: { code: 13, message: "internal error" } });
});

test("a path without a route is a 404, and one with other methods a 405 that lists them", async () => {
  const { ask } = await serveLibrary();
  for (const line of ["GET /v1/nothing", "POST /v1/nothing", "GET /v1/books/a/b/c"])
    expect(await ask(line)).toMatchObject({ status: 404, json: { code: 5 } });
  expect(await ask("DELETE /v1/books/a")).toMatchObject({
    status: 405,
    headers: { allow: "GET, HEAD, PATCH, PUT" },
    json: { code: 12 },
  });
  const json = { "content-type": "application/json" };
  expect((await ask("POST /library.v1.Library/Nothing", {}, json)).json.code).toBe("unimplemented");
  expect((await ask("POST /library.v1.Library/GetBook", { name: "a" }, json)).json).toEqual({ name: "a" });
  const closed = await serveLibrary({}, {}, { calls: false });
  expect([(await closed.ask("GET /v1/books/a")).status, closed.seen]).toEqual([404, []]);
});

test("headers are metadata both ways, and grpc-timeout is the deadline", async () => {
  const { ask, server } = await serveLibrary({
    getBook(_, call) {
      call.header.set("cache-control", "max-age=5").set("content-type", "text/html");
      call.trailer.set("cost", "3");
      return { name: call.metadata.get("x-shop") };
    },
    peekBook: (_, call) => aborted(call.signal),
  });
  expect(await ask("GET /v1/books/a", undefined, { "X-Shop": "7" })).toMatchObject({
    json: { name: "7" },
    headers: { "cache-control": "max-age=5", "trailer-cost": "3", "content-type": "application/json" },
  });
  expect((await ask("GET /v1/books/a:peek", undefined, { "grpc-timeout": "20m" })).status).toBe(504);
  expect((await ask("GET /v1/books/a:peek", undefined, { "grpc-timeout": "soon" })).status).toBe(400);
  expect(await server.metrics.text()).toMatch(/PeekBook.*DEADLINE_EXCEEDED.* 1$/im);
});

test("a stream is events for a caller that accepts them, and else lines, in which text stays text", async () => {
  const { ask, seen } = await serveLibrary();
  const line = "GET /v1/books:watch?tags=a&tags=%0A%0Aevent:x%0D";
  expect(await ask(line)).toMatchObject({
    headers: { "content-type": "application/x-ndjson" },
    text: '{"result":{"name":"a"}}\n{"result":{"name":"\\n\\nevent:x\\r"}}\n',
  });
  expect(await ask(line, undefined, EVENTS)).toMatchObject({
    headers: { "content-type": "text/event-stream" },
    text: 'data: {"name":"a"}\n\ndata: {"name":"\\n\\nevent:x\\r"}\n\nevent: end\nid: end\ndata: {"code":0,"message":"","details":[]}\n\n',
  });
  expect(await ask("GET /v1/books:watch")).toMatchObject({ status: 200, text: "" });
  expect([(await ask(line, undefined, { ...EVENTS, "last-event-id": "end" })).status, seen.length]).toEqual([204, 3]);
});

test("a stream that fails at once has its HTTP status, and one that fails later says so in its body", async () => {
  const { ask } = await serveLibrary({
    async *watchBooks({ tags }, call) {
      call.header.set("x-shop", "1");
      for (const name of tags) yield { name };
      throw new RpcError(Status.UNAUTHENTICATED, "expired");
    },
  });
  const status = '{"code":16,"message":"expired","details":[]}';
  for (const headers of [{}, EVENTS])
    expect(await ask("GET /v1/books:watch", undefined, headers)).toMatchObject({
      status: 401,
      text: status,
      headers: { "x-shop": "1" },
    });
  expect((await ask("GET /v1/books:watch?tags=a")).text).toBe(`{"result":{"name":"a"}}\n{"error":${status}}\n`);
  expect((await ask("GET /v1/books:watch?tags=a", undefined, EVENTS)).text).toContain(
    `event: error\nid: end\ndata: ${status}\n\n`,
  );
});

test("a quiet stream opens when its handler sends headers, and ends when its caller leaves", async () => {
  const ends = [gate<RpcError>(), gate<RpcError>()];
  const { address, ask } = await serveLibrary({
    async *watchBooks({ year }, call) {
      call.onEnd(ends[year].open);
      call.sendHeader();
      yield await aborted(call.signal);
    },
  });
  const response = await fetch(`http://${address}/v1/books:watch`, { headers: { ...EVENTS, connection: "close" } });
  await response.body.cancel();
  expect([response.status, (await ask("HEAD /v1/books:watch?year=1")).status]).toEqual([200, 200]);
  for (const { opened } of ends) expect((await opened).code).toBe(Status.CANCELLED);
});

test("an HttpBody carries any bytes both ways, and cannot become a page of our origin", async () => {
  const { ask, seen } = await serveLibrary();
  const page = Buffer.from("<script>\xff\0", "latin1");
  const { bytes, headers } = await ask("PUT /v1/books/a/cover?caption=c", page, {
    "content-type": "text/html; charset=x",
  });
  expect([bytes, seen[0].request]).toMatchObject([page, { name: "a", caption: "c" }]);
  expect(headers).toMatchObject({
    "content-type": "text/html; charset=x",
    "content-security-policy": "sandbox",
    "x-content-type-options": "nosniff",
  });
  expect((await ask("PUT /v1/books/a/cover", page)).headers["content-type"]).toBe("application/octet-stream");
});

test("a stream of HttpBody is one body, which is broken off if the stream fails", async () => {
  const { ask } = await serveLibrary({
    async *readBook({ name, q }) {
      yield { contentType: q, data: Buffer.from("one") };
      yield { data: Buffer.from("two") };
      if (name === "torn") throw new RpcError(Status.DATA_LOSS, "torn");
    },
  });
  expect(await ask("GET /v1/books/a/text?q=text/csv")).toMatchObject({
    text: "onetwo",
    headers: { "content-type": "text/csv" },
  });
  expect((await ask("GET /v1/books/a/text?q=a/b;%0D%0Ax:1")).headers["content-type"]).toBe("application/octet-stream");
  await expect(ask("GET /v1/books/torn/text")).rejects.toMatchObject({ code: "ECONNRESET" });
});

test("in HTTP/1.0, where a close would end it in good order, a stream that fails is reset", async () => {
  const read = gate();
  const { address } = await serveLibrary({
    async *readBook() {
      yield { data: Buffer.from("one") };
      await read.opened;
      throw new RpcError(Status.DATA_LOSS, "torn");
    },
  });
  const { socket } = rawSocket(address);
  socket.once("data", () => read.open()).write("GET /v1/books/a/text HTTP/1.0\r\n\r\n");
  await expect(once(socket, "end")).rejects.toMatchObject({ code: "ECONNRESET" });
});

test("a handler's Content-Encoding goes with its raw bytes, and never with JSON", async () => {
  const data = gzipSync("text");
  const labelled = (answer) => (request, call) => {
    call.header.set("content-encoding", "gzip");
    if (request.name === "none") throw new RpcError(Status.NOT_FOUND, "none");
    return answer();
  };
  const { ask } = await serveLibrary({
    putCover: labelled(() => ({ data })),
    readBook: labelled(() => [{ data }]),
    getBook: labelled(() => ({})),
    watchBooks: labelled(() => [{}]),
  });
  const encodings = async (...lines) =>
    (await Promise.all(lines.map((line) => ask(line)))).map(({ headers }) => headers["content-encoding"]);
  expect(await encodings("PUT /v1/books/a/cover", "GET /v1/books/a/text")).toEqual(["gzip", "gzip"]);
  expect(
    await encodings("PUT /v1/books/none/cover", "GET /v1/books/none/text", "GET /v1/books/a", "GET /v1/books:watch"),
  ).toEqual(Array(4).fill(undefined));
});

test("a page on another site makes no call, with or without an Origin", async () => {
  const app = "https://app.example";
  const { ask, seen, address } = await serveLibrary({}, {}, { allowedOrigins: [app] });
  const browser = { "user-agent": "Mozilla/5.0", "accept-language": "en" };
  for (const headers of [
    { origin: "https://other.example" },
    { origin: "null" },
    { host: "other.example" },
    { "sec-fetch-site": "cross-site" },
    { "sec-fetch-site": "same-site", referer: `http://${address}/` },
    { referer: `${app}.other.example/` },
    browser,
    { ...browser, "accept-language": "" },
    { ...browser, authorization: "Basic eDp5" },
  ])
    for (const line of ["GET /v1/books/a", "GET /v1/books:watch", "POST /v1/books"])
      expect([line, headers, (await ask(line, undefined, headers)).status]).toEqual([line, headers, 403]);
  expect(seen).toEqual([]);
  for (const headers of [
    { origin: app, "sec-fetch-site": "cross-site" },
    { referer: `${app}/page`, "sec-fetch-site": "cross-site" },
    { ...browser, "sec-fetch-site": "same-origin" },
    { ...browser, "sec-fetch-site": "none" },
    { ...browser, referer: `http://${address}/` },
    { ...browser, authorization: "Bearer x" },
  ])
    expect([headers, (await ask("GET /v1/books/a", undefined, headers)).status]).toEqual([headers, 200]);
  expect((await ask("GET /", undefined, { "sec-fetch-site": "cross-site" })).status).toBe(200);
});

test("a preflight allows the method of any route to an allowed origin, and makes no call", async () => {
  const origin = "https://app.example";
  const { ask, seen } = await serveLibrary({}, {}, { allowedOrigins: [origin] });
  for (const [method, path] of [
    ["PATCH", "a"],
    ["PUT", "a"],
    ["REPORT", "a/tags"],
  ]) {
    const asked = { origin, "access-control-request-method": method };
    expect(await ask(`OPTIONS /v1/books/${path}`, undefined, asked)).toMatchObject({
      status: 204,
      headers: {
        "access-control-allow-origin": origin,
        "access-control-allow-methods": expect.stringContaining(method),
      },
    });
    expect((await ask(`OPTIONS /v1/books/${path}`, undefined, { ...asked, origin: "https://x.example" })).status).toBe(
      403,
    );
  }
  expect(seen).toEqual([]);
});
