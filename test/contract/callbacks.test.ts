import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createClient, defineService, ErrorInfo, field, message, RpcError, rpc, Status } from "wirebeat";
import { wirebeat } from "../support/processes.js";
import {
  aborted,
  collect,
  failure,
  gate,
  LINKS,
  newServer,
  plateau,
  range,
  recordingLogger,
} from "../support/toolkit.js";

const Count = message("Count", { n: field.int32(1), pad: field.bytes(2) });
const callbacks = {
  progress: rpc.notify(2, Count),
  double: rpc.ask(3, Count, Count),
  negate: rpc.ask(4, Count, Count),
};
const Jobs = defineService("jobs.v1.JobService", {
  one: rpc.unary(Count, Count, { callbacks }),
  down: rpc.serverStream(Count, Count, { callbacks }),
  up: rpc.clientStream(Count, Count, { callbacks }),
  both: rpc.bidiStream(Count, Count, { callbacks }),
});
const double = ({ n }) => ({ n: n * 2 });

describe.each(Object.keys(LINKS))("%s", (link) => {
  async function setUp(handlers) {
    const logger = recordingLogger();
    const jobs: any = createClient(Jobs, await LINKS[link](newServer({ logger }).add(Jobs, handlers)));
    return { jobs, logs: logger.lines };
  }

  test("progress arrives in order before the response, and questions overlap", async () => {
    const { jobs } = await setUp({
      async one({ n }, _, caller) {
        for (const step of range(3)) caller.progress({ n: step });
        const answers = await Promise.all([caller.double({ n }), caller.negate({ n: 1 }), caller.double({ n: 100 })]);
        return { n: answers.reduce((sum, each) => sum + each.n, 0) };
      },
    });
    const seen = [];
    const negated = gate();
    const functions = {
      progress: ({ n }) => seen.push(n),
      // Answers only after a later question has been.
      double: (question) => negated.opened.then(() => double(question)),
      negate: ({ n }) => {
        negated.open();
        return { n: -n };
      },
    };
    expect([(await jobs.one({ n: 5 }, { callbacks: functions })).n, seen]).toEqual([209, [0, 1, 2]]);
  });

  test("streams in either direction mix with questions", async () => {
    async function* both(requests, _, caller) {
      for await (const request of requests) yield await caller.double(request);
    }
    const { jobs } = await setUp({
      both,
      down: (request, call, caller) => both([request, request], call, caller),
      async up(requests, _, caller) {
        // Asked first, so that its answer is behind requests that nobody has read.
        const { n } = await caller.double({ n: 1 });
        return caller.double({ n: n + (await collect(requests)).length });
      },
    });
    const options = { callbacks: { double } };
    const many = range(300).map((n) => ({ n, pad: new Uint8Array(2000) }));
    expect((await collect<any>(jobs.both(many, options))).map(({ n }) => n)).toEqual(range(300).map((n) => n * 2));
    expect(await collect(jobs.down({ n: 2 }, options))).toMatchObject([{ n: 4 }, { n: 4 }]);
    expect((await jobs.up(many, options)).n).toBe(604);
  });

  test("a callback's RpcError reaches the handler, and any other loses its text", async () => {
    const { jobs, logs } = await setUp({
      async one(_, __, caller) {
        const error = await failure(caller.double({}));
        return caller.negate({ n: error.code + error.findDetail(ErrorInfo).reason.length });
      },
    });
    const refuse = () => Promise.reject(new RpcError(Status.ABORTED, "no").withDetail(ErrorInfo, { reason: "BUSY" }));
    expect((await jobs.one({}, { callbacks: { double: refuse, negate: (same) => same } })).n).toBe(14);
    const secret = new Error("secret");
    expect(
      await failure(jobs.one({}, { callbacks: { double: refuse, negate: () => Promise.reject(secret) } })),
    ).toMatchObject({
      code: Status.UNKNOWN,
      message: "the caller's callback failed",
      cause: secret,
    });
    expect((await failure(jobs.one({}, { callbacks: { double: refuse } }))).code).toBe(Status.UNIMPLEMENTED);
    expect(logs).toEqual([]);
  });

  test.each(["CANCELLED", "DEADLINE_EXCEEDED"])("an open question ends on both sides with %s", async (name) => {
    const [handlerSaw, callerSaw] = [gate<RpcError>(), gate<RpcError>()];
    const { jobs, logs } = await setUp({ one: (_, __, caller) => caller.double({}).catch(handlerSaw.open) });
    const controller = new AbortController();
    const wait = (_, { signal }) => {
      if (name === "CANCELLED") controller.abort();
      return aborted(signal).catch(callerSaw.open);
    };
    const error = await failure(
      jobs.one({}, { signal: controller.signal, timeoutMs: 700, callbacks: { double: wait } }),
    );
    expect([error, await handlerSaw.opened, await callerSaw.opened].map(({ code }) => Status[code])).toEqual([
      name,
      name,
      name,
    ]);
    expect(logs).toEqual([]);
  });

  test("a slow progress callback pauses the handler, and one that throws cancels the call", async () => {
    let sent = 0;
    const [resume, ended] = [gate(), gate<RpcError>()];
    const { jobs } = await setUp({
      async one(_, call, caller) {
        call.onEnd(ended.open);
        for (; sent < 100_000; sent++) await caller.progress({ pad: new Uint8Array(10_000) });
      },
    });
    const progress = () => resume.opened.then(() => Promise.reject(new Error("enough")));
    const outcome = jobs.one({}, { callbacks: { progress } }).catch((error) => error);
    expect(await plateau(() => sent)).toBeLessThan(1000);
    resume.open();
    expect([(await outcome).message, (await ended.opened).code]).toEqual(["enough", Status.CANCELLED]);
  });

  test("a deadline ends the call while a progress callback is still running", async () => {
    const { jobs } = await setUp({ one: (_, { signal }, caller) => caller.progress({}).then(() => aborted(signal)) });
    const signals = [];
    const progress = (_, { signal }) => new Promise(() => signals.push(signal));
    expect((await failure(jobs.one({}, { timeoutMs: 700, callbacks: { progress } }))).code).toBe(
      Status.DEADLINE_EXCEEDED,
    );
    expect(signals).toMatchObject([{ aborted: true }]);
  });

  test("a broken upload never looks complete", async () => {
    const outcome = gate<unknown>();
    const began = gate();
    const { jobs } = await setUp({
      up(requests) {
        began.open();
        return collect(requests).then(outcome.open, outcome.open);
      },
    });
    async function* broken() {
      yield {};
      await began.opened;
      throw new Error("disk");
    }
    await expect(jobs.up(broken())).rejects.toThrow("disk");
    expect(await outcome.opened).toMatchObject({ code: Status.CANCELLED });
  });

  test("a value is sent as it was when it was passed, in both directions", async () => {
    const { jobs } = await setUp({
      async one({ n }, _, caller) {
        const step = { n: 0, pad: new Uint8Array(1) };
        const answers = [1, 2, 3].map((n) => {
          step.n = step.pad[0] = n;
          caller.progress(step);
          return caller.double(step);
        });
        return { n, pad: Uint8Array.from(await Promise.all(answers), (answer: any) => answer.n) };
      },
    });
    const [request, answer, seen] = [{ n: 7 }, { n: 0 }, []];
    const progress = ({ n, pad }) => void seen.push(n, pad[0]);
    const result = jobs.one(request, {
      callbacks: { progress, double: (each) => Object.assign(answer, double(each)) },
    });
    request.n = 8;
    const { n, pad } = await result;
    expect([n, [...pad], seen]).toEqual([7, [2, 4, 6], [1, 1, 2, 2, 3, 3]]);
  });

  test("an instance of a class keeps its this, and what every object has is no callback", async () => {
    const asks = { constructor: rpc.ask(5, Count, Count), valueOf: rpc.ask(6, Count, Count) };
    const Odd = defineService("odd.v1.OddService", {
      one: rpc.unary(Count, Count, { callbacks: { ...callbacks, ...asks } }),
    });
    async function one(_, __, caller) {
      await caller.progress({ n: 3 });
      const codes = [(await failure(caller.constructor({}))).code, (await failure(caller.valueOf({}))).code];
      return { n: (await caller.double({ n: 2 })).n, pad: Uint8Array.from(codes) };
    }
    class Scale {
      #by = 0;
      progress({ n }) {
        this.#by = n;
      }
      double({ n }) {
        return { n: n * this.#by };
      }
    }
    const odd: any = createClient(Odd, await LINKS[link](newServer().add(Odd, { one })));
    const { n, pad } = await odd.one({}, { callbacks: new Scale() });
    expect([n, ...pad]).toEqual([6, Status.UNIMPLEMENTED, Status.UNIMPLEMENTED]);
  });

  test("a callback that cannot be sent ends the call and stops its handler", async () => {
    const stopped = gate<RpcError>();
    const { jobs, logs } = await setUp({
      one(_, { signal }, caller) {
        caller.progress({ n: "many" });
        return aborted(signal).catch(stopped.open);
      },
    });
    const error = await failure(jobs.one({}, { timeoutMs: 5000 }));
    expect([error.code, (await stopped.opened).code, logs.length]).toEqual([Status.INTERNAL, Status.INTERNAL, 1]);
  });

  test("notifications that nobody awaits are limited, and the handler hears of it", async () => {
    let reason: RpcError;
    const { jobs } = await setUp({
      one(_, { signal }, caller) {
        for (let n = 0; n < 50_000 && !signal.aborted; n++) caller.progress({ pad: new Uint8Array(200) });
        reason = signal.reason;
      },
    });
    expect([(await failure(jobs.one({}))).code, reason?.code]).toEqual(range(2).map(() => Status.RESOURCE_EXHAUSTED));
  });

  test("a read that its handler leaves pending is no unhandled rejection", async () => {
    const { jobs } = await setUp({ up: (requests) => void requests[Symbol.asyncIterator]().next() });
    expect((await jobs.up(new ReadableStream())).n).toBe(0);
  });

  test("a thousand questions stay open at once, each replaced as soon as it has its large answer", async () => {
    const { jobs } = await setUp({
      async one(_, __, caller) {
        const twice = async () => (await caller.double(await caller.double({ n: 1 }))).n;
        return { n: (await Promise.all(range(1000).map(twice))).reduce((sum, n) => sum + n) };
      },
    });
    const large = (question) => ({ ...double(question), pad: new Uint8Array(question.n === 1 ? 20_000 : 0) });
    expect((await jobs.one({}, { callbacks: { double: large } })).n).toBe(4000);
  });

  test("a factory makes handlers for each call and disposes of them after its last message", async () => {
    const events = [];
    const { jobs } = await setUp(async (call) => ({
      name: call.metadata.get("x-name"),
      async *down({ n }) {
        yield { n };
        await (n ? sleep(5) : aborted(call.signal));
        events.push(`${this.name} done`);
      },
      one: () => Promise.reject(new RpcError(Status.NOT_FOUND, "none")),
      async [Symbol.asyncDispose]() {
        events.push(`${this.name} disposed`);
      },
    }));
    await collect(jobs.down({ n: 1 }, { metadata: { "x-name": "a" } }));
    await failure(jobs.one({}, { metadata: { "x-name": "b" } }));
    await collect(jobs.down({ n: 0 }, { metadata: { "x-name": "c" } }), 1);
    await expect.poll(() => events).toEqual(["a done", "a disposed", "b disposed", "c disposed"]);
  });
});

test("to any other client it is a plain bidirectional stream", async () => {
  const one = async ({ n }, _, caller) => {
    await caller.progress({ n });
    return n > 1 ? caller.double({ n }) : { n };
  };
  const address = await newServer().add(Jobs, { one }).listen("127.0.0.1:0");
  const call = (json) => wirebeat(["call", address, "jobs.v1.JobService/One", json]);
  expect((await call('{"request":{"n":1}}')).stdout.replace(/\s/g, "")).toBe(
    '{"progress":{"n":1}}{"response":{"n":1}}',
  );
  expect((await call('{"request":{"n":2}}')).stderr).toContain("FAILED_PRECONDITION");
  expect((await call('{"double":{},"questionId":9}')).stderr).toContain("answers no open question");
});
