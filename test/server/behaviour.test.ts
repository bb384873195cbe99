import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { BadRequest, badRequest, createClient, ErrorInfo, type Interceptor, RpcError, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import {
  aborted,
  collect,
  type EchoHandlers,
  failure,
  gate,
  LINKS,
  newServer,
  plateau,
  range,
  recordingLogger,
} from "../support/toolkit.js";

/** One call of each kind, resolving to its messages. */
const KINDS = {
  unary: async (echo, options?) => [await echo.echo({ message: "a" }, options)],
  "server stream": (echo, options?) => collect(echo.echoRepeat({ message: "a" }, options)),
  "client stream": async (echo, options?) => [await echo.echoCollect([{ message: "a" }], options)],
  bidirectional: (echo, options?) => collect(echo.echoStream([{ message: "a" }], options)),
};

/** Handlers of all four kinds that read their input, run `body`, and answer once. */
function eachKind(body: (call) => unknown): EchoHandlers {
  const one = async (input, call) => {
    if (call.method.requestStream) await collect(input);
    await body(call);
    return {};
  };
  async function* stream(input, call) {
    yield await one(input, call);
  }
  return { echo: one, echoCollect: one, echoRepeat: stream, echoStream: stream };
}

describe.each(Object.keys(LINKS))("%s", (link) => {
  async function setUp(handlers: EchoHandlers, { server: serverOptions = {}, service = {}, channel = {} } = {}) {
    const logger = recordingLogger();
    const server = newServer({ logger, ...serverOptions }).add(EchoServiceDefinition, handlers, service);
    return {
      server,
      logs: logger.lines,
      echo: createClient(EchoServiceDefinition, await LINKS[link](server, channel)),
    };
  }

  describe.each(Object.entries(KINDS))("a %s call", (_, callOnce) => {
    test("carries metadata, headers and trailers, text and binary", async () => {
      const bytes = Uint8Array.of(0, 255, 44, 10);
      const { echo } = await setUp(
        eachKind(({ metadata, header, trailer }) => {
          header.set("x-who", metadata.get("X-Who"));
          for (const value of metadata.getAll("x-raw-bin")) trailer.append("x-raw-bin", value);
        }),
      );
      const seen: any = {};
      await callOnce(echo, {
        metadata: { "x-who": "me", "x-raw-bin": [bytes, bytes.subarray(1)] },
        onHeader: (header) => Object.assign(seen, { who: header.get("x-who") }),
        onTrailer: (trailer) => Object.assign(seen, { raw: trailer.getAll("x-raw-bin").map((each) => [...each]) }),
      });
      expect(seen).toEqual({
        who: "me",
        raw: [
          [0, 255, 44, 10],
          [255, 44, 10],
        ],
      });
    });

    test("fails with the handler's status, details and trailers", async () => {
      const { echo, logs } = await setUp(
        eachKind((call) => {
          call.trailer.set("x-a", "1");
          throw new RpcError(Status.NOT_FOUND, "100% gone: é/😀?\n", { metadata: { "x-b": "2" } }).withDetail(
            ErrorInfo,
            { reason: "GONE" },
          );
        }),
      );
      const error = await failure(callOnce(echo));
      expect(error).toMatchObject({ code: Status.NOT_FOUND, message: "100% gone: é/😀?\n" });
      expect([error.metadata.get("x-a"), error.metadata.get("x-b")]).toEqual(["1", "2"]);
      expect(error.findDetail(ErrorInfo).reason).toBe("GONE");
      expect(error.findDetail(BadRequest)).toBeUndefined();
      expect(logs).toEqual([]);
    });

    test("logs an unexpected exception and keeps its text from the caller", async () => {
      const { echo, logs } = await setUp(eachKind(() => Promise.reject(new Error("password=hunter2"))));
      expect(await failure(callOnce(echo))).toMatchObject({ code: Status.INTERNAL, message: "internal error" });
      expect(logs).toMatchObject([{ level: "error", err: { message: "password=hunter2" } }]);
    });

    test("gives the handler its deadline, and aborts its signal when that passes", async () => {
      const seen = gate<any>();
      const { echo } = await setUp(
        eachKind((call) => aborted(call.signal).catch((reason) => seen.open({ reason, call }))),
      );
      const before = Date.now();
      expect((await failure(callOnce(echo, { timeoutMs: 600 }))).code).toBe(Status.DEADLINE_EXCEEDED);
      const { reason, call } = await seen.opened;
      expect(reason.code).toBe(Status.DEADLINE_EXCEEDED);
      expect(call.deadline.getTime()).toBeGreaterThanOrEqual(before + 595);
    });

    test("aborts the handler's signal when the caller cancels", async () => {
      const controller = new AbortController();
      const seen = gate<RpcError>();
      const { echo, logs } = await setUp(
        eachKind(async ({ signal }) => {
          signal.addEventListener("abort", () => seen.open(signal.reason));
          controller.abort();
          await sleep(60_000, undefined, { signal });
        }),
      );
      expect((await failure(callOnce(echo, { signal: controller.signal }))).code).toBe(Status.CANCELLED);
      expect((await seen.opened).code).toBe(Status.CANCELLED);
      expect(logs).toEqual([]);
    });

    test("never aborts the signal of a call that succeeded", async () => {
      let signal: AbortSignal;
      const { echo, server } = await setUp(eachKind((call) => ({ signal } = call)));
      await callOnce(echo);
      await server.close();
      expect(signal.aborted).toBe(false);
    });

    test("runs interceptors from the client's outermost to the method's own, around the whole call", async () => {
      const steps = [];
      const step =
        (name): Interceptor =>
        async (call, next) => {
          steps.push(`${name} in`);
          call.onRequest(() => steps.push(`${name} request`));
          call.onResponse(() => steps.push(`${name} response`));
          await next();
          steps.push(`${name} out`);
        };
      const own = (name) => ({ interceptors: [step(name)] });
      const methods = Object.entries(EchoServiceDefinition.methods);
      const { echo } = await setUp(
        eachKind(() => {}),
        {
          server: own("s1"),
          service: { ...own("s2"), methods: Object.fromEntries(methods.map(([key]) => [key, own("s3")])) },
          channel: {
            ...own("c1"),
            policies: {
              "echo.v1.EchoService": own("c2"),
              ...Object.fromEntries(methods.map(([, { name }]) => [`echo.v1.EchoService/${name}`, own("c3")])),
            },
          },
        },
      );
      await callOnce(echo);
      const order = (event) =>
        steps
          .filter((each) => each.endsWith(event))
          .map((each) => each.slice(0, 2))
          .join(" ");
      expect([order("in"), order("request")]).toEqual(Array(2).fill("c1 c2 c3 s1 s2 s3"));
      expect([order("response"), order("out")]).toEqual(Array(2).fill("s3 s2 s1 c3 c2 c1"));
      expect(steps.indexOf("s3 out")).toBeGreaterThan(steps.indexOf("s1 response"));
    });

    test("lets an interceptor refuse it before the handler runs", async () => {
      let ran = false;
      const refuse = () => Promise.reject(new RpcError(Status.PERMISSION_DENIED, "no"));
      const { echo } = await setUp(
        eachKind(() => (ran = true)),
        { server: { interceptors: [refuse] } },
      );
      expect((await failure(callOnce(echo))).code).toBe(Status.PERMISSION_DENIED);
      expect(ran).toBe(false);
    });

    test("is UNIMPLEMENTED without a handler", async () => {
      const { echo } = await setUp({});
      expect(await failure(callOnce(echo))).toMatchObject({
        code: Status.UNIMPLEMENTED,
        message: expect.stringMatching(/not implemented/),
      });
    });

    test("finishes during a drain", async () => {
      const { echo, server } = await setUp(
        eachKind(async () => {
          void server.close();
          await sleep(200);
        }),
      );
      expect(await callOnce(echo)).toHaveLength(1);
    });
  });

  test("a conversation goes back and forth, one message at a time", async () => {
    const { echo } = await setUp({
      async *echoStream(requests) {
        for await (const { message } of requests) yield { message: `${message}!` };
      },
    });
    let turn = gate<string>();
    async function* requests() {
      let message = "a";
      for (const _ of range(3)) {
        yield { message };
        message = await turn.opened;
        turn = gate();
      }
    }
    const heard = [];
    for await (const { message } of echo.echoStream(requests())) turn.open(heard[heard.push(message) - 1]);
    expect(heard).toEqual(["a!", "a!!", "a!!!"]);
  });

  test("long streams arrive whole and in order, in both directions", async () => {
    const { echo } = await setUp({ echoStream: (requests) => requests });
    const sent = range(20_000).map((index) => ({
      message: String(index),
      payload: new Uint8Array(index % 5000 ? 0 : 300_000),
    }));
    const got = await collect(echo.echoStream(sent));
    const outline = ({ message, payload }) => `${message}:${payload.length}`;
    expect(got.map(outline).join()).toBe(sent.map(outline).join());
  });

  test("a slow reader gets every message that was sent before an error", async () => {
    const sent = gate();
    const { echo } = await setUp({
      *echoRepeat(_, call) {
        call.onEnd(() => sent.open());
        for (const index of range(100)) yield { index };
        throw new RpcError(Status.DATA_LOSS, "after 100");
      },
    });
    const got = [];
    const reading = (async () => {
      for await (const { index } of echo.echoRepeat({}))
        if (got.push(index) === 1) await sent.opened.then(() => sleep(50));
    })();
    expect(await failure(reading)).toMatchObject({ code: Status.DATA_LOSS, message: "after 100" });
    expect(got).toEqual(range(100));
  });

  test("a reader that stalls pauses the handler, and leaving ends it", async () => {
    let produced = 0;
    const ended = gate();
    const { echo } = await setUp({
      *echoRepeat() {
        try {
          for (; produced < 5000; produced++) yield { message: "x".repeat(16_384) };
        } finally {
          ended.open();
        }
      },
    });
    for await (const _ of echo.echoRepeat({})) {
      expect(await plateau(() => produced)).toBeLessThan(300);
      break;
    }
    await ended.opened;
    expect(produced).toBeLessThan(300);
  });

  test("a handler that stalls pauses the caller's producer", async () => {
    let produced = 0;
    const resume = gate();
    const { echo } = await setUp({
      async echoCollect(requests) {
        await resume.opened;
        return { count: BigInt((await collect(requests)).length) };
      },
    });
    function* requests() {
      for (; produced < 1500; produced++) yield { payload: new Uint8Array(16_384) };
    }
    const result = echo.echoCollect(requests());
    expect(await plateau(() => produced)).toBeLessThan(300);
    resume.open();
    expect((await result).count).toBe(1500n);
  });

  test.each(["the signal aborts", "the producer throws"])("an upload never looks complete when %s", async (how) => {
    const outcomes = [];
    let received = gate();
    const { echo } = await setUp({
      async echoCollect(requests) {
        try {
          for await (const _ of requests) received.open();
          outcomes.push("complete");
        } catch (error) {
          outcomes.push(Status[error.code]);
        }
        return {};
      },
    });
    for (const _ of range(20)) {
      const controller = new AbortController();
      received = gate();
      async function* requests() {
        yield {};
        await received.opened;
        if (how === "the producer throws") throw new Error("disk");
        controller.abort();
      }
      await expect(echo.echoCollect(requests(), { signal: controller.signal })).rejects.toThrow(/disk|cancelled/);
    }
    await expect.poll(() => outcomes).toEqual(Array(20).fill("CANCELLED"));
  });

  test("a handler that answers early stops the caller's producer", async () => {
    const { echo } = await setUp({ echoCollect: () => ({ count: 7n }) });
    const stopped = gate();
    function* requests() {
      try {
        for (;;) yield { payload: new Uint8Array(50_000) };
      } finally {
        stopped.open();
      }
    }
    expect((await echo.echoCollect(requests())).count).toBe(7n);
    await stopped.opened;
  });

  test("leaving a quiet stream cancels it even while a read is pending", async () => {
    const begun = gate<AbortSignal>();
    const { echo } = await setUp({
      async *echoRepeat(_, { signal }) {
        begun.open(signal);
        await aborted(signal);
      },
    });
    const stream = echo.echoRepeat({});
    const pending = stream.next();
    const signal = await begun.opened;
    await stream.return();
    expect((await pending).done).toBe(true);
    await expect.poll(() => signal.aborted).toBe(true);
  });

  test("64-bit integers survive above 2^53", async () => {
    const { echo } = await setUp({ echoCollect: () => ({ bytes: 2n ** 64n - 1n }) });
    expect((await echo.echoCollect([])).bytes).toBe(2n ** 64n - 1n);
  });

  test("hooks can replace messages, and an interceptor can map exceptions", async () => {
    const interceptor: Interceptor = async (call, next) => {
      call.onRequest((request: any) => ({ ...request, message: request.message.trim() }));
      await next().catch((error) => Promise.reject(new RpcError(Status.OUT_OF_RANGE, error.message)));
    };
    const { echo } = await setUp(
      { echo: ({ message }) => (message ? { message } : Promise.reject(new RangeError("empty"))) },
      { server: { interceptors: [interceptor] } },
    );
    expect((await echo.echo({ message: " a " })).message).toBe("a");
    expect(await failure(echo.echo({ message: " " }))).toMatchObject({ code: Status.OUT_OF_RANGE, message: "empty" });
  });

  test("an interceptor that forgets next() is an error on either side, not a hang", async () => {
    const forgetful = { interceptors: [async () => {}] };
    for (const options of [{ server: forgetful }, { channel: forgetful }]) {
      const { echo } = await setUp({ echo: () => ({}) }, options);
      expect((await failure(echo.echo({}))).code).toBe(Status.INTERNAL);
    }
  });

  test("exposeErrors shows an exception's text", async () => {
    const { echo } = await setUp(
      eachKind(() => JSON.parse("{")),
      { server: { exposeErrors: true } },
    );
    expect((await failure(echo.echo({}))).message).toMatch(/JSON/);
  });

  test.each([
    ["null", null],
    ["an object with no prototype", Object.create(null)],
    ["an RpcError with code OK", new RpcError(Status.OK, "fine")],
  ])("throwing %s is INTERNAL", async (_, thrown) => {
    const { echo } = await setUp({ echo: () => Promise.reject(thrown) }, { server: { exposeErrors: true } });
    expect((await failure(echo.echo({}))).code).toBe(Status.INTERNAL);
  });

  test("status text that is malformed or huge still arrives", async () => {
    const { echo } = await setUp({
      echo: ({ message }) =>
        Promise.reject(new RpcError(Status.ABORTED, message ? "é".repeat(100_000) : "half \ud83d")),
    });
    expect(await failure(echo.echo({}))).toMatchObject({ code: Status.ABORTED, message: "half \ufffd" });
    expect((await failure(echo.echo({ message: "huge" }))).message).toMatch(/^é{300,400}\.\.\.$/);
  });

  test("an oversized detail is left out and the status kept", async () => {
    const error = badRequest([{ field: "a", description: "is wrong" }]).withDetail(ErrorInfo, {
      reason: "x".repeat(100_000),
    });
    const { echo } = await setUp({ echo: () => Promise.reject(error) });
    expect((await failure(echo.echo({}))).details.map(({ type }) => type)).toEqual(["google.rpc.BadRequest"]);
  });

  test("trailers cannot forge the status, break HTTP/2 or hang the caller", async () => {
    const { echo } = await setUp({
      echo({ message }, { trailer }) {
        trailer
          .set("grpc-status", "5")
          .set("connection", "close")
          .append("etag", "a")
          .append("etag", "b")
          .set("x-big", message);
        return {};
      },
    });
    let etags: string;
    await echo.echo({}, { onTrailer: (trailer) => (etags = trailer.getAll("etag").join(", ")) });
    expect(etags).toBe("a, b");
    expect((await failure(echo.echo({ message: "x".repeat(100_000) }))).code).toBe(Status.INTERNAL);
  });

  test("a message that cannot be encoded fails its call only", async () => {
    const { echo } = await setUp({ echoRepeat: () => [{ index: -1 }], echo: () => ({}) });
    expect((await failure(echo.echoRepeat({}))).code).toBe(Status.INTERNAL);
    expect((await failure(echo.echoRepeat({ count: 1.5 }))).message).toMatch(/request could not be encoded/);
    await echo.echo({});
  });

  test("a message over 4 MiB is refused in either direction", async () => {
    const big = new Uint8Array(4 * 1024 * 1024 + 1);
    const { echo } = await setUp({ echo: ({ message }) => ({ payload: message ? big : undefined }) });
    expect((await failure(echo.echo({ payload: big }))).code).toBe(Status.RESOURCE_EXHAUSTED);
    expect((await failure(echo.echo({ message: "big" }))).code).toBe(Status.RESOURCE_EXHAUSTED);
    await echo.echo({ payload: big.subarray(100) });
  });

  test("a child call's status is not passed on as the server's own", async () => {
    const inner = await setUp(
      { echo: ({ message }) => Promise.reject(new RpcError(Number(message), "secret")) },
      { channel: { retry: false } },
    );
    const { echo } = await setUp({ echo: (request) => inner.echo.echo(request) }, { channel: { retry: false } });
    const relayed = (code) => failure(echo.echo({ message: String(code) }));
    expect(await relayed(Status.UNAUTHENTICATED)).toMatchObject({ code: Status.INTERNAL, message: "internal error" });
    expect(await relayed(Status.UNAVAILABLE)).toMatchObject({
      code: Status.UNAVAILABLE,
      message: expect.not.stringContaining("secret"),
    });
  });

  test("a drain ends marked calls at once, and the rest at its timeout", async () => {
    const { echo, server } = await setUp(
      {
        async *echoRepeat({ message }, call) {
          if (message === "watch") call.endOnDrain();
          yield {};
          await aborted(call.signal);
        },
      },
      { server: { drainTimeoutMs: 700 } },
    );
    const streams = ["stubborn", "watch"].map((message) => echo.echoRepeat({ message }));
    for (const stream of streams) await stream.next();
    const ends = [];
    const endings = streams.map(async (stream, index) => ends.push([index, (await failure(stream)).message]));
    await Promise.all([server.close(), ...endings]);
    expect(ends).toEqual([
      [1, "the server is shutting down"],
      [0, "the server is shutting down"],
    ]);
  });
});
