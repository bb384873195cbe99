import { setTimeout as sleep } from "node:timers/promises";
import { gunzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Status } from "wirebeat";
import { EchoResponse, EchoServiceDefinition } from "wirebeat/contracts";
import {
  ACK,
  CONTINUATION,
  wholeCall as call,
  DATA,
  END_HEADERS,
  END_STREAM,
  framePeer,
  GOAWAY,
  HEADERS,
  h2frame,
  streamIds as ids,
  PING,
  PRIORITY,
  RST_STREAM,
  echoRequest as request,
  requestFields,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  words,
} from "../support/frames.js";
import { frame, rawClient } from "../support/raw-client.js";
import { aborted, echoClient, newServer, plateau, range, serveEcho } from "../support/toolkit.js";

const [FLOW_CONTROL_ERROR, REFUSED_STREAM, CANCEL, ENHANCE_YOUR_CALM] = [3, 7, 8, 11];
const INITIAL_WINDOW_SIZE = 4;

async function setUp(limits = {}) {
  const counts = { started: 0, produced: 0 };
  const handlers = {
    echo({ message }) {
      counts.started++;
      return { payload: Buffer.alloc(Number(message)) };
    },
    async *echoRepeat() {
      for (; ; counts.produced++) yield { message: "x".repeat(1000) };
    },
    echoCollect: (_, { signal }) => aborted(signal),
  };
  const { address, server } = await serveEcho(handlers, { engine: "socket", limits });
  return { address, server, counts, peer: framePeer(address) };
}

describe("flow control", () => {
  test("no more is sent than the windows allow, even when a setting shrinks one below zero", async () => {
    const { peer } = await setUp();
    const settled = async (bytes) => expect(await plateau(() => peer.body(1).length)).toBe(bytes);
    peer.send(setting(INITIAL_WINDOW_SIZE, 10), call(peer, 1, "Echo", { message: "100000" }));
    await settled(10);
    peer.send(setting(INITIAL_WINDOW_SIZE, 4), h2frame(WINDOW_UPDATE, 0, 1, words(7)));
    await settled(11);
    peer.send(h2frame(WINDOW_UPDATE, 0, 1, words(1e6)));
    await settled(65_535);
    peer.send(h2frame(WINDOW_UPDATE, 0, 0, words(1e6)));
    await peer.until(() => peer.status(1) === "0");
    expect(EchoResponse.decode(peer.body(1).subarray(5)).payload).toHaveLength(100_000);
  });

  test("streams take turns, so a small response does not wait behind large ones", async () => {
    const { peer } = await setUp();
    peer.send(setting(INITIAL_WINDOW_SIZE, 1e8), ...[1, 3].map((id) => call(peer, id, "Echo", { message: "2000000" })));
    await peer.until(() => peer.on(DATA).length > 0);
    peer.send(call(peer, 5, "Echo", { message: "10" }));
    await peer.until(() => peer.on(HEADERS, 5).length > 0);
    peer.send(h2frame(WINDOW_UPDATE, 0, 0, words(200_000)));
    await peer.until(() => peer.status(5) === "0");
    await plateau(() => peer.frames.length);
    expect(Math.abs(peer.body(1).length - peer.body(3).length)).toBeLessThanOrEqual(2 * 16_384);
  });

  test("a peer that sends past its window loses that stream", async () => {
    const { peer } = await setUp();
    peer.send(
      peer.open(1, "EchoCollect"),
      ...range(129).map(() => h2frame(DATA, 0, 1, Buffer.alloc(16_384))),
      call(peer, 3, "Echo"),
    );
    await peer.until(() => peer.status(3) === "0");
    expect(peer.on(RST_STREAM, 1)).toMatchObject([{ code: FLOW_CONTROL_ERROR }]);
  });
});

test("a drain sends two GOAWAYs a round trip apart, and serves the calls that crossed the first", async () => {
  const { peer, server } = await setUp();
  await peer.until(() => peer.on(SETTINGS).length === 2);
  const closed = server.close();
  await peer.until(() => peer.on(PING).length > 0);
  peer.send(peer.open(1, "Echo"), h2frame(PING, ACK, 0, peer.on(PING)[0].payload));
  await peer.until(() => peer.on(GOAWAY).length === 2);
  peer.send(peer.open(3, "Echo"), h2frame(DATA, END_STREAM, 1, request()));
  await Promise.all([closed, peer.closed]);
  expect(peer.on(GOAWAY).map(({ payload }) => payload.readUInt32BE(0))).toEqual([2 ** 31 - 1, 1]);
  expect([peer.status(1), peer.on(RST_STREAM, 3)[0].code]).toEqual(["0", REFUSED_STREAM]);
});

test("responses are compressed for the methods that ask, to callers that accept it", async () => {
  const echo = (same) => same;
  const server = newServer({ engine: "socket" }).add(
    EchoServiceDefinition,
    { echo, echoStream: echo },
    { methods: { echo: { compression: "gzip" } } },
  );
  const address = await server.listen("127.0.0.1:0");
  const message = "again ".repeat(1000);
  const ask = (method, accept) =>
    rawClient(address).call(`/echo.v1.EchoService/${method}`, request({ message }), { "grpc-accept-encoding": accept });
  const { body, headers } = await ask("Echo", "identity,gzip");
  expect([body[0], headers["grpc-encoding"], EchoResponse.decode(gunzipSync(body.subarray(5))).message]).toEqual([
    1,
    "gzip",
    message,
  ]);
  expect([(await ask("Echo", "identity")).body[0], (await ask("EchoStream", "gzip")).body[0]]).toEqual([0, 0]);
  expect((await echoClient(address).echo({ message })).message).toBe(message);
});

test("large responses that share memory in turn each arrive as they were", async () => {
  const { address } = await serveEcho({ echo: (same) => same }, { engine: "socket" });
  const echo = echoClient(address);
  const intact = await Promise.all(
    range(6).map(async (caller) => {
      for (const round of range(10)) {
        const payload = Buffer.alloc(300_000 + round * 1000, caller * 16 + round);
        if (!payload.equals((await echo.echo({ payload })).payload)) return false;
      }
      return true;
    }),
  );
  expect(intact).toEqual(Array(6).fill(true));
});

describe("guards", () => {
  const FLOODS = {
    PING: () => range(2000).map(() => h2frame(PING, 0, 0, words(1, 2))),
    SETTINGS: () => range(2000).map(() => h2frame(SETTINGS, 0, 0)),
    PRIORITY: () => range(2000).map(() => h2frame(PRIORITY, 0, 1, Buffer.alloc(5))),
    "unknown frames": () => range(2000).map(() => h2frame(99, 0, 0)),
    "empty DATA": (peer) => [peer.open(1, "EchoCollect"), ...range(2000).map(() => h2frame(DATA, 0, 1))],
    "empty CONTINUATION": (peer) => [
      h2frame(HEADERS, 0, 1, peer.encode(requestFields("Echo"))),
      ...range(200).map(() => h2frame(CONTINUATION, 0, 1)),
    ],
    "full CONTINUATION": () => [
      h2frame(HEADERS, 0, 1),
      ...range(10).map(() => h2frame(CONTINUATION, 0, 1, Buffer.alloc(16_384, 0x82))),
    ],
    "rapid resets": (peer) =>
      ids(8000).flatMap((id) => [peer.open(id, "Echo"), h2frame(RST_STREAM, 0, id, words(CANCEL))]),
    "resets of one closed stream": (peer) => [
      peer.open(1, "EchoCollect"),
      ...range(2000).map(() => h2frame(RST_STREAM, 0, 1, words(CANCEL))),
    ],
    "resets of streams that were never opened": (peer) => [
      peer.open(1, "EchoCollect"),
      ...ids(15_000, 3).map((id) => h2frame(RST_STREAM, 0, id, words(CANCEL))),
    ],
    "resets that we are made to send": (peer) =>
      ids(8000).flatMap((id) => [peer.open(id, "Echo"), h2frame(WINDOW_UPDATE, 0, id, words(0))]),
  };

  test.each(Object.keys(FLOODS))(
    "a flood of %s ends its connection with ENHANCE_YOUR_CALM, and no other",
    async (kind) => {
      const { peer, address, counts } = await setUp({ maxStreamsPerConnection: 100 });
      const other = echoClient(address);
      await other.echo({});
      peer.send(...FLOODS[kind](peer));
      await peer.closed;
      await other.echo({});
      expect([peer.on(GOAWAY).map(({ code }) => code), counts.started]).toEqual([[ENHANCE_YOUR_CALM], 2]);
    },
  );

  test("cancelling every call at once, and pinging between calls, are not floods", async () => {
    const { peer } = await setUp();
    peer.send(
      ...ids(2000).map((id) => peer.open(id, "EchoCollect")),
      ...ids(2000).map((id) => h2frame(RST_STREAM, 0, id, words(CANCEL))),
    );
    peer.send(...ids(1500).flatMap((id) => [call(peer, 4000 + id, "Echo"), h2frame(PING, 0, 0, words(0, id))]));
    await peer.until(() => peer.status(4000 + 2999) === "0");
    expect(peer.on(GOAWAY)).toEqual([]);
  });

  test("a small block that expands to 45 MB of headers is refused, and the connection lives on", async () => {
    const { peer } = await setUp();
    const block = Buffer.concat([
      peer.encode(requestFields("Echo", { "x-big": "x".repeat(3800) })),
      Buffer.alloc(12_000, 0x80 + 62),
    ]);
    peer.send(h2frame(HEADERS, END_HEADERS | END_STREAM, 1, block), call(peer, 3, "Echo"));
    await peer.until(() => peer.status(3) === "0");
    expect(peer.status(1)).toBe(String(Status.RESOURCE_EXHAUSTED));
  });

  test("a unary request that never ends is not decompressed, and commas do not multiply its metadata", async () => {
    const echo = (_, { metadata }) => ({ message: String(metadata.getAll("x-bin").length) });
    const peer = framePeer((await serveEcho({ echo }, { engine: "socket" })).address);
    peer.send(
      peer.open(1, "Echo", { "grpc-encoding": "gzip" }),
      h2frame(DATA, 0, 1, frame(Buffer.from("not gzip"), true)),
    );
    peer.send(peer.open(3, "Echo", { "x-bin": ",".repeat(3000) }), h2frame(DATA, END_STREAM, 3, request()));
    await peer.until(() => peer.status(3));
    expect([peer.status(1), EchoResponse.decode(peer.body(3).subarray(5)).message]).toEqual([undefined, "256"]);
  });

  test("a response that is never read is dropped at its deadline", async () => {
    const { peer } = await setUp();
    peer.send(
      peer.open(1, "Echo", { "grpc-timeout": "500m" }),
      h2frame(DATA, END_STREAM, 1, request({ message: "200000" })),
    );
    await peer.until(() => peer.on(RST_STREAM).length > 0);
    expect(peer.on(RST_STREAM)).toMatchObject([{ id: 1, code: CANCEL }]);
  });

  test("a slow download outlasts the limits on its connection's time", async () => {
    const { peer } = await setUp({ maxConnectionAgeMs: 300, idleTimeoutMs: 1000 });
    peer.send(call(peer, 1, "Echo", { message: "560000" }));
    while (!peer.status(1) && !peer.socket.destroyed) {
      await sleep(100);
      peer.send(...[0, 1].map((id) => h2frame(WINDOW_UPDATE, 0, id, words(20_000))));
    }
    expect([peer.status(1), peer.on(GOAWAY).length > 0]).toEqual(["0", true]);
  });

  test("streams past the limit are refused", async () => {
    const { peer } = await setUp({ maxStreamsPerConnection: 2 });
    peer.send(...ids(3).map((id) => peer.open(id, "EchoCollect")));
    await peer.until(() => peer.on(RST_STREAM).length > 0);
    expect(peer.on(RST_STREAM)).toMatchObject([{ id: 5, code: REFUSED_STREAM }]);
  });

  test("a peer that opens its windows and never reads pauses the handler", async () => {
    const { peer, counts } = await setUp();
    peer.socket.pause();
    peer.send(
      setting(INITIAL_WINDOW_SIZE, 2 ** 30),
      h2frame(WINDOW_UPDATE, 0, 0, words(2 ** 30)),
      call(peer, 1, "EchoRepeat"),
    );
    expect(await plateau(() => counts.produced)).toBeLessThan(30_000);
  });

  test("a peer that goes on calling and never reads is dropped", async () => {
    const echo = (_, { header }) => void header.set("x-big", "x".repeat(30_000));
    const { address, server } = await serveEcho({ echo } as never, { engine: "socket" });
    const peer = framePeer(address);
    peer.socket.pause();
    for (let id = 1; id < 20_000 && !peer.socket.destroyed; id += 100) {
      peer.send(...ids(50).map((offset) => call(peer, id + offset - 1, "Echo")));
      await new Promise(setImmediate);
    }
    await expect.poll(() => server.metrics.text()).toContain("wirebeat_connections 0");
    const [, answered] = /Echo",code="OK"} (\d+)/.exec(await server.metrics.text());
    expect(Number(answered)).toBeLessThan(5000);
  });
});
