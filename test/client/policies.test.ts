import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { connect, createChannels, createClient, RpcError, Status } from "wirebeat";
import { CustomerServiceDefinition, EchoServiceDefinition } from "wirebeat/contracts";
import { closedLater } from "../support/cleanup.js";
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

const quick = { initialBackoffMs: 1, maxBackoffMs: 1 };
const ECHO = "echo.v1.EchoService";

/** A server whose every method fails its first `failures` attempts. */
async function flaky(failures: number, error = new RpcError(Status.UNAVAILABLE, "not now")) {
  const attempts = [];
  const handler = (request) => {
    if (attempts.push({ request, at: performance.now() }) <= failures) throw error;
    return {};
  };
  const { server, address } = await serveEcho({
    echo: handler,
    echoRepeat: (request) => [handler(request)],
    echoCollect: handler,
  });
  server.add(CustomerServiceDefinition, { createCustomer: handler });
  return { address, attempts };
}

test.each([
  ["host", {}, /"host" is not an address/],
  [[], {}, /at least one target/],
  ["a:1", { timeout: 5 }, /no option "timeout"/],
  ["a:1", { timeoutMs: -1 }, /options.timeoutMs must be a number of at least 1, not -1/],
  ["a:1", { retry: { codes: ["UNAVAILABLE"] } }, /retry.codes\[0\] must be a Status/],
  ["a:1", { policies: { "a.B/C": { hedge: { maxAttempts: 1 } } } }, /policies\["a.B\/C"\].hedge.maxAttempts/],
  ["a:1", { policies: { "/a.B/C": {} } }, /package.Service\/Method/],
  ["a:1", { balancing: "random" }, /"round-robin" or "failover"/],
])("connect(%j, %j) throws at once", (targets, options, text) => {
  expect(() => connect(targets, options as any)).toThrow(text);
});

test("a policy that cannot apply to its method throws when the client is made", () => {
  const make = (method, policy) => () => echoClient("127.0.0.1:1", { policies: { [`${ECHO}/${method}`]: policy } });
  expect(make("Ecko", {})).toThrow(/names no method/);
  expect(make("EchoRepeat", { hedge: {} })).toThrow(/cannot be hedged/);
  expect(make("EchoRepeat", { retry: {} })).toThrow(/evenIfUnsafe/);
});

describe("deadlines", () => {
  test("unary calls have one by default, streams do not, and the narrowest setting wins", async () => {
    const left = (call) => ({
      message: call.deadline ? String(Math.round((call.deadline - Date.now()) / 10_000)) : "none",
    });
    const { address } = await serveEcho({ echo: (_, call) => left(call), echoRepeat: (_, call) => [left(call)] });
    const seen = async (options, callOptions?) => {
      const echo = echoClient(address, options);
      return `${(await echo.echo({}, callOptions)).message} ${(await collect(echo.echoRepeat({}, callOptions)))[0].message}`;
    };
    expect(await seen({})).toBe("3 none");
    expect(await seen({ timeoutMs: 10_000, policies: { [ECHO]: { timeoutMs: 50_000 } } })).toBe("5 none");
    expect(await seen({ policies: { [`${ECHO}/EchoRepeat`]: { timeoutMs: 70_000 } } })).toBe("3 7");
    expect(await seen({}, { timeoutMs: 90_000 })).toBe("9 9");
    expect(await seen({}, { timeoutMs: 40 * 86_400_000 })).toBe("none none");
  });

  test("one covers every attempt, and the credentials function too", async () => {
    const { address, attempts } = await flaky(Infinity);
    const retry = { maxAttempts: 100, initialBackoffMs: 100, backoffMultiplier: 1 };
    expect((await failure(echoClient(address, { retry, timeoutMs: 500 }).echo({}))).code).toBe(
      Status.DEADLINE_EXCEEDED,
    );
    expect(attempts.length).toBeLessThan(9);
    const stuck = echoClient(address, { credentials: () => new Promise(() => {}), timeoutMs: 50 });
    expect((await failure(stuck.echo({}))).code).toBe(Status.DEADLINE_EXCEEDED);
  });

  test.each(["parent", "propagate"])(
    "a handler's deadline and cancellation reach its child call by %s",
    async (how) => {
      const child = gate<any>();
      const inner = echoClient(
        (
          await serveEcho({
            echo: (_, call) => {
              child.open(call);
              return aborted(call.signal);
            },
          })
        ).address,
      );
      const outer = await serveEcho(
        { echo: async (_, call) => inner.echo(await sleep(1, {}), how === "parent" ? { parent: call } : {}) },
        { propagate: how === "propagate" },
      );
      const controller = new AbortController();
      const result = failure(echoClient(outer.address).echo({}, { timeoutMs: 9000, signal: controller.signal }));
      const call = await child.opened;
      expect(call.deadline - Date.now()).toBeLessThan(9100);
      controller.abort();
      expect((await result).code).toBe(Status.CANCELLED);
      await expect.poll(() => call.signal.reason?.code).toBe(Status.CANCELLED);
    },
  );
});

describe("retries", () => {
  test("back off, and may pass grpc-js's cap of five attempts", async () => {
    const { address, attempts } = await flaky(6);
    await echoClient(address, { retry: { maxAttempts: 7, initialBackoffMs: 5 } }).echo({});
    expect(attempts).toHaveLength(7);
    expect(attempts[6].at - attempts[5].at).toBeGreaterThan(5 * 32 * 0.75);
  });

  test("a write keeps one request id across its attempts, and gets a new one for the next call", async () => {
    const { address, attempts } = await flaky(2);
    const customers = createClient(CustomerServiceDefinition, channelTo(address, { retry: quick }));
    const request = Object.freeze({});
    for (const each of [request, request, { requestId: "mine" }]) await customers.createCustomer(each);
    const ids = attempts.map(({ request }) => request.requestId);
    expect(ids).toEqual([ids[0], ids[0], ids[0], expect.stringMatching(/^[\w-]{36}$/), "mine"]);
    expect(ids[3]).not.toBe(ids[0]);
  });

  test("what is not safe is tried once, unless the caller accepts the risk", async () => {
    const { address, attempts } = await flaky(3);
    await failure(echoClient(address).echoRepeat({}));
    const bold = echoClient(address, { retry: { ...quick, evenIfUnsafe: true } });
    await failure(bold.echoCollect([]));
    expect(attempts).toHaveLength(2);
    expect(await collect(bold.echoRepeat({}))).toHaveLength(1);
  });

  test("other codes are not retried, and a server's pushback is obeyed", async () => {
    const tries = async (error) => {
      const { address, attempts } = await flaky(1, error);
      await echoClient(address, { retry: quick })
        .echo({})
        .catch(() => {});
      return attempts;
    };
    expect(await tries(new RpcError(Status.ABORTED, ""))).toHaveLength(1);
    expect(await tries(new RpcError(Status.UNAVAILABLE, "", { retryAfterMs: -1 }))).toHaveLength(1);
    const [first, second] = await tries(new RpcError(Status.UNAVAILABLE, "", { retryAfterMs: 300 }));
    expect(second.at - first.at).toBeGreaterThan(290);
  });

  test("stop when the budget is spent, which is each channel's own", async () => {
    const { address, attempts } = await flaky(Infinity);
    for (const channel of [1, 2]) {
      const echo = echoClient(address, { retry: quick, retryBudget: { burst: 3 } });
      for (const _ of range(10)) await failure(echo.echo({}));
      expect(attempts).toHaveLength(12 * channel);
    }
  });

  test("a connection lost between a response and its status is retried", async () => {
    let calls = 0;
    const proxy = await faultyProxy((await serveEcho({ echo: () => ({ message: `answer ${++calls}` }) })).address);
    proxy.fromServer = (chunk) =>
      chunk.includes("answer 1") ? chunk.subarray(0, chunk.indexOf("answer 1") + 7) : chunk;
    expect((await echoClient(proxy.address).echo({})).message).toBe("answer 2");
  });

  test("a request of several megabytes is retried too", async () => {
    const { address, attempts } = await flaky(1);
    await echoClient(address, { retry: quick }).echo({ payload: new Uint8Array(3e6) });
    expect(attempts.map(({ request }) => request.payload.length)).toEqual([3e6, 3e6]);
  });
});

test("hedging takes the first answer and cancels the other attempt", async () => {
  const signals = [];
  const { address } = await serveEcho({
    echo: (_, { signal }) => (signals.push(signal) === 1 ? aborted(signal) : { message: "second" }),
  });
  expect((await echoClient(address, { hedge: { delayMs: 20 } }).echo({})).message).toBe("second");
  await expect.poll(() => signals.map((signal) => signal.aborted)).toEqual([true, false]);
});

test("with no server a call says why, and with waitForReady it waits for one", async () => {
  const address = await unusedAddress();
  const echo = echoClient(address, { retry: false });
  expect(await failure(echo.echo({}))).toMatchObject({
    code: Status.UNAVAILABLE,
    message: `no backend is usable: ${address} (connection refused)`,
  });
  expect((await failure(echo.echo({}, { waitForReady: true, timeoutMs: 50 }))).message).toMatch(
    /deadline exceeded.*connection refused/,
  );
  const waiting = echoClient(address, { retry: false, waitForReady: true }).echo({ message: "late" });
  await sleep(150);
  await serveEcho({ echo: (request) => request }, {}, address);
  expect((await waiting).message).toBe("late");
});

test("credentials are fetched for each call, and an interceptor can try again with fresh ones", async () => {
  const { address } = await serveEcho({
    echo(_, { metadata }) {
      if (metadata.get("authorization") === "Bearer t1") throw new RpcError(Status.UNAUTHENTICATED, "stale");
      return { message: metadata.getAll("authorization").join() };
    },
  });
  let minted = 0;
  const echo = echoClient(address, {
    credentials: async () => `t${++minted}`,
    interceptors: [(_, next) => next().catch(next)],
  });
  expect([(await echo.echo({})).message, (await echo.echo({})).message]).toEqual(["Bearer t2", "Bearer t3"]);
  const broken = echoClient(address, { credentials: () => Promise.reject(new Error("vault is sealed")) });
  expect(await failure(broken.echo({}))).toMatchObject({
    code: Status.UNAUTHENTICATED,
    message: "no credentials: vault is sealed",
  });
});

test("gzip shrinks the requests of the methods that ask for it", async () => {
  const { address } = await serveEcho({ echo: (request) => request, echoRepeat: () => [] });
  const proxy = await faultyProxy(address);
  const echo = echoClient(proxy.address, { policies: { [`${ECHO}/Echo`]: { compression: "gzip" } } });
  const message = "x".repeat(100_000);
  expect((await echo.echo({ message })).message).toBe(message);
  expect(proxy.bytesToServer).toBeLessThan(5000);
  await collect(echo.echoRepeat({ message }));
  expect(proxy.bytesToServer).toBeGreaterThan(100_000);
});

test("named channels are made once, share settings and close together", async () => {
  const server = newServer().add(EchoServiceDefinition, {
    echo: (_, call) => ({ message: call.metadata.get("authorization") }),
  });
  const targets = await server.listen("127.0.0.1:0");
  const channels = closedLater(
    createChannels({ plain: { targets }, own: { targets, credentials: () => "own" } }, { credentials: () => "shared" }),
  );
  const ask = (name) => createClient(EchoServiceDefinition, channels.get(name)).echo({});
  expect([(await ask("plain")).message, (await ask("own")).message]).toEqual(["Bearer shared", "Bearer own"]);
  expect(channels.get("own")).toBe(channels.get("own"));
  expect(() => ask("other")).toThrow(/there are plain, own/);
  await channels.close();
  expect(await failure(ask("plain"))).toMatchObject({ code: Status.CANCELLED, message: "the channel is closed" });
});
