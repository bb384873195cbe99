import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { describe, expect, test, vi } from "vitest";
import { createClient, RpcError, Status, serveHttp } from "wirebeat";
import { EchoRequest, EchoServiceDefinition } from "wirebeat/contracts";
import { Server } from "../../src/compat/grpc-js/server.js";
import { clock, MAX_TIMER_MS } from "../../src/core/clock.js";
import { stateOf } from "../../src/server/server.js";
import { Hold } from "../../src/wire/budget.js";
import { serveNotes } from "../compat/server-support.js";
import { later } from "../support/cleanup.js";
import {
  ACK,
  DATA,
  END_STREAM,
  echoRequest,
  framePeer,
  h2frame,
  RST_STREAM,
  SETTINGS,
  setting,
  streamIds,
  WINDOW_UPDATE,
  wholeCall,
  words,
} from "../support/frames.js";
import { frame, http, outcome, rawClient, rawSocket } from "../support/raw-client.js";
import {
  channelTo,
  collect,
  echoClient,
  failure,
  gate,
  gauge,
  plateau,
  range,
  serveEcho,
  tally,
} from "../support/toolkit.js";

const MIB = 2 ** 20;
const [REFUSED_STREAM, ENHANCE_YOUR_CALM] = [7, 11];
const BUDGET = 16 * MIB;
const ECHO = "/echo.v1.EchoService/Echo";
const payload = Buffer.alloc(MIB, 7);
const large = EchoRequest.encode(EchoRequest.create({ payload })).finish();
const sized = ({ message }) => ({ payload: Buffer.alloc(Number(message)) });

/** A server with a small budget, and the most that it has been seen to hold. */
async function setUp(handlers, limits: object = { maxBufferedBytes: BUDGET }) {
  const { address, server } = await serveEcho(handlers, { engine: "socket", limits });
  const seen = { most: 0 };
  const timer = setInterval(async () => {
    seen.most = Math.max(seen.most, await gauge(server, "buffered_bytes"));
  }, 10);
  later(() => clearInterval(timer));
  const empties = () => expect.poll(() => gauge(server, "buffered_bytes")).toBe(0);
  return { address, server, seen, empties };
}

describe("far more than the budget, all at once, succeeds within it", () => {
  const slowly = async (requests) => {
    for await (const _ of requests) await sleep(5);
    return {};
  };
  const WORK = {
    requests: [{ echo: () => ({}) }, (echo) => echo.echo({ payload })],
    "requests to a slow handler": [{ echo: () => sleep(30, {}) }, (echo) => echo.echo({ payload })],
    responses: [{ echo: async (request) => sized(request) }, (echo) => echo.echo({ message: String(MIB) })],
    "both ways": [{ echo: (same) => same }, (echo) => echo.echo({ payload })],
    "uploads to a slow handler": [
      { echoCollect: slowly },
      (echo) => echo.echoCollect(range(4).map(() => ({ payload: payload.subarray(0, 300_000) }))),
    ],
    conversations: [{ echoStream: (all) => all }, (echo) => collect(echo.echoStream([{ payload }, { payload }]))],
  };

  test.each(Object.keys(WORK).flatMap((kind) => [1, 10].map((count) => [kind, count] as const)))(
    "%s, from %i connections",
    async (kind, connections) => {
      const [handlers, call] = WORK[kind];
      const { address, seen, empties } = await setUp(handlers);
      const clients = range(connections).map(() => echoClient(address, { retry: false }));
      await Promise.all(range(100).map((index) => call(clients[index % connections])));
      // A connection whose window grew while the server was still empty may have 3 MiB on its way.
      expect(seen.most).toBeLessThan(2 * BUDGET + (connections - 1) * 3 * MIB);
      await empties();
    },
  );
});

test("a message larger than the whole budget gets through", async () => {
  const { address } = await setUp({ echo: (same) => same }, { maxBufferedBytes: MIB });
  const echo = echoClient(address);
  const replies = await Promise.all(range(3).map(() => echo.echo({ payload: Buffer.alloc(4e6) })));
  expect(replies.map((reply) => reply.payload.length)).toEqual([4e6, 4e6, 4e6]);
});

test("large requests that came within their windows wait for room like any other", async () => {
  const release = gate<object>();
  let begun = 0;
  const limits = { maxBufferedBytes: 4 * MIB };
  const { address, empties } = await setUp({ echo: () => ++begun && release.opened }, limits);
  const echo = echoClient(address, { retry: false });
  const calls = Promise.all(range(300).map(() => echo.echo({ payload: payload.subarray(0, 30_000) })));
  const held = (await plateau(() => begun)) * 30_000;
  release.open({});
  expect(await calls).toHaveLength(300);
  expect(held).toBeLessThan(2 * MIB);
  await empties();
});

test("a response that a hook ends its call over is not counted", async () => {
  const { address, empties } = await setUp({
    echo(_, call) {
      call.onResponse(() => call.abort(new RpcError(Status.PERMISSION_DENIED, "not for you")));
      return { payload };
    },
  });
  expect((await failure(echoClient(address).echo({}))).code).toBe(Status.PERMISSION_DENIED);
  await empties();
});

describe("an upload that is lost to the total before it is read does not run twice", () => {
  /** Keeps a server past the total until it has ended a call. */
  async function overfill(server, address, call: (channel) => Promise<unknown>, ended: Promise<unknown>) {
    // It gets its full windows while the server is empty.
    const channel = channelTo(address);
    await channel.ready();
    const account = stateOf(server, "overfill").budget.open();
    const ballast = range(600).map(() => new Hold(account, {}));
    for (const hold of ballast) hold.set(MIB);
    const result = call(channel).catch(() => {});
    await ended;
    for (const hold of ballast) hold.release();
    await result;
  }

  test("behind an interceptor that takes its time", async () => {
    const ended = gate<unknown>();
    let ran = 0;
    const slow = (call, next) => {
      if (!call.method.requestStream) return next();
      call.onEnd(ended.open);
      return ended.opened.then(next);
    };
    const echoCollect = (requests) => ++ran && collect(requests).then(() => ({}));
    const { address, server } = await serveEcho({ echoCollect }, { engine: "socket", interceptors: [slow] });
    const upload = (channel) => createClient(EchoServiceDefinition, channel).echoCollect([{ payload }]);
    await overfill(server, address, upload, ended.opened);
    expect(ran).toBe(1);
  });

  test("in a handler for grpc-js", async () => {
    const ended = gate<unknown>();
    let ran = 0;
    function put(call, done) {
      ran++;
      call.on("cancelled", ended.open);
      void ended.opened.then(() => done(null, {}));
    }
    const server = new Server();
    const { address, service } = await serveNotes(server, { put });
    const upload = (channel) => (createClient(service, channel) as any).put([{ text: "x".repeat(MIB) }]);
    await overfill(server.wirebeat, address, upload, ended.opened);
    expect(ran).toBe(1);
  });
});

test("handlers wait for a caller that does not read, while other callers are served", async () => {
  let ran = 0;
  const { address, empties } = await setUp({ echo: (request) => ++ran && sized(request) });
  const peer = framePeer(address);
  peer.send(setting(4, 0), ...streamIds(24).map((id) => wholeCall(peer, id, "Echo", { message: String(MIB) })));
  expect(await plateau(() => ran)).toBeLessThanOrEqual(9);
  expect((await echoClient(address).echo({ message: String(MIB) })).payload).toHaveLength(MIB);
  peer.send(setting(4, 2 ** 30), h2frame(WINDOW_UPDATE, 0, 0, words(2 ** 30)));
  await peer.until(() => streamIds(24).every((id) => peer.status(id) === "0"));
  await empties();
});

test("streams that are read one after another do not block each other", async () => {
  async function* echoRepeat() {
    for (const _ of range(6)) yield { message: "x".repeat(MIB) };
  }
  const echo = echoClient((await setUp({ echoRepeat })).address);
  const streams = range(10).map(() => echo.echoRepeat({}));
  await Promise.all(streams.map((stream) => stream.next()));
  for (const stream of streams.reverse()) expect(await collect(stream)).toHaveLength(5);
});

test("room is not kept for bytes that have not come", async () => {
  const { address, server } = await setUp({ echo: () => ({}) }, {});
  const start = Buffer.concat([frame(Buffer.alloc(4e6)).subarray(0, 5), Buffer.alloc(40_000)]);
  for (const client of range(5).map(() => rawClient(address)))
    for (const _ of range(75)) client.open(ECHO).write(start);
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(15e6);
  await echoClient(address).echo({ payload: Buffer.alloc(4e6) });
  expect(await gauge(server, "buffered_bytes")).toBeLessThan(80e6);
});

test("a small request takes no more room than its bytes", async () => {
  const { address, server } = await setUp({ echo: () => ({}) }, {});
  const client = rawClient(address);
  for (const _ of range(10)) client.open(ECHO).write(frame(Buffer.alloc(95)));
  await expect.poll(() => gauge(server, "buffered_bytes")).toBe(1000);
});

/** Returns a function that lets seconds pass for the budget, one at a time, until `done`. */
function ownSeconds() {
  const real = clock.setInterval;
  const timers = new Map();
  // Of all intervals, only a budget's and a channel's are of one second.
  vi.spyOn(clock, "setInterval").mockImplementation((step, ms) => {
    const timer = real(step, ms === 1000 ? MAX_TIMER_MS : ms);
    if (ms === 1000) timers.set(timer, step);
    return timer;
  });
  const { clear } = clock;
  vi.spyOn(clock, "clear").mockImplementation((timer) => {
    timers.delete(timer);
    clear(timer);
  });
  return async (done: () => unknown) => {
    let seconds = 0;
    for (; !done() && seconds < 20; seconds++) {
      for (const step of [...timers.values()]) step();
      await sleep(30);
    }
    return seconds;
  };
}

const serveWithin = (maxBufferedBytes, handlers) =>
  serveEcho(handlers, { engine: "socket", limits: { maxBufferedBytes } });
const resets = (peer) => peer.on(RST_STREAM).map(({ id, code }) => [id, code]);

async function unfinishedUploads(address, connections, each) {
  const clients = range(connections).map(() => rawClient(address));
  // With their windows open from the start, each connection comes to hold more than a newcomer does.
  await Promise.all(clients.map(({ session }) => once(session, "remoteSettings")));
  const streams = clients.flatMap((client) => range(each).map(() => client.open(ECHO).on("error", () => {})));
  for (const stream of streams) stream.write(frame(large).subarray(0, -1));
  return streams;
}

test("a few connections' unfinished uploads do not hold up another caller, and in the end they are refused", async () => {
  const secondsUntil = ownSeconds();
  const { address, server } = await serveWithin(4 * MIB, { echo: () => ({}) });
  const streams = await unfinishedUploads(address, 3, 10);
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(3 * MIB);
  await echoClient(address).echo({ payload });
  expect(await gauge(server, "buffered_bytes")).toBeLessThan(10 * MIB);
  expect(await secondsUntil(() => streams.some(({ closed }) => closed))).toBeGreaterThanOrEqual(5);
  expect(streams.find(({ closed }) => closed).rstCode).toBe(REFUSED_STREAM);
});

test("where unfinished uploads from many connections fill the budget, a newcomer is first in as they make way", async () => {
  const secondsUntil = ownSeconds();
  const { address, server } = await serveWithin(4 * MIB, { echo: () => ({}) });
  const streams = await unfinishedUploads(address, 8, 4);
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(8 * MIB);
  const newcomer = rawClient(address).open(ECHO);
  const answer = outcome(newcomer.end(frame(large)));
  await plateau(() => newcomer.session?.socket.bytesWritten ?? 1);
  await secondsUntil(() => streams.some(({ closed }) => closed));
  expect((await answer).code).toBe(Status.OK);
});

test("a response that is never read makes way for the calls behind it, but only if there are any", async () => {
  const secondsUntil = ownSeconds();
  const { address, server } = await serveWithin(MIB, { echo: async (request) => sized(request) });
  const peer = framePeer(address);
  peer.send(setting(4, 0), wholeCall(peer, 1, "Echo", { message: "900000" }));
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(900_000);
  expect(await secondsUntil(() => resets(peer).length > 0)).toBe(20);
  peer.send(wholeCall(peer, 3, "Echo", { message: "900000" }));
  expect(await secondsUntil(() => resets(peer).length > 0)).toBeGreaterThanOrEqual(5);
  expect(resets(peer)).toEqual([[1, ENHANCE_YOUR_CALM]]);
});

test("a call that waits behind a handler that never finishes is refused in the way that clients retry", async () => {
  const secondsUntil = ownSeconds();
  const release = gate<object>();
  let ran = 0;
  const peer = rawClient((await serveWithin(MIB, { echo: () => ++ran && release.opened })).address);
  const streams = range(2).map(() => peer.open(ECHO).on("error", () => {}));
  for (const stream of streams) stream.end(frame(large));
  await expect.poll(() => ran).toBe(1);
  expect(await secondsUntil(() => streams.some(({ closed }) => closed))).toBeGreaterThanOrEqual(5);
  expect([streams.find(({ closed }) => closed).rstCode, ran]).toEqual([REFUSED_STREAM, 1]);
  release.open({});
});

test("a peer may use a window after it has acknowledged a smaller one, as Go's net/http does", async () => {
  const { address } = await serveWithin(8 * MIB, { echo: () => ({}) });
  const peer = framePeer(address);
  const request = echoRequest({ payload: Buffer.alloc(60_000) });
  const data = (id, from, to) => h2frame(DATA, to >= request.length ? END_STREAM : 0, id, request.subarray(from, to));
  const ids = streamIds(200);
  const acknowledge = h2frame(SETTINGS, ACK, 0);
  let sent = 0;
  peer.send(acknowledge);
  const squeezed = () => peer.on(SETTINGS).some(({ payload }) => payload.length === 6);
  for (; !squeezed(); await sleep(2)) peer.send(peer.open(ids[sent], "Echo"), data(ids[sent++], 0, 16_000));
  peer.send(acknowledge);
  await sleep(50);
  peer.send(data(1, 16_000, 32_000), data(1, 32_000, 48_000), data(1, 48_000, 64_000));
  await peer.until(() => peer.status(1) ?? resets(peer)[0]);
  expect([peer.status(1), resets(peer)]).toEqual(["0", []]);
});

describe("under the default limits", () => {
  const LIMIT = 256 * MIB;
  const big = Buffer.alloc(4e6);

  test("400 gzipped requests of 4 MB on one connection stay within the limit, and another caller is served", async () => {
    const release = gate();
    let begun = 0;
    const echo = ({ payload }) => (payload.length > 0 && ++begun ? release.opened.then(() => ({})) : {});
    const { address, seen, empties } = await setUp({ echo }, { maxBusyMs: Infinity });
    const zipped = frame(gzipSync(EchoRequest.encode(EchoRequest.create({ payload: big })).finish()), true);
    const client = rawClient(address);
    const calls = Promise.all(range(400).map(() => client.call(ECHO, zipped, { "grpc-encoding": "gzip" })));
    expect((await plateau(() => begun)) * big.length).toBeLessThan(LIMIT / 2);
    await echoClient(address, { retry: false }).echo({});
    release.open();
    expect(tally((await calls).map(({ code }) => Status[code]))).toEqual({ OK: 400 });
    expect(seen.most).toBeLessThan(LIMIT / 2);
    await empties();
  });

  async function unread(waitMs) {
    const secondsUntil = ownSeconds();
    let begun = 0;
    async function* echoRepeat() {
      begun++;
      if (waitMs) await sleep(waitMs);
      for (;;) yield { message: "x".repeat(3e6) };
    }
    const { address, server } = await serveWithin(LIMIT, { echoRepeat });
    const peer = framePeer(address);
    peer.send(...streamIds(400).map((id) => wholeCall(peer, id, "EchoRepeat")));
    await plateau(() => begun);
    return { address, server, peer, secondsUntil };
  }

  test("400 unread downloads keep under half of it, another caller's go on, and they are ended", async () => {
    const { address, server, peer, secondsUntil } = await unread(0);
    expect(await gauge(server, "buffered_bytes")).toBeLessThan(LIMIT / 2);
    expect(await collect(echoClient(address, { retry: false }).echoRepeat({}), 3)).toHaveLength(3);
    await secondsUntil(() => resets(peer).length > 0);
    expect(resets(peer)[0][1]).toBe(ENHANCE_YOUR_CALM);
  });

  test("if their handlers all began before any had answered, they keep about twice the limit at most", async () => {
    const { address, server, peer } = await unread(500);
    await peer.until(() => resets(peer).length > 200);
    await plateau(() => resets(peer).length);
    expect(await gauge(server, "buffered_bytes")).toBeLessThan(LIMIT * 2.05);
    expect(await collect(echoClient(address, { retry: false }).echoRepeat({}), 3)).toHaveLength(3);
  });

  test("after one response of 4 MB, 400 small calls to that method all run at once", async () => {
    const everyone = gate<object>();
    let begun = 0;
    const echo = (request) => {
      if (request.message) return sized(request);
      if (++begun === 400) everyone.open({});
      return everyone.opened;
    };
    const client = echoClient((await serveWithin(LIMIT, { echo })).address);
    await client.echo({ message: "4000000" });
    expect(await Promise.all(range(400).map(() => client.echo({})))).toHaveLength(400);
  });
});

test.each([1, 30])(
  "handlers that pass a large request to another method finish, from %i connections",
  async (count) => {
    let self;
    const { address, empties } = await setUp({
      echo: ({ payload }, parent) => self.echoCollect([{ payload }], { parent }).then(() => ({})),
      echoCollect: (requests) => collect(requests).then(() => sleep(5, {})),
    });
    self = echoClient(address, { retry: false });
    const clients = range(count).map(() => echoClient(address, { retry: false }));
    expect(await Promise.all(range(90).map((index) => clients[index % count].echo({ payload })))).toHaveLength(90);
    await empties();
  },
);

describe("the HTTP port", () => {
  const post = (address) =>
    http(`http://${address}${ECHO}`, { method: "POST", headers: { "content-type": "application/proto" }, body: large });

  test("keeps to the same budget, and fails no call", async () => {
    const release = gate();
    let begun = 0;
    const { server, seen, empties } = await setUp({ echo: (same) => ++begun && release.opened.then(() => same) });
    const address = await serveHttp(server, "127.0.0.1:0");
    const replies = Promise.all(range(60).map(() => post(address)));
    expect(await plateau(() => begun)).toBeLessThan(24);
    release.open();
    expect(new Set((await replies).map(({ status, bytes }) => `${status} ${bytes.length}`))).toEqual(
      new Set([`200 ${large.length}`]),
    );
    expect(seen.most).toBeLessThan(3 * BUDGET);
    await empties();
  });

  test.each([
    ["application/proto", (bytes) => bytes],
    ["application/grpc-web", frame],
  ])("holds back a request in %s that came whole before it was asked for room", async (type, wrap) => {
    const release = gate<object>();
    let begun = 0;
    const { server, empties } = await setUp({ echo: () => ++begun && release.opened }, { maxBufferedBytes: MIB });
    const url = `http://${await serveHttp(server, "127.0.0.1:0")}${ECHO}`;
    const body = wrap(EchoRequest.encode(EchoRequest.create({ payload: payload.subarray(0, 30_000) })).finish());
    const request = { method: "POST", headers: { "content-type": type }, body };
    const replies = Promise.all(range(60).map(() => http(url, request)));
    expect((await plateau(() => begun)) * 30_000).toBeLessThan(MIB);
    release.open({});
    expect([new Set((await replies).map(({ status }) => status)), begun]).toEqual([new Set([200]), 60]);
    await empties();
  });

  test("frees the room of an upload that breaks off", async () => {
    const { server, empties } = await setUp({ echo: () => ({}) });
    const { socket } = rawSocket(await serveHttp(server, "127.0.0.1:0"));
    const head = `POST ${ECHO} HTTP/1.1\r\nhost: localhost\r\ncontent-type: application/proto\r\ncontent-length: 2000000\r\n\r\n`;
    socket.write(Buffer.concat([Buffer.from(head), payload]));
    await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThanOrEqual(MIB);
    socket.destroy();
    await empties();
  });
});
