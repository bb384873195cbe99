import { once } from "node:events";
import { request } from "node:http";
import { text } from "node:stream/consumers";
import { expect, test } from "vitest";
import { Status, serveHttp } from "wirebeat";
import { createHttp1Engine } from "../../src/server/engines/http1/engine.js";
import { stateOf } from "../../src/server/server.js";
import { frame, http, rawSocket } from "../support/raw-client.js";
import { aborted, gate, gauge, newServer, plateau, range, serveEcho } from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const head = (line, ...fields) => `${[line, "Host: localhost", ...fields].join("\r\n")}\r\n\r\n`;
const post = (...fields) => head(`POST ${ECHO} HTTP/1.1`, "Content-Type: application/json", ...fields);
const echo = (message, ...fields) => {
  const body = JSON.stringify({ message });
  return post(`Content-Length: ${body.length}`, ...fields) + body;
};
const repeat = (version = "1.1") =>
  `${head(`POST ${ECHO}Repeat HTTP/${version}`, "Content-Type: application/connect+json", "Content-Length: 7")}\0\0\0\0\x02{}`;
const PROBE = head("GET /healthz HTTP/1.1");
const statuses = (bytes) => (bytes.toString().match(/(?<=HTTP\/1.1 )\d{3}(?= )/g) ?? []).map(Number);
const messages = (bytes) => bytes.toString().match(/(?<="message":")\w+/g);

async function port(handlers: object = { echo: (same) => same }, options?) {
  const { server } = await serveEcho(handlers, options);
  const address = await serveHttp(server, "127.0.0.1:0");
  function send(bytes: string) {
    const connection = rawSocket(address);
    connection.socket.write(bytes, "latin1");
    return connection;
  }
  return { server, address, send };
}

test("pipelined requests are answered in order, though the caller has ended its side and the first is slow", async () => {
  const { send } = await port({
    echo: (same) => (same.message === "0" ? new Promise((done) => setTimeout(done, 60, same)) : same),
  });
  const names = range(600).map(String);
  const { socket, closed } = send(names.map((name) => echo(name)).join(""));
  socket.end();
  expect(messages(await closed)).toEqual(names);
  expect((await closed).toString()).toMatch(/^HTTP\/1.1 200 OK\r\n/);
});

test("a caller that has ended its side reads a slow call and a slow stream as usual", async () => {
  const pause = () => new Promise((done) => setTimeout(done, 40));
  const { address } = await port({
    echo: (same) => pause().then(() => same),
    async *echoRepeat() {
      yield { message: "a" };
      await pause();
      yield { message: "b" };
      await pause();
    },
  });
  async function halfClosing(path, type, body) {
    const call = request(`http://${address}${path}`, {
      method: "POST",
      agent: false,
      headers: { "content-type": type },
    });
    call.end(body, () => call.socket.end());
    return messages(await text((await once(call, "response"))[0]));
  }
  expect(await halfClosing(ECHO, "application/json", '{"message":"a"}')).toEqual(["a"]);
  expect(await halfClosing(`${ECHO}Repeat`, "application/connect+json", frame(Buffer.from("{}")))).toEqual(["a", "b"]);
});

test("a caller that has gone cancels its call, though its socket closed in good order", async () => {
  const [begun, ended] = [gate(), gate<any>()];
  const { send } = await port({
    echo(_, call) {
      begun.open();
      return aborted(call.signal).catch(ended.open);
    },
  });
  const { socket } = send(echo("a"));
  await begun.opened;
  socket.destroy();
  expect((await ended.opened).code).toBe(Status.CANCELLED);
});

test("each way to frame and address a request reaches the handler, on one connection", async () => {
  const { send } = await port();
  const { closed } = send(
    [
      `${post("Transfer-Encoding: Chunked")}b;x="y\\""\r\n{"message":\r\n04\r\n"a"}\r\n0\r\nX-Sum: 1\r\n\r\n`,
      `\r\n${echo("b").replace(ECHO, `http://localhost:1${ECHO}?x`)}`,
      echo("c", "Connection: Upgrade, HTTP2-Settings", "Upgrade: h2c", "HTTP2-Settings: AAMAAABk"),
      echo("d", "Connection: keep-alive").replace("HTTP/1.1", "HTTP/1.0"),
      echo("e").replace("HTTP/1.1\r\nHost: localhost", "HTTP/1.0"),
      echo("never"),
    ].join(""),
  );
  expect(messages(await closed)).toEqual(["a", "b", "c", "d", "e"]);
  expect((await closed).toString().match(/(?<=Connection: ).+/g)).toEqual(["keep-alive", "close"]);
});

test("of two Content-Types, the first counts", async () => {
  const { send } = await port();
  expect(messages(await send(echo("a", "Content-Type: text/plain", "Connection: close")).closed)).toEqual(["a"]);
});

test("a probe may give any name as its Host, as Envoy's do", async () => {
  const address = await serveHttp(newServer(), "127.0.0.1:0");
  const statusOf = async (path) =>
    (await http(`http://${address}${path}`, { headers: { host: "outbound|9464||shop/a" } })).status;
  expect([await statusOf("/healthz"), await statusOf("/metrics")]).toEqual([200, 403]);
});

test("a target in absolute form is checked as the Host", async () => {
  const { send } = await port();
  const { closed } = send(echo("a", "Connection: close").replace(ECHO, `http://evil.example${ECHO}`));
  expect(statuses(await closed)).toEqual([403]);
});

test("HEAD gets a length and no body, and HTTP/1.0 a stream without chunks", async () => {
  const { send } = await port({ echoRepeat: () => [{ message: "a" }] });
  const answers = (await send(head("HEAD /healthz HTTP/1.1") + repeat("1.0")).closed).toString("latin1");
  expect(answers).toContain("Content-Length: 3\r\n\r\nHTTP/1.1 200 OK");
  expect(answers).toContain('Connection: close\r\n\r\n\0\0\0\0\x0f{"message":"a"}\x02');
});

test("a caller is told to continue only when its body is wanted", async () => {
  const { send } = await port();
  const waiting = post("Content-Length: 2", "Expect: 100-continue");
  const { socket, received } = send(waiting);
  await expect.poll(() => statuses(received())).toEqual([100]);
  socket.write("{}");
  await expect.poll(() => statuses(received())).toEqual([100, 200]);
  expect(statuses(await send(waiting.replace("/json", "/xml")).closed)).toEqual([415]);
});

test("a body that nobody reads is never taken for a request, and a huge one ends the connection", async () => {
  const { send } = await port();
  const inner = echo("smuggled").padEnd(300_000);
  const unread = (field) => head("PUT /nowhere HTTP/1.1", field);
  const { closed } = send(
    `${unread(`Content-Length: ${inner.length}`)}${inner}` +
      `${unread("Transfer-Encoding: chunked")}${inner.length.toString(16)}\r\n${inner}\r\n0\r\n\r\n` +
      `${echo("a")}${unread("Content-Length: 100000000")}${inner}`,
  );
  expect([statuses(await closed), (await closed).includes("smuggled")]).toEqual([[404, 404, 200, 404], false]);
});

test("what two readers could take in different ways is refused, and nothing after it is served", async () => {
  const { send } = await port();
  const chunked = post("Transfer-Encoding: chunked");
  const cases: [string, number][] = [
    [post("Content-Length: 2", "Transfer-Encoding: chunked"), 400],
    [post("Content-Length: 0", "Content-Length: 0"), 400],
    ...["+0", "0, 0", "0x0", "", "1e1"].map((length): any => [post(`Content-Length: ${length}`), 400]),
    ...["gzip, chunked", "chunked, chunked", "identity"].map((name): any => [post(`Transfer-Encoding: ${name}`), 400]),
    [chunked.replace("HTTP/1.1", "HTTP/1.0"), 400],
    ...["A : b", "A: b\r\n c", "A: b\nC: d", "A: b\rC: d", "A: \0", ": b", "Host: b"].map((line): any => [
      post(line),
      400,
    ]),
    ["GET /healthz HTTP/1.1\r\n\r\n", 400],
    ...[
      "GET  / HTTP/1.1",
      "GET / HTTP/1.2",
      "GET /\xe9 HTTP/1.1",
      "GET http://a@b/ HTTP/1.1",
      "CONNECT a:1 HTTP/1.1",
    ].map((line): any => [head(line), 400]),
    ...["2\n{}\r\n", "2\r\n{}\n", "2\r\n{}x\r\n", "2 \r\n{}\r\n", "2;a\nb\r\n{}\r\n", "-0\r\n", "0\r\nA\r\n"].map(
      (lines): any => [`${chunked}${lines}0\r\n\r\n`, 400],
    ),
    [`${chunked}${`1;${"x".repeat(999)}\r\n \r\n`.repeat(17)}`, 413],
    [post("Expect: more"), 417],
    [post(`A: ${"a".repeat(70_000)}`), 431],
    [post(...range(1000).map(() => "A: b")), 431],
    ["\r\n".repeat(40_000), 431],
  ];
  const answers = await Promise.all(cases.map(([bytes]) => send(PROBE + bytes + PROBE).closed));
  expect(answers.map(statuses)).toEqual(cases.map(([, status]) => [200, status]));
});

test("a head that trickles gets 408, and a connection that only rests is kept", async () => {
  const { send } = await port({}, { limits: { handshakeTimeoutMs: 400 } });
  const [resting, slow] = [send(`${PROBE}\r\n`), send(`${PROBE}GET / HTTP/1.1\r\nA: `)];
  const trickle = setInterval(() => slow.socket.write("a"), 20);
  expect(statuses(await slow.closed.finally(() => clearInterval(trickle)))).toEqual([200, 408]);
  resting.socket.write(PROBE);
  await expect.poll(() => statuses(resting.received())).toEqual([200, 200]);
});

test("a caller that pipelines and never reads is held back, and leaves nothing in the budget", async () => {
  let calls = 0;
  const message = "x".repeat(500_000);
  const { server, send } = await port({ echo: () => ++calls && { message } });
  const { socket } = send(echo("a").repeat(5000));
  socket.pause();
  await expect.poll(() => calls).toBeGreaterThan(0);
  expect(await plateau(() => calls)).toBeLessThan(100);
  expect(await gauge(server, "buffered_bytes")).toBeLessThan(2_000_000);
  socket.destroy();
  await expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
});

test("no header of a response can start another line, or frame the body", async () => {
  const state = stateOf(newServer(), "test");
  const fields = [
    ["x-a", "1\r\nx-b: \u010a"],
    ["x-c\r\nx-d", "1"],
    ["content-length", "0"],
  ] as const;
  const engine = createHttp1Engine((stream) => stream.respond(200, fields, Buffer.from("whole")), state);
  const { headers, body } = await http(`http://${await state.attach("127.0.0.1:0", engine, "calls")}`);
  expect([headers["x-a"], Object.keys(headers).sort(), body]).toEqual([
    "1%0D%0Ax-b: %C4%8A",
    ["connection", "content-length", "date", "x-a"],
    "whole",
  ]);
});
