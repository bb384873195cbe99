import { readFileSync } from "node:fs";
import { gzipSync } from "node:zlib";
import { createConnectTransport, createGrpcWebTransport } from "@connectrpc/connect-web";
import { describe, expect, test } from "vitest";
import { BadRequest, badRequest, defineService, field, message, rpc, Status, serveHttp } from "wirebeat";
import { EchoRepeatRequest, EchoRepeatResponse } from "wirebeat/contracts";
import { connectEcho } from "../support/connect.js";
import { startTestNode } from "../support/node.js";
import { frame, http } from "../support/raw-client.js";
import { authority, bearing, secretFile, tokenFor } from "../support/security.js";
import { aborted, collect, gate, newServer, plateau, serveEcho } from "../support/toolkit.js";

const ECHO = "echo.v1.EchoService/Echo";

async function overHttp(handlers, options?, serverOptions?) {
  const { server } = await serveEcho(handlers, serverOptions);
  return `http://${await serveHttp(server, "127.0.0.1:0", options)}`;
}

async function post(url, body, headers = {}, options = {}) {
  const response = await http(url, {
    method: "POST",
    body,
    headers: { "content-type": "application/json", ...headers },
    ...options,
  });
  return {
    ...response,
    json: response.headers["content-type"] === "application/json" ? JSON.parse(response.body) : undefined,
  };
}

describe.each([
  ["gRPC-Web", createGrpcWebTransport, true],
  ["gRPC-Web with JSON", createGrpcWebTransport, false],
  ["Connect", createConnectTransport, true],
  ["Connect with JSON", createConnectTransport, false],
])("connect-web's client, speaking %s", (_, createTransport, useBinaryFormat) => {
  const clientOf = async (handlers): Promise<any> =>
    connectEcho(createTransport({ baseUrl: await overHttp(handlers), useBinaryFormat }));

  test("gets responses, headers, trailers and error details", async () => {
    const echo = await clientOf({
      echo(request, { metadata, header, trailer, deadline }) {
        if (!request.message) throw badRequest([{ field: "message", description: "is 100% réquired" }]);
        header.set("x-a", metadata.get("x-a"));
        trailer.set("x-b", String(deadline > new Date()));
        return request;
      },
    });
    const seen = [];
    const options = {
      headers: { "x-a": "1" },
      timeoutMs: 9000,
      onHeader: (all) => seen.push(all.get("x-a")),
      onTrailer: (all) => seen.push(all.get("x-b")),
    };
    const reply = await echo.echo({ message: "hé", payload: Uint8Array.of(0, 255) }, options);
    expect([reply.message, [...reply.payload], seen]).toEqual(["hé", [0, 255], ["1", "true"]]);
    const error = await echo.echo({}).catch((thrown) => thrown);
    expect([error.code, error.rawMessage]).toEqual([Status.INVALID_ARGUMENT, "message is 100% réquired"]);
    expect(BadRequest.decode(error.details[0].value).fieldViolations[0].field).toBe("message");
  });

  test("gets a stream as it is made, with its error, and can cancel it", async () => {
    const ended = gate<any>();
    const echo = await clientOf({
      async *echoRepeat({ count }, call) {
        yield { index: 1 };
        if (count === 1) throw badRequest([{ field: "count", description: "is odd" }]);
        if (count === 2) await aborted(call.signal).catch(ended.open);
      },
    });
    expect(await collect(echo.echoRepeat({}))).toMatchObject([{ index: 1 }]);
    await expect(collect(echo.echoRepeat({ count: 1 }))).rejects.toThrow("count is odd");
    const controller = new AbortController();
    await echo.echoRepeat({ count: 2 }, { signal: controller.signal })[Symbol.asyncIterator]().next();
    controller.abort();
    expect((await ended.opened).code).toBe(Status.CANCELLED);
  });
});

test("gRPC-Web's text form takes and gives base64", async () => {
  const base = await overHttp({ echoRepeat: ({ message: text }) => [{ message: text }, { index: 1 }] });
  const request = frame(EchoRepeatRequest.encode({ message: "hi", count: 0, interval: undefined }).finish());
  const pieces = [request.subarray(0, 4), request.subarray(4)].map((piece) => piece.toString("base64")).join("");
  const { body } = await post(`${base}/${ECHO}Repeat`, pieces, { "content-type": "application/grpc-web-text" });
  const responses = [
    { message: "hi", index: 0 },
    { message: "", index: 1 },
  ].map((each) => frame(EchoRepeatResponse.encode(each).finish()));
  expect(Buffer.concat(body.match(/.{4}/g).map((group) => Buffer.from(group, "base64")))).toEqual(
    Buffer.concat([...responses, Buffer.from("\x80\0\0\0\x0fgrpc-status:0\r\n", "latin1")]),
  );
});

test("plain JSON works, and each mistake gets a status and a reason", async () => {
  const { node } = await startTestNode({ maxMessageSize: "1KiB" });
  const call = (path, body, headers?) => post(`http://${node.httpAddress}/${path}`, body, headers);
  const created = await call(
    "customer.v1.CustomerService/CreateCustomer",
    '{"customer":{"first_name":"Ada","email":"a@x.org"}}',
  );
  expect(created).toMatchObject({ status: 200, json: { customer: { id: 1, firstName: "Ada" }, success: true } });
  expect((await call("grpc.health.v1.Health/Check", "")).json).toEqual({ status: "SERVING" });
  expect((await call(ECHO, gzipSync('{"message":"z"}'), { "content-encoding": "gzip" })).json.message).toBe("z");
  for (const [response, status, text] of [
    [await call("customer.v1.CustomerService/GetCustomerById", '{"customerId":9}'), 404, "no customer 9"],
    [await call(ECHO, '{"mesage":"a"}'), 400, '"mesage" is unknown'],
    [await call(ECHO, '{"message":'), 400, "not valid"],
    [await call(ECHO, Buffer.of(0xff)), 400, "not valid"],
    [await call(ECHO, JSON.stringify({ message: "x".repeat(1100) })), 429, "larger than"],
    [await call(ECHO, " ".repeat(1e6)), 429, "larger than"],
    [await call(ECHO, gzipSync(" ".repeat(1e6)), { "content-encoding": "gzip" }), 429, "larger than"],
    [await call(ECHO, '{"delay":"5s"}', { "connect-timeout-ms": "20" }), 504, "deadline"],
    [await call(ECHO, "{}", { "connect-protocol-version": "2" }), 400, "must be 1"],
    [await call("no.Such/Method", "{}"), 404, "no method"],
  ] as const) {
    expect([response.status, response.json.message]).toEqual([status, expect.stringContaining(text)]);
  }
  for (const [response, text] of [
    [await call(ECHO, "{}", { "content-type": "application/x-www-form-urlencoded" }), "Content-Type: application/json"],
    [await call(`${ECHO}Repeat`, "{}"), "returns a stream"],
    [await call(`${ECHO}Collect`, "{}"), "takes a stream"],
  ] as const) {
    const headers = { "content-type": "text/plain; charset=utf-8" };
    expect(response).toMatchObject({ status: 415, headers, body: expect.stringContaining(text) });
  }
  expect((await http(`http://${node.httpAddress}/${ECHO}Repeat`)).status).toBe(405);
});

test("a code-first service speaks JSON, and a large integer keeps every digit", async () => {
  const Big = message("Big", { value: field.int64(1) });
  const server = newServer().add(defineService("big.v1.BigService", { same: rpc.unary(Big, Big) }), {
    same: (big) => big,
  });
  const { json } = await post(
    `http://${await serveHttp(server, "127.0.0.1:0")}/big.v1.BigService/Same`,
    '{"value":9007199254740993}',
  );
  expect(json).toEqual({ value: "9007199254740993" });
});

test("a reader that stalls pauses the handler", async () => {
  let produced = 0;
  const base = await overHttp({
    *echoRepeat() {
      for (; ; produced++) yield { message: "x".repeat(10_000) };
    },
  });
  const response = await fetch(`${base}/${ECHO}Repeat`, {
    method: "POST",
    headers: { "content-type": "application/grpc-web" },
    body: frame(Buffer.alloc(0)),
  });
  expect(await plateau(() => produced)).toBeLessThan(3000);
  await response.body.cancel();
});

test("another site's page is refused by its Origin or its Host, unless it is allowed", async () => {
  let calls = 0;
  const base = await overHttp(
    { echo: () => ({ message: String(++calls) }) },
    { allowedOrigins: ["https://app.example"], allowedHosts: ["api.example"] },
  );
  const status = async (headers) => (await post(`${base}/${ECHO}`, "{}", headers)).status;
  const rebound = { host: "evil.example:9464", origin: "http://evil.example:9464" };
  for (const headers of [
    { origin: "https://evil.example" },
    { origin: "null" },
    { origin: "http://127.0.0.1:1" },
    rebound,
  ])
    expect(await status(headers)).toBe(403);
  expect(calls).toBe(0);
  for (const headers of [
    { origin: base },
    { host: "localhost:1" },
    { host: "api.example" },
    { origin: "https://app.example" },
  ])
    expect(await status(headers)).toBe(200);
  const plain = await overHttp({});
  for (const path of ["/", "/status.json", "/metrics"])
    expect((await http(plain + path, { headers: { host: rebound.host } })).status).toBe(403);
  const preflight = (url) => http(`${url}/${ECHO}`, { method: "OPTIONS", headers: { origin: "https://app.example" } });
  expect([(await preflight(base)).headers["access-control-allow-origin"], (await preflight(plain)).status]).toEqual([
    "https://app.example",
    403,
  ]);
});

test("authentication holds for calls and for the status page, but not for probes", async () => {
  const { node, address } = await startTestNode({ jwtSecretFile: secretFile() });
  const base = `http://${node.httpAddress}`;
  async function statuses(roles?) {
    const headers = roles ? bearing(await tokenFor({ roles })).metadata : {};
    const pages = await Promise.all(["/", "/status.json", "/readyz"].map((path) => http(base + path, { headers })));
    return [await post(`${base}/heartbeat.v1.HeartbeatService/ListDevices`, "{}", headers), ...pages].map(
      ({ status }) => status,
    );
  }
  expect([await statuses(), await statuses(["devices.read"]), await statuses(["admin"])]).toEqual([
    [401, 401, 401, 200],
    [200, 403, 403, 200],
    [200, 200, 200, 200],
  ]);
  expect((await http(base)).body).not.toContain(address.split(":")[1]);
});

test("under mutual TLS a probe needs no certificate, and a call does", async () => {
  const { ca, issue } = authority();
  const url = (await overHttp({ echo: () => ({}) }, {}, { tls: { ...issue(), clientCa: ca } })).replace(
    "http:",
    "https:",
  );
  const as = (files = {}) => ({
    ca: readFileSync(ca),
    ...Object.fromEntries(Object.entries<string>(files).map(([name, path]) => [name, readFileSync(path)])),
  });
  expect((await http(`${url}/readyz`, as())).status).toBe(200);
  const statuses = [];
  for (const files of [{}, authority().issue(), issue()])
    statuses.push((await post(`${url}/${ECHO}`, "{}", {}, as(files))).status);
  expect(statuses).toEqual([401, 401, 200]);
});
