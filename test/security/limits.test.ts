import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { auth, createClient, defineService, Empty, field, message, rpc, Status } from "wirebeat";
import { EchoRequest, EchoServiceDefinition, HealthDefinition, ServingStatus } from "wirebeat/contracts";
import { frame, rawClient, rawSocket } from "../support/raw-client.js";
import { authority } from "../support/security.js";
import {
  aborted,
  channelTo,
  collect,
  echoClient,
  failure,
  gate,
  LINKS,
  newServer,
  range,
  serveEcho,
} from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const plain = { echo: (request) => request };
const pushback = (error) => Number(error.metadata.get("grpc-retry-pushback-ms"));

test("a connection past the limit is closed at once, and a place frees when one ends", async () => {
  const { address, server } = await serveEcho(plain, { limits: { maxConnections: 2 } });
  const [first, second] = [rawClient(address), rawClient(address)];
  for (const client of [first, second]) expect((await client.call(ECHO, frame(Buffer.alloc(0)))).code).toBe(0);
  expect((await rawSocket(address).closed).length).toBe(0);
  expect(await server.metrics.text()).toContain('wirebeat_refusals_total{reason="connections"} 1');
  first.session.destroy();
  expect((await echoClient(address, { waitForReady: true }).echo({ message: "in" })).message).toBe("in");
  expect((await second.call(ECHO, frame(Buffer.alloc(0)))).code).toBe(0);
});

test.each(["clear text", "TLS"])("a peer that never finishes its opening is dropped: %s", async (kind) => {
  const tls = kind === "TLS" ? authority().issue() : undefined;
  const { address, server } = await serveEcho(plain, { tls, limits: { handshakeTimeoutMs: 300 } });
  const slow = rawSocket(address);
  slow.socket.write(tls ? Buffer.of(22, 3, 1, 2, 0) : "PRI * HT");
  await Promise.all([slow.closed, rawSocket(address).closed]);
  await expect.poll(() => server.metrics.text()).toContain('wirebeat_refusals_total{reason="handshake"} 2');
});

test("an idle connection is told to go, but not one with a quiet call", async () => {
  const release = gate();
  const { address } = await serveEcho(
    { echo: () => release.opened as never },
    { limits: { idleTimeoutMs: 200, handshakeTimeoutMs: 100 } },
  );
  const [busy, idle] = [rawClient(address), rawClient(address)];
  const call = busy.call(ECHO, frame(Buffer.alloc(0)));
  await once(idle.session, "goaway");
  await sleep(300);
  expect(busy.session.closed).toBe(false);
  release.open();
  expect((await call).code).toBe(0);
});

test("old connections are replaced without failing a call or ending a stream", async () => {
  const peers = new Set();
  const release = gate();
  const { address } = await serveEcho(
    {
      echo: (_, call) => void peers.add(call.peer),
      echoRepeat: () => release.opened.then(() => [{ index: 7 }]),
    } as never,
    { limits: { maxConnectionAgeMs: 200 } },
  );
  const echo = echoClient(address, { retry: false });
  const stream = collect(echo.echoRepeat({}));
  while (peers.size < 4) await echo.echo({});
  release.open();
  expect(await stream).toMatchObject([{ index: 7 }]);
});

test("a connection runs no more calls at once than it may, and the rest wait their turn", async () => {
  let [running, most] = [0, 0];
  const echo = async () => {
    most = Math.max(most, ++running);
    await sleep(20);
    running--;
    return {};
  };
  const { address } = await serveEcho({ echo }, { limits: { maxStreamsPerConnection: 3 } });
  const client = rawClient(address);
  await once(client.session, "remoteSettings");
  await Promise.all(range(20).map(() => client.call(ECHO, frame(Buffer.alloc(0)))));
  expect(most).toBe(3);
});

test.each(Object.keys(LINKS))("message and metadata sizes hold for each method, %s", async (link) => {
  const methods = { echo: { maxMessageBytes: 6_000_000 }, echoStream: { maxMessageBytes: 100 } };
  const server = newServer({ limits: { maxMessageBytes: 1000, maxMetadataBytes: 2000 } }).add(
    EchoServiceDefinition,
    {
      echo: () => ({}),
      echoRepeat: () => [],
      echoCollect: (all) => collect(all).then(() => ({})),
      echoStream: (all) => all,
    },
    { methods },
  );
  const echo = createClient(EchoServiceDefinition, await LINKS[link](server));
  const text = (length) => ({ message: "x".repeat(length) });
  await echo.echo(text(5_000_000));
  await echo.echoCollect([text(900), text(900)], { metadata: { "x-a": "x".repeat(1000) } });
  for (const call of [
    () => echo.echo(text(6_000_001)),
    () => echo.echoRepeat(text(1001)),
    () => echo.echoCollect([text(1), text(1001)]),
    () => echo.echoStream([text(101)]),
    () => echo.echo({}, { metadata: { "x-a": "x".repeat(2001) } }),
  ]) {
    expect((await failure(call())).code).toBe(Status.RESOURCE_EXHAUSTED);
  }
});

test("a message is measured after decompression, and refused when nested too deep", async () => {
  const Tree = message("Tree", { child: field.message(1, () => Tree) });
  const Trees = defineService("t.v1.TreeService", { put: rpc.unary(Tree, Empty) });
  const { address, server } = await serveEcho(plain);
  server.add(Trees, { put: () => ({}) });
  const client = rawClient(address);
  const bomb = gzipSync(EchoRequest.encode(EchoRequest.fromPartial({ payload: Buffer.alloc(50_000_000) })).finish());
  expect((await client.call(ECHO, frame(bomb, true), { "grpc-encoding": "gzip" })).code).toBe(
    Status.RESOURCE_EXHAUSTED,
  );
  let deep = Buffer.alloc(0);
  while (deep.length < 3000) deep = Buffer.concat([Buffer.of(10, (deep.length & 127) | 128, deep.length >> 7), deep]);
  expect(await client.call("/t.v1.TreeService/Put", frame(deep))).toMatchObject({
    code: Status.INTERNAL,
    message: expect.stringContaining("depth"),
  });
});

test("each identity has its own rate, and is told when to come back", async () => {
  const named = ({ metadata }) => ({ subject: metadata.get("x-who"), roles: [] });
  const interceptors = [auth({ providers: [named], rules: { "echo.v1.EchoService": "authenticated" } })];
  const { address } = await serveEcho(
    { ...plain, echoStream: (all) => all },
    { interceptors, limits: { callsPerSecond: 0.5 } },
  );
  const echo = echoClient(address);
  const as = (who) => ({ metadata: { "x-who": who } });
  await echo.echo({}, as("a"));
  const error = await failure(echo.echoStream([], as("a")));
  expect([error.code, pushback(error) > 0, pushback(error) <= 2000]).toEqual([Status.RESOURCE_EXHAUSTED, true, true]);
  await echo.echo({}, as("b"));
  await sleep(pushback(await failure(echo.echo({}, as("a")))) + 5);
  await echo.echo({}, as("a"));
});

test("past the calls in flight a few wait, the rest are shed with pushback, and health and watches go on", async () => {
  const release = gate();
  const watch = (_, call) => {
    call.endOnDrain();
    return aborted(call.signal);
  };
  const { address, server } = await serveEcho(
    { echo: () => release.opened, echoCollect: () => release.opened, echoRepeat: watch } as never,
    { limits: { maxCalls: 2, maxQueuedCalls: 1, maxQueueMs: 20_000, maxWatches: 1 } },
  );
  const channel = channelTo(address, { retry: false });
  const echo = createClient(EchoServiceDefinition, channel);
  const shows = (line) => expect.poll(() => server.metrics.text()).toContain(line);
  void failure(echo.echoRepeat({}));
  await shows("wirebeat_watches 1");
  expect((await failure(echo.echoRepeat({}))).code).toBe(Status.UNAVAILABLE);
  const running = [echo.echo({}), echo.echoCollect([])];
  await shows("wirebeat_calls_in_flight 2");
  expect((await failure(echo.echo({}, { timeoutMs: 100 }))).code).toBe(Status.DEADLINE_EXCEEDED);
  await shows("wirebeat_calls_queued 0");
  running.push(echo.echo({}));
  await shows("wirebeat_calls_queued 1");
  for (const error of [await failure(echo.echo({})), await failure(echo.echoStream([]))]) {
    expect([error.code, pushback(error) >= 100]).toEqual([Status.UNAVAILABLE, true]);
  }
  expect((await createClient(HealthDefinition, channel).check({})).status).toBe(ServingStatus.SERVING);
  release.open();
  await Promise.all(running);
  await shows("wirebeat_calls_in_flight 0");
});

test("a queued call is shed after a short wait", async () => {
  const { address } = await serveEcho(
    { echo: (_, call) => aborted(call.signal) },
    { limits: { maxCalls: 1, maxQueueMs: 50 } },
  );
  const echo = echoClient(address, { retry: false });
  expect((await Promise.race([failure(echo.echo({})), failure(echo.echo({}))])).message).toContain("overloaded");
});
