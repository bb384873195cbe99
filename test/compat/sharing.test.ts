import { once } from "node:events";
import { type AddressInfo, createServer } from "node:net";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test } from "vitest";
import { Channel } from "../../src/compat/grpc-js/index.js";
import { settingsOf } from "../../src/compat/grpc-js/server-options.js";
import { closedLater } from "../support/cleanup.js";
import { ask, clientsOn, metadataOf, serve } from "./channel-support.js";

const { IDLE, READY, SHUTDOWN } = grpc.connectivityState;
const stateOf = (client: grpc.Client) => client.getChannel().getConnectivityState(false);
const peerServer = (at?: string) => serve({ unary: (call, done) => done(null, call.getPeer()) }, { at });

describe.each([
  ["grpc-js", grpc.Channel],
  ["Wirebeat", Channel],
])("channels of %s", (_, Class) => {
  const clientOf = (target: string, options = {}) =>
    clientsOn(Class)(target, { "grpc.use_local_subchannel_pool": 0, ...options });

  test("share a connection if they are alike", async () => {
    const { address } = await peerServer();
    const connections = async (optionsOf: (index: number) => object) => {
      const peers = new Set();
      for (const index of [1, 2, 3]) peers.add((await ask(clientOf(address, optionsOf(index)))).reply);
      return peers.size;
    };
    expect(await connections(() => ({}))).toBe(1);
    expect(await connections((id) => ({ id }))).toBe(3);
    expect(await connections(() => ({ logger: console }))).toBe(1);
    expect(await connections(() => ({ logger: {} }))).toBe(3);
    expect(await connections(() => ({ "grpc.use_local_subchannel_pool": 1 }))).toBe(3);
  });

  test("that share a connection each have their own state", async () => {
    const { address } = await peerServer();
    const clients = [clientOf(address), clientOf(address), clientOf(address)];
    const { reply } = await ask(clients[0]);
    await ask(clients[1]);
    clients[0].close();
    expect(clients.map(stateOf)).toEqual([SHUTDOWN, READY, IDLE]);
    expect((await ask(clients[1])).reply).toBe(reply);
    clients[1].close();
    expect((await ask(clients[2])).code).toBe(grpc.status.OK);
  });

  test("that share connections each go round all backends", async () => {
    const servers = await Promise.all(["a", "b"].map((name) => serve({ unary: (_, done) => done(null, name) })));
    const options = { "grpc.service_config": JSON.stringify({ loadBalancingConfig: [{ round_robin: {} }] }) };
    const clients = [1, 2].map(() => clientOf(`ipv4:${servers.map(({ address }) => address)}`, options));
    const inTurn = async () => {
      const reached = clients.map(() => new Set());
      for (const index of [0, 1, 0, 1]) reached[index].add((await ask(clients[index])).reply);
      return reached.map(({ size }) => size);
    };
    // Until both backends have connected, all calls go to one.
    await expect.poll(inTurn).toEqual([2, 2]);
    expect(await inTurn()).toEqual([2, 2]);
  });

  test("fail only their own waiting calls when they close", async () => {
    const { server, address } = await peerServer();
    await promisify(server.tryShutdown).call(server);
    const [closed, kept] = [1, 2].map(() => clientOf(address, { "grpc.initial_reconnect_backoff_ms": 20 }));
    const [lost, answered] = [closed, kept].map((each) => ask(each, "", {}, metadataOf({}, { waitForReady: true })));
    await ask(closed);
    closed.close();
    expect((await lost)?.code).toBe(grpc.status.UNAVAILABLE);
    await peerServer(address);
    expect((await answered)?.code).toBe(grpc.status.OK);
  });
});

const tokenOf = (authorization: string) =>
  grpc.credentials.createFromMetadataGenerator((_, done) => done(null, metadataOf({ authorization })));

test("a token inside insecure credentials goes only with their own channel's calls", async () => {
  const { address } = await serve({ unary: (call, done) => done(null, call.metadata.get("authorization").join()) });
  const sent = [];
  for (const token of ["first", "second", undefined]) {
    const credentials = grpc.credentials.createInsecure();
    const connector = credentials._createSecureConnector.bind(credentials);
    if (token) credentials._createSecureConnector = (target, options) => connector(target, options, tokenOf(token));
    sent.push((await ask(clientsOn(Channel)(address, { "grpc.use_local_subchannel_pool": 0 }, credentials))).reply);
  }
  expect(sent).toEqual(["first", "second", ""]);
});

test("a call with a token that expires during a hung handshake is let go, so its channel can rest", async () => {
  const silent = createServer((socket) => socket.on("error", () => {}).resume());
  await once(closedLater(silent).listen(0, "127.0.0.1"), "listening");
  const target = `127.0.0.1:${(silent.address() as AddressInfo).port}`;
  const client = clientsOn(Channel)(target, { "grpc.client_idle_timeout_ms": 1000 });
  // Past pick_first's head start of 250 ms, whose end wakes every waiting call.
  const { code } = await ask(client, "", { credentials: tokenOf("secret"), deadline: Date.now() + 600 });
  expect(code).toBe(grpc.status.DEADLINE_EXCEEDED);
  await expect.poll(() => stateOf(client)).toBe(IDLE);
});

test("a server's session memory raises its buffers' limit, and never lowers it", () => {
  const limitFor = (megabytes?: number) =>
    settingsOf(grpc.Metadata, { "grpc-node.max_session_memory": megabytes }, {}).wirebeat.limits?.maxBufferedBytes;
  expect([undefined, 10, 1024, Infinity].map(limitFor)).toEqual([2 ** 28, 2 ** 28, 2 ** 30, Number.MAX_SAFE_INTEGER]);
});
