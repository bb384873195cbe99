import { expect, test, vi } from "vitest";
import { createClient, defineService, field, message, nodeHandler, RpcError, rpc, Status, serveHttp } from "wirebeat";
import { memoryChannel } from "wirebeat/testing";
import { clock } from "../../src/core/clock.js";
import { closedLater } from "../support/cleanup.js";
import { http } from "../support/raw-client.js";
import { aborted, collect, newServer, range } from "../support/toolkit.js";

const Ask = message("Ask", { code: field.int32(1), ms: field.int32(2) });
const Shop = defineService("shop.v1.Shop", {
  get: rpc.unary(Ask, Ask),
  put: rpc.unary(Ask, Ask),
  watch: rpc.serverStream(Ask, Ask),
});

/** A server whose time passes only by `pass`, and by as much as a request asks for. */
function shopInOwnTime() {
  let now = 0;
  const ticks = new Map<object, () => void>();
  const { clear } = clock;
  vi.spyOn(clock, "now").mockImplementation(() => now);
  vi.spyOn(clock, "clear").mockImplementation((timer) => void (ticks.delete(timer) || clear(timer)));
  vi.spyOn(clock, "setInterval").mockImplementation((step) => {
    const timer = { ref: () => timer, unref: () => timer };
    ticks.set(timer, step);
    return timer;
  });
  let wall = Date.now();
  vi.spyOn(Date, "now").mockImplementation(() => wall);
  let tickedAt = 0;
  function answer({ code, ms }) {
    now += ms;
    if (code) throw new RpcError(code, "as asked");
    return {};
  }
  async function* watch(request, call) {
    yield answer(request);
    await aborted(call.signal);
  }
  const server = newServer().add(Shop, { get: answer, put: answer, watch });
  const shop = createClient(Shop, closedLater(memoryChannel(server, { retry: false })));
  let address: string;
  return {
    server,
    shop,
    ticks,
    async open() {
      address = await serveHttp(server, "127.0.0.1:0");
    },
    async call(method: string, times: number, request = {}) {
      for (const _ of range(times)) await shop[method](request).catch(() => {});
    },
    pass(steps: number, stepMs = 1000) {
      for (const _ of range(steps)) {
        tickedAt += stepMs;
        now = tickedAt;
        for (const tick of ticks.values()) tick();
      }
    },
    async status() {
      now = tickedAt + 500;
      wall += 1000;
      return JSON.parse((await http(`http://${address}/status.json`)).body);
    },
  };
}

test("the first look at the page has the past, with each method's errors and whose they are", async () => {
  const { open, call, pass, status } = shopInOwnTime();
  await call("get", 7, { code: Status.DATA_LOSS });
  await open();
  await call("get", 30, { ms: 2 });
  await call("get", 10, { code: Status.NOT_FOUND, ms: 2 });
  pass(1);
  await call("put", 2, { code: Status.INTERNAL, ms: 70 });
  pass(1);
  const { history, calls, errors } = await status();
  expect(history.points).toEqual([
    { secondsAgo: 1.5, calls: 40, callerErrors: 10, serverErrors: 0, medianMs: 1.75, p99Ms: 2.485 },
    { secondsAgo: 0.5, calls: 2, callerErrors: 0, serverErrors: 2, medianMs: 75, p99Ms: 99.5 },
  ]);
  expect(history.recent).toMatchObject({ calls: 21, callerErrors: 5, serverErrors: 1 });
  expect(history.errors).toEqual([
    { method: "shop.v1.Shop/Put", code: "INTERNAL", cause: "server", count: 2, rate: 1, share: 1, secondsAgo: 0.5 },
    {
      method: "shop.v1.Shop/Get",
      code: "NOT_FOUND",
      cause: "caller",
      count: 10,
      rate: 5,
      share: 0.25,
      secondsAgo: 1.5,
    },
  ]);
  expect([calls, errors]).toEqual([49, 19]);
});

test("an error is recent for ten seconds, and forgotten after five minutes", async () => {
  const { open, call, pass, status } = shopInOwnTime();
  await open();
  await call("get", 20, { code: Status.INTERNAL });
  const after = async (seconds) => {
    pass(seconds);
    const { points, recent, errors } = (await status()).history;
    return [points.length, recent.serverErrors, errors.map(({ count, rate, share }) => [count, rate, share])];
  };
  expect(await after(10)).toEqual([10, 2, [[20, 2, 1]]]);
  expect(await after(1)).toEqual([11, 0, [[20, 0, 0]]]);
  expect(await after(289)).toEqual([300, 0, [[20, 0, 0]]]);
  expect(await after(1)).toEqual([300, 0, []]);
});

test("a process that was held up shows the rate over that time, and nothing older than the limit", async () => {
  const { open, call, pass, status } = shopInOwnTime();
  await open();
  await call("get", 8);
  pass(1, 4000);
  expect((await status()).history.points).toMatchObject([{ calls: 2 }]);
  pass(1, 3_600_000);
  expect((await status()).history.points).toMatchObject([{ calls: 0 }]);
});

test("leaving a stream is no error, a stream has no latency, and the page does not count itself", async () => {
  const { open, server, shop, pass, status } = shopInOwnTime();
  await open();
  await status();
  await collect(shop.watch({ ms: 100 }), 1);
  await expect.poll(() => server.metrics.text()).toContain('Watch",code="CANCELLED"} 1');
  pass(1);
  const { recent, errors } = (await status()).history;
  expect([recent, errors]).toEqual([{ calls: 1, serverErrors: 0, callerErrors: 0 }, []]);
});

test("one timer runs, and only while a status page is served", async () => {
  const { open, server, ticks } = shopInOwnTime();
  await serveHttp(server, "127.0.0.1:0", { statusPage: false });
  nodeHandler(server);
  expect(ticks.size).toBe(0);
  await open();
  nodeHandler(server, { statusPage: true });
  expect(ticks.size).toBe(1);
  await server.close();
  expect(ticks.size).toBe(0);
});

test("the timer keeps no process alive", () => {
  const timers = () => process.getActiveResourcesInfo().filter((kind) => kind === "Timeout").length;
  const [server, before] = [newServer(), timers()];
  nodeHandler(server, { statusPage: true });
  expect(timers()).toBe(before);
});
