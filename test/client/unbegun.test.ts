import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { END_STREAM, h2frame, RST_STREAM, setting, WINDOW_UPDATE, words } from "../support/frames.js";
import { faultyProxy } from "../support/proxy.js";
import { frame } from "../support/raw-client.js";
import {
  answer,
  GRPC,
  goAway,
  headerFrames,
  reset,
  scriptedServer,
  trailerFrames,
} from "../support/scripted-server.js";
import { CLIENT_ENGINE, channelTo, collect, echoClient, failure, gate, plateau, range } from "../support/toolkit.js";
import { callKind, Item, KINDS, serveWork, Work, workClient } from "../support/work.js";

const REFUSED_STREAM = 7;
const MAX_CONCURRENT_STREAMS = 3;
const REFUSALS = {
  REFUSED_STREAM: (id) => reset(id, REFUSED_STREAM),
  "a GOAWAY below it": (id) => goAway(Math.max(id - 2, 0)),
};

test("200 slow calls of every kind each run once, on connections that hold 20 and live a second", async () => {
  const ran = [];
  const { address } = await serveWork(({ n }) => ran.push(n) && sleep(n % 20 < 17 ? 150 : 1100, { n }), {
    limits: { maxStreamsPerConnection: 20, maxConnectionAgeMs: 1000 },
  });
  const work = workClient(address);
  const answers = await Promise.all(range(200).map((n) => callKind(work, KINDS[n % 4], { n })));
  expect(answers.map(([{ n }]) => n)).toEqual(range(200));
  expect(ran.sort((a, b) => a - b)).toEqual(range(200));
});

describe.each(Object.keys(REFUSALS))("a call that meets %s", (refusal) => {
  const refusing = (times) =>
    scriptedServer(async ({ id, index, body, send }) =>
      send(index < times ? REFUSALS[refusal](id) : answer(id, await body)),
    );

  test.each(KINDS)("goes again and again, and counts as no attempt: %s", async (kind) => {
    // Connections that carry nothing are opened ever more slowly.
    const times = refusal === "REFUSED_STREAM" ? 6 : 2;
    const { address, calls } = await refusing(times);
    expect(await callKind(workClient(address), kind, { n: 7 })).toMatchObject([{ n: 7 }]);
    expect(calls.map(({ headers }) => headers["grpc-previous-rpc-attempts"])).toEqual(Array(times + 1).fill(undefined));
  });

  test("sends all of a long upload again, in order", async () => {
    const { address } = await refusing(2);
    const requests = range(300).map((n) => ({ n, pad: new Uint8Array(1000) }));
    const responses = await collect(workClient(address).both(requests.values()));
    expect(responses.map(({ n }) => n)).toEqual(range(300));
  });

  test("ends at its deadline if that never stops, without flooding the server", async () => {
    const { address, calls } = await refusing(Infinity);
    expect((await failure(workClient(address).one({}, { timeoutMs: 400 }))).code).toBe(Status.DEADLINE_EXCEEDED);
    expect(calls.length).toBeLessThan(15);
  });
});

test("calls of every kind get through a server that takes one on each connection, and are not backed off", async () => {
  const { address, sockets } = await scriptedServer(async ({ id, body, send }) => {
    if (id === 1) send(goAway(id), answer(id, await body));
  });
  const work = workClient(address, { healthService: false });
  // With the pauses that follow failed connections, this would take a minute.
  const answers = await Promise.all(range(32).map((n) => callKind(work, KINDS[n % 4], { n }, { timeoutMs: 20_000 })));
  expect(answers.map(([{ n }]) => n)).toEqual(range(32));
  expect(sockets.length).toBeGreaterThanOrEqual(32);
});

test("a call whose connection is lost after it was sent is not sent again", async () => {
  const { address, calls } = await scriptedServer(({ socket, body }) => body.then(() => socket.destroy()));
  expect((await failure(workClient(address).one({}))).code).toBe(Status.UNAVAILABLE);
  expect(calls).toHaveLength(1);
});

test("a server's own status is never taken for a refusal, whatever its text", async () => {
  const status = { "grpc-status": "14", "grpc-message": "No connection established" };
  const { address, calls } = await scriptedServer(({ id, send }) =>
    send(headerFrames(id, GRPC), trailerFrames(id, status)),
  );
  const error = await failure(echoClient(address).echo({}, { timeoutMs: 2000 }));
  expect([error.code, calls.length]).toEqual([Status.UNAVAILABLE, 1]);
});

test.each(["Stream refused by server", "Channel closed before call started", "Connection dropped"])(
  "a bare status that reads like grpc-js's own is the server's answer: %s",
  async (message) => {
    const status = { ":status": "200", "grpc-status": "14", "grpc-message": message };
    const { address, calls } = await scriptedServer(({ id, send }) => send(headerFrames(id, status, END_STREAM)));
    const error = await failure(workClient(address).one({}, { timeoutMs: 2000 }));
    expect([error.code, error.message, calls.length]).toEqual([Status.UNAVAILABLE, message, 1]);
  },
);

test("a refused upload goes again even if the server had widened its window", async () => {
  const { address } = await scriptedServer(async ({ id, index, body, send }) => {
    await body;
    if (index === 0) send(h2frame(WINDOW_UPDATE, 0, id, words(1000)), reset(id, REFUSED_STREAM));
    else send(answer(id, frame(Item.encode({ n: 3 } as never).finish())));
  });
  expect((await workClient(address).up([{}])).n).toBe(3);
});

test("a waiting call that is cancelled as a GOAWAY comes is not reset, since the server never saw it", async () => {
  const { address, calls } = await scriptedServer(({ id, index, send }) => {
    if (index === 0) send(setting(MAX_CONCURRENT_STREAMS, 2), answer(id));
  });
  // Only node:http2 gives a stream its id before it may open.
  const work = workClient(address, { engine: "grpc-js", healthService: false });
  await work.one({});
  const stop = new AbortController();
  const running = [work.one({}, { onHeader: () => stop.abort() }), work.one({})];
  const waiting = failure(work.one({}, { signal: stop.signal }));
  await expect.poll(() => calls.length).toBe(3);
  const { id, body, send, socket, frames } = calls[2];
  await body;
  send(answer(calls[1].id), goAway(id));
  await Promise.all([running[0], waiting]);
  send(answer(id));
  await Promise.all([running[1], once(socket, "close")]);
  expect(frames.filter((sent) => sent.type === RST_STREAM && sent.id > id)).toEqual([]);
});

test("calls over a server's stream limit get more connections, up to eight", async () => {
  const release = gate();
  let running = 0;
  const { address } = await serveWork(() => ++running && release.opened.then(() => ({})), {
    limits: { maxStreamsPerConnection: 2 },
  });
  const proxy = await faultyProxy(address);
  const work = workClient(proxy.address);
  const calls = Promise.all(range(40).map(() => work.one({})));
  // grpc-js does not show the limit, and queues calls on its one connection.
  const connections = CLIENT_ENGINE === "socket" ? 8 : 1;
  await expect.poll(() => running).toBe(connections * 2);
  expect([await plateau(() => running), proxy.accepted]).toEqual([connections * 2, connections]);
  release.open();
  expect(await calls).toHaveLength(40);
});

describe("with a limit of one stream", () => {
  test.each([50, 1])("calls run and health is still followed, with maxConnections %i", async (maxConnections) => {
    const { server, address } = await serveWork((request) => request, {
      limits: { maxStreamsPerConnection: 1, maxConnections },
    });
    const channel = channelTo(address);
    const work = createClient(Work, channel);
    expect(await Promise.all(range(20).map((n) => callKind(work, KINDS[n % 4], { n })))).toHaveLength(20);
    server.health.set("", false);
    await expect.poll(() => channel.state).toBe("failing");
    server.health.set("", true);
    await expect.poll(() => channel.state).toBe("ready");
    expect((await work.one({ n: 1 })).n).toBe(1);
  });

  test("health is followed while a long call holds the first connection", async () => {
    const [begun, release] = [gate(), gate<object>()];
    const { server, address } = await serveWork(({ n }) => (n ? begun.open() || release.opened : {}), {
      limits: { maxStreamsPerConnection: 1 },
    });
    // grpc-js would queue every health check behind the long call.
    const channel = channelTo(address, { engine: "socket" });
    const work = createClient(Work, channel);
    const long = work.one({ n: 1 });
    await begun.opened;
    await work.one({});
    server.health.set("", false);
    await expect.poll(() => channel.state).toBe("failing");
    server.health.set("", true);
    await expect.poll(() => channel.state).toBe("ready");
    release.open({});
    await long;
  });
});
