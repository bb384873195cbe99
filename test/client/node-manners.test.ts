import { AsyncLocalStorage } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { Readable } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test, vi } from "vitest";
import { createClient, defineService, RpcError, rpc, Status } from "wirebeat";
import { adjustableClock, HOUR } from "../support/clock.js";
import { faultyProxy, unusedAddress } from "../support/proxy.js";
import {
  aborted,
  channelTo,
  collect,
  echoClient,
  failure,
  gate,
  newServer,
  range,
  serveEcho,
} from "../support/toolkit.js";
import { callKind, Item, KINDS, serveWork, Work, workClient } from "../support/work.js";

const refuse = () => {
  throw new RpcError(Status.NOT_FOUND, "no such thing");
};

test("callbacks and hooks on both sides run in their own call's async context", async () => {
  const user = new AsyncLocalStorage<number>();
  const seen = [];
  const note = (place, n) => () => void seen.push({ place, right: user.getStore() === n });
  const hooks = (side) => (call, next) => {
    const n = Number(call.metadata.get("x-user"));
    const run = () => {
      call.onRequest(note(`${side} onRequest`, n));
      call.onResponse(note(`${side} onResponse`, n));
      call.onEnd?.(note("onEnd", n));
      return next();
    };
    return side === "server" ? user.run(n, run) : run();
  };
  const { address } = await serveWork(({ n }) => sleep(n % 7, { n }), { interceptors: [hooks("server")] });
  const work = workClient(address, { interceptors: [hooks("client")] });
  await Promise.all(
    range(100).map((n) => {
      const options = {
        metadata: { "x-user": `${n}` },
        onHeader: note("onHeader", n),
        onTrailer: note("onTrailer", n),
      };
      return user.run(n, () => callKind(work, KINDS[n % 4], { n }, options));
    }),
  );
  await expect.poll(() => seen.length).toBe(700);
  expect(seen.filter(({ right }) => !right)).toEqual([]);
});

describe.each([
  ["a server's status", async () => (await serveWork(refuse)).address, {}],
  ["a deadline", async () => (await serveWork((_, { signal }) => aborted(signal))).address, { timeoutMs: 30 }],
  ["no server", unusedAddress, {}],
  ["an aborted signal", unusedAddress, { signal: AbortSignal.abort() }],
])("an error from %s", (_, target, options) => {
  test("names its method, and its stack shows the caller's line", async () => {
    const work = workClient(await target());
    async function askForOne() {
      await work.one({}, options);
    }
    async function readAll() {
      for await (const _ of work.both([{}], options));
    }
    for (const [caller, name] of [
      [askForOne, "One"],
      [readAll, "Both"],
    ] as const) {
      const { method, stack } = await failure(caller());
      expect(method).toBe(`work.v1.WorkService/${name}`);
      expect(stack).toMatch(new RegExp(`${method}[^]*${caller.name} .*node-manners.test.ts:\\d+`));
    }
  });
});

/** Each gives one request, and then waits for ever. */
const SOURCES = {
  "a hand-written iterator": (onClose) => {
    let asked = 0;
    const next = () => (asked++ ? new Promise(() => {}) : Promise.resolve({ done: false, value: {} }));
    return {
      next,
      return: async () => onClose() ?? { done: true },
      [Symbol.asyncIterator]() {
        return this;
      },
    };
  },
  "a Node stream": (onClose) => {
    const stream = new Readable({ objectMode: true, read() {} }).on("close", onClose);
    stream.push({});
    return stream;
  },
  "a web stream": (onClose) => new ReadableStream({ start: (queue) => queue.enqueue({}), cancel: onClose }),
};

const callbacks = { progress: rpc.notify(2, Item) };
const Talk = defineService("talk.v1.TalkService", {
  up: rpc.clientStream(Item, Item, { callbacks }),
  both: rpc.bidiStream(Item, Item, { callbacks }),
});

describe.each(Object.keys(SOURCES))("%s that is waiting is closed", (source) => {
  test.each([
    ["plain methods", Work],
    ["methods with callbacks", Talk],
  ])("however its call ends: %s", async (_, service: any) => {
    const up = async (requests, call) => {
      await requests[Symbol.asyncIterator]().next();
      const end = call.metadata.get("x-end");
      return end === "answer" ? {} : end === "fail" ? refuse() : aborted(call.signal);
    };
    async function* both(requests, call) {
      yield await up(requests, call);
    }
    const client: any = createClient(
      service,
      channelTo(await newServer().add(service, { up, both }).listen("127.0.0.1:0")),
    );
    const endings = {
      answer: { metadata: { "x-end": "answer" } },
      failure: { metadata: { "x-end": "fail" } },
      deadline: { timeoutMs: 50 },
      "abort before the start": { signal: AbortSignal.abort() },
    };
    const open = new Set<string>();
    for (const [ending, options] of Object.entries(endings)) {
      for (const kind of ["up", "both"]) {
        const name = `${kind}, ${ending}`;
        open.add(name);
        const result = client[kind](
          SOURCES[source](() => void open.delete(name)),
          options,
        );
        await (kind === "up" ? result : collect(result)).catch(() => {});
      }
    }
    await expect.poll(() => [...open], { timeout: 1000 }).toEqual([]);
  });

  test("when an interceptor turns its call down", async () => {
    const closed = vi.fn();
    await failure(workClient(await unusedAddress(), { interceptors: [refuse] }).up(SOURCES[source](closed)));
    await expect.poll(() => closed, { timeout: 1000 }).toHaveBeenCalledOnce();
  });
});

test("a request iterator is closed in its own call's async context", async () => {
  const user = new AsyncLocalStorage<string>();
  const work = workClient((await serveWork(refuse)).address);
  const [controller, closedBy] = [new AbortController(), gate<string>()];
  const requests = SOURCES["a hand-written iterator"](() => closedBy.open(user.getStore()));
  const call = user.run("owner", () => failure(work.up(requests as never, { signal: controller.signal })));
  user.run("other", () => controller.abort());
  expect([await closedBy.opened, (await call).code]).toEqual(["owner", Status.CANCELLED]);
});

test("a store that a handler enters stays with its call, even where another waits for its place", async () => {
  const user = new AsyncLocalStorage<number>();
  const { address } = await serveWork(
    async ({ n }) => {
      if (n) user.enterWith(n);
      await sleep(2);
      return { n: user.getStore() };
    },
    { limits: { maxCalls: 2 } },
  );
  const work = workClient(address);
  const users = [1, 0, 2, 0, 0, 3, 0];
  for (const n of users) expect((await work.one({ n })).n).toBe(n);
  expect((await Promise.all(users.map((n) => work.one({ n })))).map(({ n }) => n)).toEqual(users);
});

test("thousands of calls share one signal without a warning, and all end with it", async () => {
  const warn = vi.spyOn(process, "emitWarning");
  const channel = channelTo(await unusedAddress(), { waitForReady: true });
  const work = createClient(Work, channel);
  const controller = new AbortController();
  const { signal } = controller;
  const calls = range(2000).map((n) => failure(callKind(work, KINDS[n % 4], {}, { signal })));
  calls.push(...range(50).map(() => failure(channel.ready({ signal }))));
  await new Promise(setImmediate);
  controller.abort();
  expect(new Set((await Promise.all(calls)).map(({ code }) => code))).toEqual(new Set([Status.CANCELLED]));
  expect([warn.mock.calls, getEventListeners(signal, "abort")]).toEqual([[], []]);
});

test.each([3_600_000, -3_600_000])("a jump of %i ms in the wall clock upsets no backoff or deadline", async (jump) => {
  const now = Date.now;
  let attempts = 0;
  const { address } = await serveEcho({
    echo({ message }, { signal }) {
      if (message) return aborted(signal);
      if (++attempts > 2) return {};
      if (attempts === 1) setTimeout(() => vi.spyOn(Date, "now").mockImplementation(() => now() + jump), 10);
      throw new RpcError(Status.UNAVAILABLE, "not now");
    },
  });
  const proxy = await faultyProxy(address);
  const echo = echoClient(proxy.address, { timeoutMs: 5000 });
  await echo.echo({});
  expect([attempts, proxy.accepted]).toEqual([3, 1]);
  proxy.reset();
  await echo.echo({});
  expect((await failure(echo.echo({ message: "wait" }, { timeoutMs: 50 }))).code).toBe(Status.DEADLINE_EXCEEDED);
});

test("a step of the wall clock changes neither a deadline that was received nor one that is passed on", async () => {
  const stepBy = adjustableClock();
  const leftMs = ({ deadline }) => deadline.getTime() - Date.now();
  const inner = echoClient((await serveEcho({ echo: (_, call) => ({ message: String(leftMs(call)) }) })).address);
  const { address } = await serveEcho({
    async echo(_, call) {
      stepBy(HOUR);
      await sleep(20);
      return { message: `${leftMs(call)} ${(await inner.echo({}, { parent: call })).message}` };
    },
  });
  const { message } = await echoClient(address).echo({}, { timeoutMs: 20_000 });
  expect(message.split(" ").map((left) => Number(left) > 0 && Number(left) <= 20_000)).toEqual([true, true]);
});
