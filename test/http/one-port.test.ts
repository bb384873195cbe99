import { execFile } from "node:child_process";
import { once } from "node:events";
import { readFileSync } from "node:fs";
import { connect, constants } from "node:http2";
import { buffer, text } from "node:stream/consumers";
import { promisify } from "node:util";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { cancelledUpload } from "../rest/library.js";
import { later } from "../support/cleanup.js";
import { frameLog, h2frame, PREFACE, SETTINGS } from "../support/frames.js";
import { startTestNode } from "../support/node.js";
import { frame, http, rawSocket } from "../support/raw-client.js";
import { authority } from "../support/security.js";
import { aborted, echoClient, gate, gauge, newServer, plateau, range } from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const JSON_TYPE = { "content-type": "application/json" };

async function onePort(handlers: object = { echo: (same) => same }, options = {}, http: any = true) {
  const server = newServer(options).add(EchoServiceDefinition, handlers);
  return { server, address: await server.listen("127.0.0.1:0", { http }) };
}

async function curl(url, ...flags) {
  const format = ["-sS", "--noproxy", "*", "-w", " %{http_code} %{http_version}"];
  return (await promisify(execFile)("curl", [...format, ...flags, url])).stdout;
}
const curlEcho = (base, ...flags) =>
  curl(base + ECHO, "-H", "content-type: application/json", "-d", '{"message":"a"}', ...flags);

function http2(address) {
  const session = connect(`http://${address}`, { maxSendHeaderBlockLength: 1e6 }).on("error", () => {});
  later(() => session.destroy());
  const open = (path, headers = {}) =>
    session.request({ ":method": "POST", ":path": path, ...JSON_TYPE, ...headers }).on("error", () => {});
  async function answer(stream) {
    const [headers] = await once(stream, "response");
    return { status: headers[":status"], headers, body: await text(stream) };
  }
  return { session, open, answer, call: (path, body, headers?) => answer(open(path, headers).end(body)) };
}

test("one port takes gRPC, and JSON over HTTP/1.1 and HTTP/2, in clear text", async () => {
  const { address } = await onePort();
  for (const engine of ["socket", "grpc-js"] as const)
    expect((await echoClient(address, { engine }).echo({ message: "a" })).message).toBe("a");
  const flags = ["--http1.1", "--http1.0", "--http2", "--http2-prior-knowledge"];
  expect(await Promise.all(flags.map((flag) => curlEcho(`http://${address}`, flag)))).toEqual(
    ["1.1", "1.1", "1.1", "2"].map((version) => `{"message":"a"} 200 ${version}`),
  );
});

test("under TLS the version goes by ALPN, or without it by the first bytes, and mutual TLS holds for probes too", async () => {
  const { ca, issue } = authority();
  const { address } = await onePort(undefined, { tls: { ...issue(), clientCa: ca } });
  const { cert, key } = issue();
  const tls = ["--cacert", ca, "--cert", cert, "--key", key];
  expect((await echoClient(address, { tls: { ca, cert, key } }).echo({ message: "a" })).message).toBe("a");
  expect(
    await Promise.all(
      ["--http2", "--http1.1", "--no-alpn"].map((flag) => curlEcho(`https://${address}`, ...tls, flag)),
    ),
  ).toEqual(["2", "1.1", "1.1"].map((version) => `{"message":"a"} 200 ${version}`));
  await expect(http(`https://${address}/healthz`, { ca: readFileSync(ca) })).rejects.toThrow();
});

test("an opening that comes a byte at a time is still told apart", async () => {
  const { address } = await onePort();
  async function trickle(bytes: Buffer) {
    const connection = rawSocket(address);
    for (const byte of bytes.subarray(0, 8)) {
      connection.socket.write(Buffer.of(byte));
      await new Promise((done) => setTimeout(done, 3));
    }
    connection.socket.end(bytes.subarray(8));
    return connection.closed;
  }
  expect(String(await trickle(Buffer.from("PUT /healthz HTTP/1.0\r\n\r\n")))).toMatch(/^HTTP\/1.1 200/);
  const log = frameLog();
  log.add(await trickle(Buffer.concat([PREFACE, h2frame(SETTINGS, 0, 0)])));
  expect(log.on(SETTINGS)).toHaveLength(2);
});

test("it has probes, and metrics and the status page only if they are asked for", async () => {
  const found = async (options) => {
    const { call } = http2((await onePort({}, {}, options)).address);
    const paths = ["/healthz", "/readyz", "/metrics", "/", "/status.json"];
    return Promise.all(paths.map(async (path) => (await call(path, undefined, { ":method": "GET" })).status));
  };
  expect(await found(true)).toEqual([200, 200, 404, 404, 404]);
  expect(await found({ metrics: true, statusPage: true })).toEqual([200, 200, 200, 200, 200]);
});

test("a setting that cannot take effect says so", async () => {
  const listen = (options, http) => newServer(options).listen("127.0.0.1:0", { http });
  await expect(listen({ engine: "grpc-js" }, true)).rejects.toThrow('needs the engine "socket"');
  await expect(listen({}, { panels: () => [] })).rejects.toThrow("add statusPage: true");
  await expect(listen({}, { metric: true })).rejects.toThrow('no option "metric"');
});

test("a port without the option tells a caller in HTTP/1.1 what it is", async () => {
  const { address } = await onePort({}, {}, false);
  expect(await curl(`http://${address}/healthz`)).toMatch(/^this port speaks gRPC.*http: true.*\n 505 1.1$/);
});

test("over HTTP/2, large bodies pass both ways beside small ones, and leave nothing in the budget", async () => {
  const { server, address } = await onePort();
  const { call } = http2(address);
  const bodies = [3_000_000, 1, 70_000, 16_380].map((size) => JSON.stringify({ message: "x".repeat(size) }));
  const answers = await Promise.all(bodies.map((body) => call(ECHO, body)));
  expect(answers.map(({ body }, at) => body === bodies[at])).toEqual([true, true, true, true]);
  await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
});

test("over HTTP/2, a reader that stalls pauses the handler, and a reset cancels it", async () => {
  let produced = 0;
  const ended = gate<any>();
  const { server, address } = await onePort({
    *echoRepeat(_, call) {
      call.onEnd(ended.open);
      for (; ; produced++) yield { message: "x".repeat(10_000) };
    },
  });
  const stream = http2(address).open(`${ECHO}Repeat`, { "content-type": "application/grpc-web" });
  await once(stream.end(frame(Buffer.alloc(0))), "response");
  expect(await plateau(() => produced)).toBeLessThan(100);
  stream.close(constants.NGHTTP2_CANCEL);
  expect((await ended.opened).code).toBe(Status.CANCELLED);
  await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
  stream.destroy();
});

test("a stream's large messages leave the budget once they have gone, though compression made them small", async () => {
  const sent = gate();
  const { server, address } = await onePort({
    async *echoRepeat(_, call) {
      for (const _ of range(5)) yield { message: "x".repeat(50_000) };
      sent.open();
      await aborted(call.signal);
    },
  });
  const headers = { "content-type": "application/connect+json", "connect-accept-encoding": "gzip" };
  const stream = http2(address).open(`${ECHO}Repeat`, headers);
  stream.end(frame(Buffer.from("{}"))).resume();
  await sent.opened;
  await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
  stream.destroy();
});

test("over HTTP/2, other sites, heads that are too large and bodies that are not as declared reach no handler", async () => {
  let calls = 0;
  const { address } = await onePort({ echo: () => ({ message: String(++calls) }) });
  const { call, open } = http2(address);
  const padding = Object.fromEntries(range(5).map((index) => [`x-${index}`, "x".repeat(15_000)]));
  const origin = "https://evil.example";
  const refused = [{ origin }, { ":authority": "evil.example" }, { ...padding, origin }];
  expect(await Promise.all(refused.map(async (headers) => (await call(ECHO, "{}", headers)).status))).toEqual([
    403, 403, 431,
  ]);
  for (const length of ["1", "3"]) {
    const stream = open(ECHO, { "content-length": length }).end("{}");
    await buffer(stream).catch(() => {});
    expect(stream.rstCode).toBe(constants.NGHTTP2_PROTOCOL_ERROR);
  }
  expect(calls).toBe(0);
});

test("over HTTP/2, a refusal reaches a caller that is still sending, and split cookies are joined", async () => {
  const { address } = await onePort({ echo: (_, { metadata }) => ({ message: metadata.get("cookie") }) });
  const { call } = http2(address);
  const body = "x".repeat(5_000_000);
  expect((await call(ECHO, body, { "content-type": "text/plain", "content-length": body.length })).status).toBe(415);
  expect((await call(ECHO, "{}", { cookie: ["a=1", "b=2"] })).body).toBe('{"message":"a=1; b=2"}');
});

test("over HTTP/2, a stream of requests that is ended and then reset is not whole, whatever its type", async () => {
  const { server, cancel } = cancelledUpload();
  expect(await cancel(await server.listen("127.0.0.1:0", { http: true }))).toBe(Status.CANCELLED);
});

test("a drain fails readiness, lets calls of both versions finish, and is not held up by silent connections", async () => {
  const release = gate();
  let begun = 0;
  const { server, address } = await onePort(
    {
      echo: (same) => ++begun && release.opened.then(() => same),
      echoRepeat(_, call) {
        call.endOnDrain();
        begun++;
        return aborted(call.signal);
      },
    },
    { drainNoticeMs: 300, drainTimeoutMs: 80_000 },
  );
  const { call } = http2(address);
  const silent = rawSocket(address);
  const older = http(`http://${address}${ECHO}`, { method: "POST", headers: JSON_TYPE, body: "{}" });
  const newer = call(ECHO, "{}");
  const watch = call(`${ECHO}Repeat`, frame(Buffer.from("{}")), { "content-type": "application/connect+json" });
  await expect.poll(() => begun).toBe(3);
  const closed = server.close();
  expect((await call("/readyz", undefined, { ":method": "GET" })).status).toBe(503);
  expect([(await silent.closed).length, (await watch).body]).toEqual([0, expect.stringContaining("unavailable")]);
  release.open();
  expect([(await older).status, (await newer).status]).toEqual([200, 200]);
  await closed;
});

test("callers of both kinds share the limit on connections", async () => {
  const { address } = await onePort(undefined, { limits: { maxConnections: 1 } });
  await echoClient(address).echo({});
  await expect(http(`http://${address}/healthz`)).rejects.toThrow();
});

test("serve's one port has the services and the allowed sites, and keeps metrics to the HTTP port", async () => {
  const { node, address } = await startTestNode({ onePort: true as never, corsOrigin: ["https://app.example"] });
  expect(await curlEcho(`http://${address}`, "-H", "origin: https://app.example")).toMatch(/"message":"a".* 200 1.1$/);
  const metrics = [address, node.httpAddress].map(async (each) => (await http(`http://${each}/metrics`)).status);
  expect(await Promise.all(metrics)).toEqual([404, 200]);
});
