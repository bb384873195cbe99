import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { Status, serveHttp } from "wirebeat";
import { EchoRequest } from "wirebeat/contracts";
import { clock } from "../../src/core/clock.js";
import { later } from "../support/cleanup.js";
import {
  framePeer,
  h2frame,
  RST_STREAM,
  setting,
  streamIds,
  WINDOW_UPDATE,
  wholeCall,
  words,
} from "../support/frames.js";
import { frame, http, outcome, rawClient, rawSocket } from "../support/raw-client.js";
import { collect, echoClient, gate, gauge, plateau, range, serveEcho } from "../support/toolkit.js";

const MIB = 2 ** 20;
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
      expect(seen.most).toBeLessThan(2 * BUDGET);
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

test("unfinished uploads cannot starve another caller, and in the end they make way", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"], shouldAdvanceTime: true });
  vi.spyOn(clock, "setInterval").mockImplementation(setInterval);
  const { address, server } = await serveEcho(
    { echo: () => ({}) },
    { engine: "socket", limits: { maxBufferedBytes: 4 * MIB } },
  );
  const codes = [];
  for (const client of range(3).map(() => rawClient(address))) {
    for (const _ of range(10)) {
      const stream = client.open(ECHO);
      void outcome(stream).then(({ code }) => codes.push(code));
      stream.write(frame(large).subarray(0, -1));
    }
  }
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(3 * MIB);
  await echoClient(address).echo({ payload });
  expect(await gauge(server, "buffered_bytes")).toBeLessThan(10 * MIB);
  expect(codes).toEqual([]);
  vi.advanceTimersByTime(11_000);
  await expect.poll(() => codes).toContain(Status.RESOURCE_EXHAUSTED);
});

test("a response that is never read makes way for the calls behind it", async () => {
  vi.useFakeTimers({ toFake: ["setInterval", "clearInterval"], shouldAdvanceTime: true });
  vi.spyOn(clock, "setInterval").mockImplementation(setInterval);
  const echo = async (request) => sized(request);
  const { address, server } = await serveEcho({ echo }, { engine: "socket", limits: { maxBufferedBytes: MIB } });
  const peer = framePeer(address);
  peer.send(setting(4, 0), ...streamIds(2).map((id) => wholeCall(peer, id, "Echo", { message: "900000" })));
  await expect.poll(() => gauge(server, "buffered_bytes")).toBeGreaterThan(1_800_000);
  vi.advanceTimersByTime(11_000);
  peer.send(wholeCall(peer, 5, "Echo", { message: "900000" }));
  await peer.until(() => peer.on(RST_STREAM).length > 0);
  expect(peer.on(RST_STREAM)[0]).toMatchObject({ id: 1, code: 11 });
});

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
