import { AsyncLocalStorage } from "node:async_hooks";
import { EventEmitter, once } from "node:events";
import { readFileSync } from "node:fs";
import { createServer } from "node:http";
import { connect } from "node:net";
import { join } from "node:path";
import { Readable } from "node:stream";
import { pipeline } from "node:stream/promises";
import { setImmediate as nextTurn, setTimeout as sleep } from "node:timers/promises";
import { createSecureContext } from "node:tls";
import { promisify } from "node:util";
import * as grpc from "@grpc/grpc-js";
import { describe, expect, test, vi } from "vitest";
import { Channel } from "../../src/compat/grpc-js/channel.js";
import { later } from "../support/cleanup.js";
import { faultyProxy, unusedAddress } from "../support/proxy.js";
import { reset, scriptedServer } from "../support/scripted-server.js";
import { authority } from "../support/security.js";
import { range, tempDir } from "../support/toolkit.js";
import { ask, clientsOn, metadataOf, serve } from "./channel-support.js";

const { status, connectivityState: State, credentials } = grpc;
const ready = (client: any) => promisify(client.waitForReady).call(client, Date.now() + 5000);
const stateOf = (client: any) => client.getChannel().getConnectivityState(false);
const configured = (rules: object, rest = {}) => ({
  "grpc.service_config": JSON.stringify({ methodConfig: [{ name: [{ service: "test.Bytes" }], ...rules }], ...rest }),
});
const retryPolicy = {
  maxAttempts: 3,
  initialBackoff: "0.01s",
  maxBackoff: "0.01s",
  backoffMultiplier: 1,
  retryableStatusCodes: ["ABORTED"],
};
const generating = (make: (options: any) => grpc.Metadata) =>
  credentials.createFromMetadataGenerator((options, done) => {
    try {
      done(null, make(options));
    } catch (error) {
      done(error as Error);
    }
  });

/** Resolves once a count has moved and then stood still. */
async function settled(count: () => number) {
  const seen: number[] = [];
  await vi.waitUntil(() => seen.push(count()) > 1 && count() > 0 && seen.at(-2) === count(), {
    interval: 100,
    timeout: 10_000,
  });
  return count();
}

async function secure(handlers = {}, mutual = false) {
  const { ca, issue } = authority();
  const read = ({ cert, key }: { cert: string; key: string }) => ({ cert: readFileSync(cert), key: readFileSync(key) });
  const [roots, own] = [readFileSync(ca), read(issue("/CN=server", "DNS:billing.test"))];
  const keys = [{ cert_chain: own.cert, private_key: own.key }];
  const served = await serve(handlers, { credentials: grpc.ServerCredentials.createSsl(roots, keys, mutual) });
  return {
    ...served,
    roots,
    user: read(issue("/CN=user")),
    named: { "grpc.ssl_target_name_override": "billing.test" },
  };
}

describe.each([
  ["grpc-js", grpc.Channel],
  ["Wirebeat", Channel],
] as const)("the Channel of %s", (_, Kind) => {
  const clientOf = clientsOn(Kind);

  test("carries metadata both ways, with no deadline of its own, and names its peer", async () => {
    let seen: any;
    const { address } = await serve({
      unary(call, done) {
        seen = { ...call.metadata.getMap(), deadline: call.getDeadline(), host: call.getHost() };
        call.sendMetadata(metadataOf({ early: "1" }));
        done(null, "yes", metadataOf({ "late-bin": Buffer.of(0, 255) }));
      },
    });
    const client = clientOf(address, { "grpc.primary_user_agent": "first", "grpc.secondary_user_agent": "last" });
    const result = await ask(client, "hi", {}, metadataOf({ authorization: "plain", "id-bin": Buffer.of(1) }));
    expect(result).toMatchObject({ code: 0, details: "OK", reply: "yes" });
    expect(seen).toMatchObject({ authorization: "plain", "id-bin": Buffer.of(1), deadline: Infinity, host: address });
    expect(seen["user-agent"]).toMatch(/^first \S+ last$/);
    expect([result.header?.get("early"), result.metadata.get("late-bin")]).toEqual([["1"], [Buffer.of(0, 255)]]);
    expect([result.call.getPeer(), result.call.getAuthContext()]).toEqual([address, {}]);
    expect(client.getChannel().getTarget()).toBe(`dns:${address}`);
    expect(client.getChannel().getChannelzRef()).toMatchObject({ kind: "channel" });
  });

  test("gives a failure's code, text and rich details, and does not retry it", async () => {
    const metadata = metadataOf({ "grpc-status-details-bin": Buffer.of(8, 14) });
    const unary = vi.fn((_, done) => done({ code: status.UNAVAILABLE, details: "né 100%", metadata }));
    const result = await ask(clientOf((await serve({ unary })).address));
    expect(result).toMatchObject({ code: status.UNAVAILABLE, details: "né 100%" });
    expect(result.metadata.get("grpc-status-details-bin")).toEqual([Buffer.of(8, 14)]);
    expect(unary).toHaveBeenCalledOnce();
  });

  test("sends the default authority, or a call's own host", async () => {
    const { address } = await serve({ unary: (call, done) => done(null, call.getHost()) });
    const client = clientOf(address, { "grpc.default_authority": "billing" });
    expect((await ask(client, "", { host: "other:1" })).reply).toBe("other:1");
    expect((await ask(client)).reply).toBe("billing");
  });

  test("streams both ways in order", async () => {
    const { address } = await serve({ both: (call) => call.pipe(call) });
    const call = clientOf(address).both();
    const sent = Array.from({ length: 2000 }, (_, index) => `${index}`.padEnd(200));
    for (const message of sent) call.write(message);
    expect((await call.end().toArray()).map(String)).toEqual(sent);
  });

  test("holds a server back while nobody reads, and a writer while the server does not", async () => {
    const counts = { down: 0, up: 0 };
    const flood = (call: any, key: keyof typeof counts) => {
      const more = () => {
        do counts[key]++;
        while (counts[key] < 5000 && call.write(Buffer.alloc(65_536)));
      };
      call.on("drain", more).on("error", () => {});
      more();
    };
    const client = clientOf((await serve({ down: (call) => flood(call, "down"), up() {} })).address);
    const [down, up] = [client.down("").on("error", () => {}), client.up(() => {})];
    flood(up, "up");
    await once(down, "readable");
    const held = await settled(() => counts.down);
    expect(held).toBeLessThan(1000);
    expect(await settled(() => counts.up)).toBeLessThan(1000);
    down.resume();
    await expect.poll(() => counts.down).toBeGreaterThan(held);
    for (const call of [down, up]) call.cancel();
  });

  test("joins the values of a repeated response header", async () => {
    const twice = metadataOf({ tag: "a" });
    twice.add("tag", "b");
    const { address } = await serve({
      unary(call, done) {
        call.sendMetadata(twice);
        done(null, "", twice);
      },
    });
    const { header, metadata } = await ask(clientOf(address));
    expect([header?.get("tag"), metadata.get("tag")]).toEqual([["a, b"], ["a, b"]]);
  });

  test("calls back in the caller's async context, not that of whoever made the channel", async () => {
    const user = new AsyncLocalStorage<string>();
    const { address } = await serve();
    const client = user.run("maker", () => clientOf(address));
    const storesOf = async () => {
      const seen = [];
      const note = () => seen.push(user.getStore());
      await once(client.unary("hi", note).on("metadata", note), "status");
      return seen;
    };
    for (const name of ["ann", "bob"]) expect(await user.run(name, storesOf)).toEqual([name, name]);
  });

  test.each([1, 0])("gives up on a server that refuses every stream, with grpc.enable_retries %i", async (retries) => {
    const { address, calls } = await scriptedServer(({ id, send }) => send(reset(id, 7)));
    const result = await ask(clientOf(address, { "grpc.enable_retries": retries }));
    expect([result.code, result.details, calls.length]).toEqual([14, "Stream refused by server", retries + 1]);
  });

  test("finishes a call that began on a quiet channel just before its close", async () => {
    const client = clientOf((await serve()).address);
    await ask(client);
    await sleep(700);
    const result = ask(client);
    await nextTurn();
    client.close();
    expect(await result).toMatchObject({ code: status.OK, reply: "hi" });
  });

  test("ends a call at its deadline, even one that has passed", async () => {
    const client = clientOf((await serve({ unary() {} })).address);
    for (const deadline of [new Date(Date.now() + 100), 0]) {
      const result = await ask(client, "", { deadline });
      expect(result).toMatchObject({
        code: status.DEADLINE_EXCEEDED,
        details: expect.stringMatching(/^Deadline exceeded/),
      });
    }
  });

  test("tells the server of a cancellation", async () => {
    const unary = vi.fn();
    const done = vi.fn();
    const call = clientOf((await serve({ unary })).address).unary("", done);
    await vi.waitUntil(() => unary.mock.calls.length);
    call.cancel();
    await once(unary.mock.calls[0]?.[0], "cancelled");
    expect(done.mock.calls[0]?.[0]).toMatchObject({ code: status.CANCELLED, details: "Cancelled on client" });
  });

  test("takes a parent's deadline and cancellation, as the flags say", async () => {
    const unary = vi.fn();
    const client = clientOf((await serve({ unary })).address);
    const parent: any = Object.assign(new EventEmitter(), { getDeadline: () => Date.now() + 20_000 });
    const [child, free] = [ask(client, "", { parent }), ask(client, "", { parent, propagate_flags: 0 })];
    await vi.waitUntil(() => unary.mock.calls.length === 2);
    expect(unary.mock.calls.map(([call]) => call.getDeadline() === Infinity)).toEqual([false, true]);
    parent.emit("cancelled");
    expect(await child).toMatchObject({ code: status.CANCELLED, details: "Cancelled by parent call" });
    unary.mock.calls[1]?.[1](null, "free");
    expect((await free).reply).toBe("free");
  });

  test("runs interceptors, also one that starts the call late", async () => {
    const { address } = await serve({ unary: (call, done) => done(null, call.metadata.get("token")[0]) });
    const interceptor: grpc.Interceptor = (options, next) =>
      new grpc.InterceptingCall(next(options), {
        start: (_, listener, go) => void setImmediate(() => go(metadataOf({ token: "late" }), listener)),
      });
    expect((await ask(clientOf(address, { interceptors: [interceptor] }))).reply).toBe("late");
  });

  test("limits the size of messages", async () => {
    const { address } = await serve({ unary: (call, done) => done(null, Buffer.alloc(Number(call.request))) });
    const code = status.RESOURCE_EXHAUSTED;
    const details = "Received message larger than max (5000000 vs 4194304)";
    expect(await ask(clientOf(address), "5000000")).toMatchObject({ code, details });
    expect((await ask(clientOf(address, { "grpc.max_receive_message_length": -1 }), "5000000")).code).toBe(0);
    expect(await ask(clientOf(address, { "grpc.max_send_message_length": 2 }), "100")).toMatchObject({
      code,
      details: "Attempted to send message with a size larger than 2",
    });
  });

  test("compresses requests, unless a write's flag forbids it", async () => {
    const { address } = await serve({
      both: (call) => call.on("data", (data: Buffer) => call.write(`${data.length}`)),
    });
    const proxy = await faultyProxy(address);
    const call = clientOf(proxy.address, { "grpc.default_compression_algorithm": 2 })
      .both()
      .on("error", () => {});
    call.write(Buffer.alloc(50_000));
    expect(String(await once(call, "data"))).toBe("50000");
    expect(proxy.bytesToServer).toBeLessThan(5000);
    call.write(Buffer.alloc(50_000), 2);
    await once(call, "data");
    expect(proxy.bytesToServer).toBeGreaterThan(50_000);
    call.cancel();
  });

  test("goes from idle to ready, back to idle when the connection drops, and then shuts down", async () => {
    const proxy = await faultyProxy((await serve()).address);
    const client = clientOf(proxy.address);
    const channel = client.getChannel();
    const change = (from: number, ms: number) =>
      promisify(channel.watchConnectivityState).call(channel, from, Date.now() + ms);
    await expect(change(State.IDLE, 20)).rejects.toThrow("Deadline passed without connectivity state change");
    expect([stateOf(client), proxy.accepted]).toEqual([State.IDLE, 0]);
    await ready(client);
    expect(stateOf(client)).toBe(State.READY);
    proxy.reset();
    await change(State.READY, 5000);
    expect(stateOf(client)).toBe(State.IDLE);
    expect((await ask(client)).reply).toBe("hi");
    client.close();
    expect(stateOf(client)).toBe(State.SHUTDOWN);
    await expect(ask(client)).rejects.toThrow("Channel has been shut down");
  });

  test("goes idle after its idle timeout, and wakes for a call", async () => {
    const client = clientOf((await serve()).address, { "grpc.client_idle_timeout_ms": 1000 });
    await ready(client);
    await expect.poll(() => stateOf(client)).toBe(State.IDLE);
    expect((await ask(client)).reply).toBe("hi");
  });

  test("moves to a new server while a call on the old one finishes", async () => {
    const unary = vi.fn();
    const { server, address } = await serve({ unary });
    const client = clientOf(address);
    const running = ask(client);
    await vi.waitUntil(() => unary.mock.calls.length);
    server.tryShutdown(() => {});
    await expect.poll(() => stateOf(client)).toBe(State.IDLE);
    await serve({}, { at: address });
    expect((await ask(client)).reply).toBe("hi");
    unary.mock.calls[0]?.[1](null, "old");
    expect((await running).reply).toBe("old");
  });

  test("fails at once without a server, unless the call waits for one", async () => {
    const address = await unusedAddress();
    const client = clientOf(address, { "grpc.initial_reconnect_backoff_ms": 20 });
    const details = expect.stringContaining(
      `No connection established. Last error: Error: connect ECONNREFUSED ${address}`,
    );
    expect(await ask(client)).toMatchObject({ code: status.UNAVAILABLE, details });
    expect(stateOf(client)).toBe(State.TRANSIENT_FAILURE);
    const waiting = ask(client, "hi", {}, metadataOf({}, { waitForReady: true }));
    await serve({}, { at: address });
    expect((await waiting).reply).toBe("hi");
  });

  test("lets running calls finish after close, and fails those that wait", async () => {
    const unary = vi.fn();
    const proxy = await faultyProxy((await serve({ unary })).address);
    const [client, unserved] = [clientOf(proxy.address), clientOf(await unusedAddress())];
    const [running, waiting] = [ask(client), ask(unserved, "", {}, metadataOf({}, { waitForReady: true }))];
    await vi.waitUntil(() => unary.mock.calls.length);
    for (const each of [client, unserved]) each.close();
    expect(await waiting).toMatchObject({ code: status.UNAVAILABLE, details: "Channel closed before call started" });
    unary.mock.calls[0]?.[1](null, "done");
    expect((await running).reply).toBe("done");
    await expect.poll(() => proxy.open).toBe(0);
  });

  test("drops a silent connection when keepalive asks, with or without calls", async () => {
    const proxy = await faultyProxy((await serve()).address);
    const keepalive = { "grpc.keepalive_time_ms": 200, "grpc.keepalive_timeout_ms": 200 };
    const busy = clientOf(proxy.address, keepalive);
    const unused = clientOf(proxy.address, { ...keepalive, "grpc.keepalive_permit_without_calls": 1 });
    await Promise.all([ask(busy), ready(unused)]);
    proxy.silence();
    expect(await ask(busy)).toMatchObject({ code: status.UNAVAILABLE, details: "Connection dropped" });
    await expect.poll(() => stateOf(unused)).toBe(State.IDLE);
  });

  test("keeps to the first address that answers, unless told round_robin", async () => {
    const [a, b] = await Promise.all(["a", "b"].map((name) => serve({ unary: (_, done) => done(null, name) })));
    const target = `ipv4:${await unusedAddress()},${a?.address},${b?.address}`;
    const answers = async (client: any) =>
      new Set((await Promise.all([1, 2, 3, 4].map(() => ask(client)))).map((each) => each.reply));
    expect(await answers(clientOf(target))).toEqual(new Set(["a"]));
    const spread = clientOf(target, configured({}, { loadBalancingConfig: [{ round_robin: {} }] }));
    await expect.poll(() => answers(spread)).toEqual(new Set(["a", "b"]));
  });

  test("reaches dns: and unix: targets, and those of a registered resolver", async () => {
    const { address, port } = await serve();
    const socket = `unix:${join(tempDir(), "s")}`;
    await serve({}, { at: socket });
    const endpoints = grpc.experimental.statusOrFromValue([{ addresses: [{ host: "127.0.0.1", port }] }]);
    grpc.experimental.registerResolver(
      "listed",
      class {
        static getDefaultAuthority = () => "listed";
        updateResolution: () => void;
        constructor(_: unknown, listener: grpc.experimental.ResolverListener) {
          this.updateResolution = () => process.nextTick(listener, endpoints, {}, null, "");
        }
        destroy() {}
      },
    );
    for (const target of [`dns:///${address}`, socket, "listed:///billing"])
      expect((await ask(clientOf(target))).reply).toBe("hi");
    expect(await ask(clientOf("ipv4:nonsense"))).toMatchObject({
      code: status.UNAVAILABLE,
      details: "Failed to parse ipv4 address nonsense",
    });
  });

  test("uses the environment's proxy, on port 443 by default, unless that is turned off", async () => {
    const { address, port } = await serve();
    const asked: unknown[] = [];
    const proxy = createServer().on("connect", ({ url }, near) => {
      asked.push(url);
      const far = connect(port, "127.0.0.1");
      near.write("HTTP/1.1 200 OK\r\n\r\n");
      for (const socket of [near, far]) later(() => socket.on("error", () => {}).destroy());
      near
        .on("error", () => {})
        .pipe(far.on("error", () => {}))
        .pipe(near);
    });
    await once(proxy.listen(0, "127.0.0.1"), "listening");
    later(() => void proxy.close());
    later(() => vi.unstubAllEnvs());
    vi.stubEnv("grpc_proxy", `http://127.0.0.1:${(proxy.address() as any).port}`).stubEnv(
      "no_grpc_proxy",
      "other.test",
    );
    expect((await ask(clientOf("billing.test"))).reply).toBe("hi");
    expect((await ask(clientOf(address, { "grpc.enable_http_proxy": 0 }))).reply).toBe("hi");
    expect(asked).toEqual(["billing.test:443"]);
  });

  test("retries as the service config says, sending a stream's requests again", async () => {
    const tries: string[] = [];
    const { address } = await serve({
      async up(call, done) {
        tries.push(`${call.metadata.get("grpc-previous-rpc-attempts")}:${await call.toArray()}`);
        done(tries.length < 3 ? { code: status.ABORTED } : null, "ok");
      },
    });
    const client = clientOf(address, configured({ retryPolicy }));
    await new Promise((resolve) => {
      const call = client.up(resolve);
      call.write("a");
      call.end("b");
    });
    expect(tries).toEqual([":a,b", "1:a,b", "2:a,b"]);
  });

  test.each([
    ["at maxAttempts", configured({ retryPolicy }), 3, ""],
    ["when retries are off", { ...configured({ retryPolicy }), "grpc.enable_retries": 0 }, 1, ""],
    ["when throttled", configured({ retryPolicy }, { retryThrottling: { maxTokens: 4, tokenRatio: 1 } }), 2, ""],
    [
      "for a request too large to keep",
      { ...configured({ retryPolicy }), "grpc.per_rpc_retry_buffer_size": 0 },
      1,
      "x",
    ],
  ])("stops retrying %s", async (_, options, attempts, request) => {
    const unary = vi.fn((_, done) => done({ code: status.ABORTED }));
    const client = clientOf((await serve({ unary })).address, options);
    expect((await ask(client, request)).code).toBe(status.ABORTED);
    expect(unary).toHaveBeenCalledTimes(attempts);
  });

  test("tells the caller how many attempts came before", async () => {
    const { address } = await serve({ unary: (_, done) => done({ code: status.ABORTED }) });
    const { metadata } = await ask(clientOf(address, configured({ retryPolicy })));
    expect(metadata.get("grpc-previous-rpc-attempts")).toEqual(["2"]);
  });

  test.each(["the server reset the stream with REFUSED_STREAM", "the reply is not gRPC: it has HTTP status 503"])(
    "passes on a server's own text: %s",
    async (details) => {
      const { address } = await serve({ unary: (_, done) => done({ code: status.UNAVAILABLE, details }) });
      expect((await ask(clientOf(address))).details).toBe(details);
    },
  );

  test("hedges a slow call, and outlives a failure that is not fatal", async () => {
    let count = 0;
    const { address } = await serve({
      unary: (call, done) => ++count > 1 && done(count === 2 ? { code: status.ABORTED } : null, call.request),
    });
    const hedgingPolicy = { maxAttempts: 3, hedgingDelay: "0.05s", nonFatalStatusCodes: ["ABORTED"] };
    expect((await ask(clientOf(address, configured({ hedgingPolicy })))).reply).toBe("hi");
    expect(count).toBe(3);
  });

  test("applies the service config's timeout, and rejects a config that is wrong", async () => {
    const { address } = await serve({ unary() {} });
    const client = clientOf(address, configured({ timeout: { seconds: 0, nanos: 5e7 } }));
    expect((await ask(client)).code).toBe(status.DEADLINE_EXCEEDED);
    expect(() => clientOf(address, configured({ timeout: "soon" }))).toThrow("invalid timeout");
  });

  test("checks a server's certificate as its credentials say, and shows its own", async () => {
    const { address, roots, user, named } = await secure({}, true);
    const ssl = (ca: Buffer | null, verify = {}) => credentials.createSsl(ca, user.key, user.cert, verify);
    const codeWith = async (given: grpc.ChannelCredentials, options = named) =>
      (await ask(clientOf(address, options, given))).code;
    const { call } = await ask(clientOf(address, named, ssl(roots)));
    expect(call.getAuthContext()).toMatchObject({
      transportSecurityType: "ssl",
      sslPeerCertificate: { subject: { CN: "server" } },
    });
    expect(await codeWith(credentials.createFromSecureContext(createSecureContext({ ca: roots, ...user })))).toBe(0);
    expect(await codeWith(ssl(null, { rejectUnauthorized: false }))).toBe(0);
    expect(await codeWith(ssl(null))).toBe(status.UNAVAILABLE);
    expect(await codeWith(ssl(roots), { "grpc.ssl_target_name_override": "other.test" })).toBe(status.UNAVAILABLE);
    expect(await codeWith(ssl(roots, { checkServerIdentity: () => new Error("no") }))).toBe(status.UNAVAILABLE);
    expect(await codeWith(credentials.createSsl(roots))).toBe(status.UNAVAILABLE);
  });

  test("adds the channel's and the call's credentials, afresh for each attempt", async () => {
    const seen: object[] = [];
    const { address, roots, named } = await secure({
      unary: (call: any, done: any) =>
        done(seen.push(call.metadata.toJSON()) < 2 ? { code: status.ABORTED } : null, ""),
    });
    let count = 0;
    const shared = generating(({ service_url, method_name }) =>
      metadataOf({ service_url, method_name, authorization: `${++count}` }),
    );
    const combined = credentials.combineChannelCredentials(credentials.createSsl(roots), shared);
    const client = clientOf(address, { ...named, ...configured({ retryPolicy }) }, combined);
    await ask(client, "", { credentials: generating(() => metadataOf({ own: "1" })) });
    const both = { service_url: ["https://127.0.0.1/test.Bytes"], method_name: ["/test.Bytes/Unary"], own: ["1"] };
    expect(seen).toMatchObject([
      { ...both, authorization: ["1"] },
      { ...both, authorization: ["2"] },
    ]);
    expect(await ask(client, "", {}, metadataOf({ authorization: "second" }))).toMatchObject({
      code: status.INTERNAL,
      details: '"authorization" metadata cannot have multiple values',
    });
  });

  test.each([
    [undefined, status.UNKNOWN, ""],
    [status.UNAUTHENTICATED, status.UNAUTHENTICATED, ""],
    [status.NOT_FOUND, status.INTERNAL, "Invalid status from control plane: 5 NOT_FOUND "],
  ])("reports credentials that fail with the code %s", async (thrown, code, prefix) => {
    const failing = generating(() => {
      throw Object.assign(new Error("no token"), { code: thrown });
    });
    const result = await ask(clientOf((await serve()).address), "", { credentials: failing });
    expect(result).toMatchObject({
      code,
      details: `${prefix}Getting metadata from plugin failed with error: no token`,
    });
  });
});

// On grpc-js it depends on whether a write was waiting for the window.
test("our Channel lets a pipeline finish when the server has refused its upload", async () => {
  const { address } = await serve({ up: (call, done) => call.once("data", () => done({ code: status.ABORTED })) });
  const call = clientsOn(Channel)(address).up(() => {});
  const ended = once(call, "status");
  await pipeline(Readable.from(range(200).map(() => Buffer.alloc(50_000))), call);
  expect(await ended).toMatchObject([{ code: status.ABORTED }]);
});
