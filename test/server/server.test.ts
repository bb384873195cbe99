import { once } from "node:events";
import { existsSync, readFileSync, writeFileSync } from "node:fs";
import { connect } from "node:net";
import { join } from "node:path";
import { describe, expect, test } from "vitest";
import { createClient, createServer, Metadata, Status, serveHttp, withDescriptors } from "wirebeat";
import { EchoServiceDefinition, HealthDefinition, HeartbeatServiceDefinition, ServingStatus } from "wirebeat/contracts";
import { descriptorSet as standardDescriptors } from "../../gen/standard-descriptors.js";
import { later } from "../support/cleanup.js";
import { watching } from "../support/node.js";
import { start } from "../support/processes.js";
import { channelTo, echoClient, failure, newServer, serveEcho, tempDir } from "../support/toolkit.js";

const { SERVING, NOT_SERVING, SERVICE_UNKNOWN } = ServingStatus;

describe("listeners", () => {
  test("one server answers on IPv4, IPv6 and a Unix socket at once", async () => {
    const path = join(tempDir(), "s.sock");
    const { server, address } = await serveEcho({ echo: (_, call) => ({ message: call.peer }) });
    const addresses = [address, await server.listen("[::1]:0"), await server.listen(`unix:${path}`)];
    const peers = await Promise.all(addresses.map(async (each) => (await echoClient(each).echo({})).message));
    expect(peers).toEqual([
      expect.stringMatching(/^127\.0\.0\.1:\d+$/),
      expect.stringMatching(/^\[::1\]:\d+$/),
      `unix:${path}`,
    ]);
    await server.close();
    expect(existsSync(path)).toBe(false);
  });

  test("a dead process's socket file is reused, but a live one or a plain file is not", async () => {
    const path = join(tempDir(), "s.sock");
    const holder = start(process.execPath, [
      "-e",
      "net.createServer().listen(process.argv[1], () => console.log('up'))",
      path,
    ]);
    await holder.printed(/up/);
    await expect(newServer().listen(`unix:${path}`)).rejects.toThrow(/is in use/);
    await holder.stop("SIGKILL");
    expect(await newServer().listen(`unix:${path}`)).toBe(`unix:${path}`);
    writeFileSync(`${path}.txt`, "precious");
    await expect(newServer().listen(`unix:${path}.txt`)).rejects.toThrow(/is in use/);
    expect(readFileSync(`${path}.txt`, "utf8")).toBe("precious");
  });

  test("a connection that never speaks does not hold up a drain", async () => {
    const { server, address } = await serveEcho({}, { drainTimeoutMs: 600_000 });
    const socket = connect({ port: Number(address.split(":")[1]), host: "127.0.0.1", allowHalfOpen: true });
    later(() => socket.destroy());
    await once(
      socket.on("error", () => {}),
      "connect",
    );
    await server.close();
    await expect(server.listen("127.0.0.1:0")).rejects.toThrow(/closed/);
  });
});

test("a mistake in setting up is reported where it is made", async () => {
  const add =
    (...args) =>
    () =>
      (newServer() as any).add(...args);
  expect(() => createServer({ interceptor: [] } as any)).toThrow(
    /no option "interceptor"; it takes engine, .*interceptors/,
  );
  expect(add({}, {})).toThrow(/generic-definitions/);
  expect(add(EchoServiceDefinition, { Echo() {} })).toThrow(/name the handler "echo"/);
  expect(add(EchoServiceDefinition, {}, { methods: { ecko: {} } })).toThrow(/no method "ecko"/);
  expect(add(withDescriptors(EchoServiceDefinition, standardDescriptors), {})).toThrow(/does not hold that service/);
  expect(() => newServer().add(EchoServiceDefinition, {}).add(EchoServiceDefinition, {})).toThrow(/already/);
  expect(() => new Metadata({ "x-name": "a\r\nb" })).toThrow(/printable ASCII/);
  await expect(newServer().listen("50051")).rejects.toThrow(/host:port/);
});

test("handlers may be methods of a class, added after listening", async () => {
  class Greeter {
    #greeting = "hello";
    echo() {
      return { message: this.#greeting };
    }
  }
  const server = newServer();
  const echo = echoClient(await server.listen("127.0.0.1:0"));
  server.add(EchoServiceDefinition, new Greeter());
  expect((await echo.echo({})).message).toBe("hello");
});

describe("health", () => {
  async function setUp(check?, options?) {
    const server = newServer(options)
      .add(EchoServiceDefinition, {})
      .add(HeartbeatServiceDefinition, {}, { health: check });
    return { server, health: createClient(HealthDefinition, channelTo(await server.listen("127.0.0.1:0"))) };
  }

  test("follows each service's check, and the whole server follows them all", async () => {
    let up = true;
    const { health } = await setUp(() => up || Promise.reject(new Error("down")));
    const watch = await watching((options) => health.watch({ service: "heartbeat.v1.HeartbeatService" }, options));
    up = false;
    await expect.poll(() => watch.items.length).toBe(2);
    expect((await health.list({})).statuses).toEqual({
      "": { status: NOT_SERVING },
      "echo.v1.EchoService": { status: SERVING },
      "heartbeat.v1.HeartbeatService": { status: NOT_SERVING },
    });
    up = true;
    await expect.poll(() => watch.items.map(({ status }) => status)).toEqual([SERVING, NOT_SERVING, SERVING]);
    expect((await health.check({})).status).toBe(SERVING);
  });

  test("a check that never answers is NOT_SERVING", async () => {
    const { health } = await setUp(() => new Promise(() => {}));
    expect((await health.check({})).status).toBe(NOT_SERVING);
  });

  test("an unknown name is NOT_FOUND to Check, and SERVICE_UNKNOWN to Watch until it appears", async () => {
    const { health, server } = await setUp();
    expect((await failure(health.check({ service: "later" }))).code).toBe(Status.NOT_FOUND);
    const watch = await watching((options) => health.watch({ service: "later" }, options));
    server.health.set("later", true);
    await expect.poll(() => watch.items.map(({ status }) => status)).toEqual([SERVICE_UNKNOWN, SERVING]);
  });

  test("a drain says NOT_SERVING and then ends the watch, and no interceptor can block that", async () => {
    const { health, server } = await setUp(undefined, { interceptors: [() => Promise.reject(new Error("no"))] });
    const watch = await watching((options) => health.watch({}, options));
    await server.close();
    await expect.poll(() => watch.error?.code).toBe(Status.UNAVAILABLE);
    expect(watch.items).toEqual([{ status: SERVING }, { status: NOT_SERVING }]);
  });
});

test.each(["port", "socket file"])("a %s can be listened on again without waiting for the last close", async (kind) => {
  const old = newServer({ drainNoticeMs: 500 }).add(EchoServiceDefinition, { echo: () => ({ message: "old" }) });
  const address = await old.listen(kind === "port" ? "127.0.0.1:0" : `unix:${join(tempDir(), "socket")}`);
  const page = await serveHttp(old, "127.0.0.1:0");
  const fresh = newServer().add(EchoServiceDefinition, { echo: () => ({ message: "new" }) });
  await expect(fresh.listen(address)).rejects.toThrow("is in use");
  const closed = old.close();
  expect([await fresh.listen(address), await serveHttp(fresh, page)]).toEqual([address, page]);
  await closed;
  expect((await echoClient(address).echo({})).message).toBe("new");
});
