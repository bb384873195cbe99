import dns from "node:dns/promises";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { RpcError, resumeWatch, Status } from "wirebeat";
import { clientsOf, startTestNode } from "../support/node.js";
import { faultyProxy } from "../support/proxy.js";
import { aborted, collect, echoClient, failure, gate, range, serveEcho, tally, tempDir } from "../support/toolkit.js";

const replica = (serverId: string, at?: string) => serveEcho({ echo: () => ({ serverId }) }, {}, at);
const replicas = (...names: string[]) => Promise.all(names.map((name) => replica(name)));
const addresses = (servers) => servers.map(({ address }) => address);
const portOf = ({ address }) => address.split(":").at(-1);

async function shares(echo, count: number) {
  const names = [];
  for (const _ of range(count))
    names.push(
      await echo.echo({}).then(
        ({ serverId }) => serverId,
        (error) => Status[error.code],
      ),
    );
  return tally(names);
}

describe("targets", () => {
  test("one list may mix names, IPv4, IPv6 and Unix sockets", async () => {
    const [a, b, c, d] = await Promise.all([
      replica("a"),
      replica("b"),
      replica("c", "[::1]:0"),
      replica("d", `unix:${join(tempDir(), "s")}`),
    ]);
    const echo = echoClient(`localhost:${portOf(a)}, ${b.address},${c.address},${d.address}`);
    await expect.poll(() => shares(echo, 40)).toEqual({ a: 10, b: 10, c: 10, d: 10 });
  });

  test("a name is looked up again on a timer, and keeps its addresses while the lookup fails", async () => {
    const a = await replica("a");
    await replica("b", `127.0.0.2:${portOf(a)}`);
    const answer = (...hosts) => hosts.map((address) => ({ address, family: 4 })) as any;
    const lookup = vi.spyOn(dns, "lookup").mockResolvedValue(answer("127.0.0.1"));
    const echo = echoClient(`replicas.test:${portOf(a)}`, { refreshMs: 50 });
    expect(await shares(echo, 4)).toEqual({ a: 4 });
    lookup.mockResolvedValue(answer("127.0.0.1", "127.0.0.2"));
    await expect.poll(() => shares(echo, 20)).toEqual({ a: 10, b: 10 });
    lookup.mockClear().mockRejectedValue(new Error("SERVFAIL"));
    await expect.poll(() => lookup.mock.calls.length).toBeGreaterThan(1);
    expect(await shares(echo, 20)).toEqual({ a: 10, b: 10 });
    expect((await failure(echoClient("replicas.test:1", { retry: false }).echo({}))).message).toBe(
      "cannot look up replicas.test: SERVFAIL",
    );
  });

  test("a name's IPv6 address is used only while its IPv4 one is not", async () => {
    const four = await replica("four");
    await replica("six", `[::1]:${portOf(four)}`);
    vi.spyOn(dns, "lookup").mockResolvedValue([{ address: "::1" }, { address: "127.0.0.1" }] as any);
    const echo = echoClient(`dual.test:${portOf(four)}`);
    await expect.poll(() => shares(echo, 6)).toEqual({ four: 6 });
    await four.server.close();
    expect(await shares(echo, 6)).toEqual({ six: 6 });
  });

  test("a backend that the resolver drops finishes its calls and is then disconnected", async () => {
    const [begun, finish] = [gate(), gate<object>()];
    const old = await faultyProxy(
      (
        await serveEcho({
          echo: ({ message }) => (message ? Promise.resolve(begun.open()).then(() => finish.opened) : {}),
        })
      ).address,
    );
    let targets = [old.address];
    const echo = echoClient(async () => targets, { refreshMs: 20, retry: false });
    const slow = echo.echo({ message: "slow" });
    await begun.opened;
    targets = [(await replica("new")).address];
    await expect.poll(() => shares(echo, 4)).toEqual({ new: 4 });
    finish.open({ serverId: "old" });
    expect((await slow).serverId).toBe("old");
    await expect.poll(() => old.open).toBe(0);
  });

  test("a resolver that fails is reported, and tried again", async () => {
    const { address } = await replica("a");
    let broken = true;
    const echo = echoClient(() => (broken ? Promise.reject(new Error("no registry")) : [address]), { retry: false });
    expect(await failure(echo.echo({}))).toMatchObject({
      code: Status.UNAVAILABLE,
      message: "the resolver failed: no registry",
    });
    broken = false;
    expect((await echo.echo({}, { waitForReady: true })).serverId).toBe("a");
  });
});

test("failover uses the first target that answers, and returns to the primary", async () => {
  const [a, b, c] = await replicas("a", "b", "c");
  const echo = echoClient(addresses([a, b, c]), { balancing: "failover" });
  expect(await shares(echo, 5)).toEqual({ a: 5 });
  await a.server.close();
  expect(await shares(echo, 5)).toEqual({ b: 5 });
  b.server.health.set("", false);
  await expect.poll(() => shares(echo, 5)).toEqual({ c: 5 });
  await replica("a again", a.address);
  await expect.poll(() => shares(echo, 5)).toEqual({ "a again": 5 });
});

test("a backend gets no calls while it is NOT_SERVING, even as the last one", async () => {
  const [a, b] = await replicas("a", "b");
  a.server.health.set("echo.v1.EchoService", false);
  const echo = echoClient(addresses([a, b]), { retry: false });
  expect(await shares(echo, 10)).toEqual({ b: 10 });
  await expect.poll(() => shares(echoClient(addresses([a, b]), { healthService: false }), 10)).toEqual({ a: 5, b: 5 });
  b.server.health.set("", false);
  await expect.poll(() => shares(echo, 2)).toEqual({ UNAVAILABLE: 2 });
  expect((await failure(echo.echo({}))).message).toContain(`${a.address} (NOT_SERVING)`);
  a.server.health.set("echo.v1.EchoService", true);
  await expect.poll(() => shares(echo, 10)).toEqual({ a: 10 });
});

describe("ejection", () => {
  const failing = (code: () => Status) =>
    serveEcho({ echo: () => (code() ? Promise.reject(new RpcError(code(), "")) : { serverId: "mended" }) });

  test("a backend that keeps failing is left out for a while", async () => {
    let code = Status.INTERNAL;
    const echo = echoClient(addresses([await failing(() => code), ...(await replicas("a", "b"))]), {
      ejection: { durationMs: 1500 },
    });
    expect((await shares(echo, 60)).INTERNAL).toBe(5);
    code = Status.OK;
    await expect.poll(() => shares(echo, 9)).toEqual({ a: 3, b: 3, mended: 3 });
  });

  test("errors about the request eject nobody", async () => {
    const echo = echoClient(addresses([await failing(() => Status.NOT_FOUND), await replica("a")]));
    await expect.poll(() => shares(echo, 40)).toEqual({ NOT_FOUND: 20, a: 20 });
  });

  test("at most half of the backends are ejected", async () => {
    const codes = [Status.INTERNAL, Status.UNKNOWN, Status.DATA_LOSS];
    const echo = echoClient(addresses(await Promise.all(codes.map((code) => failing(() => code)))));
    await shares(echo, 30);
    expect(Object.values(await shares(echo, 20))).toEqual([10, 10]);
  });
});

describe("silence", () => {
  test("a peer that accepts and says nothing costs the connect timeout", async () => {
    const mute = await faultyProxy((await replica("mute")).address);
    mute.mode = "silent";
    const options = { connectTimeoutMs: 200, retry: false as const };
    const alone = echoClient(mute.address, options);
    expect((await failure(alone.echo({}))).message).toContain("no answer within 200 ms");
    const { address } = await replica("b");
    for (const balancing of ["round-robin", "failover"] as const) {
      expect(await shares(echoClient([mute.address, address], { ...options, balancing }), 4)).toEqual({ b: 4 });
    }
    mute.mode = "pass";
    expect((await alone.echo({}, { waitForReady: true })).serverId).toBe("mute");
  });

  test("a quiet stream outlives the keepalive, until its link silently drops", async () => {
    const { address } = await serveEcho({
      echo: () => ({}),
      async *echoRepeat(_, call) {
        yield {};
        await aborted(call.signal);
      },
    });
    const proxy = await faultyProxy(address);
    const echo = echoClient(proxy.address, { keepaliveMs: 250, keepaliveTimeoutMs: 750 });
    await echo.echo({});
    const ended = failure(echo.echoRepeat({}));
    // In steps, so that probes are answered even if this process stalls. A channel on grpc-js needs to have seen one.
    for (const _ of range(20)) expect(await Promise.race([ended, sleep(100, "still open")])).toBe("still open");
    proxy.silence();
    expect(await ended).toMatchObject({
      code: Status.UNAVAILABLE,
      message: expect.stringContaining("stopped answering"),
    });
    await echo.echo({});
    expect(proxy.accepted).toBe(2);
  });

  test("keepalive does not kill a call that outlasts it during a drain", async () => {
    const { server, address } = await serveEcho(
      {
        async echo() {
          void server.close();
          return sleep(1500, { message: "done" });
        },
      },
      { drainTimeoutMs: 10_000 },
    );
    expect(
      (await echoClient(address, { keepaliveMs: 250, keepaliveTimeoutMs: 250, retry: false }).echo({})).message,
    ).toBe("done");
  });
});

test("resumeWatch loses and repeats nothing across breaks, even before the first change", async () => {
  const { address, customers } = await startTestNode();
  const proxy = await faultyProxy(address);
  const begun = gate();
  const breaks = [];
  const changes = resumeWatch(
    clientsOf(proxy.address).customers.watchCustomers,
    {},
    { onHeader: () => begun.open(), onBreak: (error) => breaks.push(error) },
  );
  const seen = collect(changes, 30);
  await begun.opened;
  for (const index of range(30)) {
    if (index % 10 === 0) {
      await expect.poll(() => proxy.open).toBe(1);
      proxy.reset();
    }
    await customers.createCustomer({ customer: { firstName: "A", email: `${index}@x.org` } });
  }
  expect((await seen).map(({ customer }) => customer.id)).toEqual(range(30).map((index) => index + 1));
  expect(breaks.length).toBeGreaterThan(0);
  expect((await failure(resumeWatch(customers.watchCustomers, { resumeToken: "forged" }))).code).toBe(
    Status.INVALID_ARGUMENT,
  );
});
