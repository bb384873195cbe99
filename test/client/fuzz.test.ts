import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { ClientSession } from "../../src/client/socket/session.js";
import { Budget } from "../../src/wire/budget.js";
import { Compressors } from "../../src/wire/compression.js";
import {
  CONTINUATION,
  DATA,
  frameLog,
  GOAWAY,
  HEADERS,
  h2frame,
  PADDED,
  PING,
  PREFACE,
  SETTINGS,
  setting,
  WINDOW_UPDATE,
  words,
} from "../support/frames.js";
import { frame } from "../support/raw-client.js";
import {
  answer,
  dataFrames,
  GRPC,
  headerFrames,
  reset,
  scriptedServer,
  trailerFrames,
} from "../support/scripted-server.js";
import { failure, range } from "../support/toolkit.js";
import { callKind, KINDS, workClient } from "../support/work.js";

// For a longer run: FUZZ_RUNS=200000 FUZZ_SEED=1 npx vitest run --project unit test/client/fuzz
const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 500), seed: Number(process.env.FUZZ_SEED ?? 8) };
const TIMEOUT_MS = Math.max(RUNS.numRuns * 20, 60_000);
const INTERNAL_ERROR = 2;

const RESPONSES = Buffer.concat([
  setting(3, 100),
  headerFrames(1, { ...GRPC, "x-a": "one", "x-b-bin": "AAEC" }),
  h2frame(DATA, PADDED, 1, Buffer.concat([Buffer.of(2), frame(Buffer.from("\x08\x01")), Buffer.alloc(2)])),
  h2frame(PING, 0, 0, words(7, 7)),
  answer(
    3,
    frame(gzipSync("\x08\x02"), true),
    { "grpc-encoding": "gzip" },
    { "grpc-status": "5", "grpc-message": "a%20b" },
  ),
  h2frame(WINDOW_UPDATE, 0, 5, words(1000)),
  trailerFrames(1),
  reset(7, 7),
  answer(5, frame(Buffer.alloc(17_000))),
]);

/** A real socket would join the pieces again, so a session is fed through a stream that keeps them apart. */
async function feed(bytes: Buffer, cuts: number[] = []) {
  const written = [];
  const socket: any = new Duplex({ read() {}, write: (chunk, _, done) => written.push(Buffer.from(chunk)) && done() });
  socket.setNoDelay = () => socket;
  const [budget, nothing, address] = [new Budget(2 ** 28), () => {}, { host: "test", port: 1 }];
  let closings = 0;
  const session = new ClientSession(
    socket,
    { address, target: address } as never,
    { onReady: nothing, onFreeSlot: nothing, onDraining: nothing, onClosed: () => closings++ },
    { pathPrefix: "", maxMessageBytes: 100_000, compressors: new Compressors() } as never,
    budget.open(),
  );
  const outcomes = range(4).map((index) => {
    const outcome = { lengths: [], endings: [] };
    const stream = session.open(
      { path: "/a.B/C", metadata: undefined, expiresAt: Infinity, gzip: false },
      {
        onWritable: nothing,
        onHeader: (header) => header(),
        onReadable() {
          for (let message = stream.read(); message; message = stream.read()) outcome.lengths.push(message.length);
        },
        onStatus: ({ code }, ending) => outcome.endings.push(`${code} ${ending}`),
      },
    );
    stream.write(new Uint8Array(index === 2 ? 70_000 : 1));
    if (index < 2) stream.end();
    return outcome;
  });
  const ends = [...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
  for (const [index, end] of ends.entries()) {
    await nextTurn();
    socket.push(bytes.subarray(ends[index - 1] ?? 0, end));
  }
  await nextTurn();
  socket.destroy();
  await nextTurn();
  const log = frameLog();
  log.add(Buffer.concat(written).subarray(PREFACE.length));
  const code = log.on(GOAWAY)[0]?.code;
  expect([outcomes.map(({ endings }) => endings.length), closings, budget.held]).toEqual([[1, 1, 1, 1], 1, 0]);
  expect(code).not.toBe(INTERNAL_ERROR);
  return { outcomes, code };
}

const someFrames = fc
  .array(fc.tuple(fc.nat(10), fc.constantFrom(0, 1, 4, 5, 8, 0x24, 0xff), fc.nat(9), fc.uint8Array({ maxLength: 12 })))
  .map((frames) => Buffer.concat([RESPONSES.subarray(0, 15), ...frames.map((parts) => h2frame(...parts))]));
const someDamage = fc.array(fc.tuple(fc.nat(420), fc.nat(255)), { minLength: 1, maxLength: 4 }).map((edits) => {
  const bytes = Buffer.from(RESPONSES);
  for (const [at, value] of edits) bytes[at] = value;
  return bytes;
});

test(
  "however a server's bytes are split, they give the same responses",
  async () => {
    const check = async (cuts) => {
      expect((await feed(RESPONSES, cuts)).outcomes).toEqual([
        { lengths: [2], endings: ["0 answered"] },
        { lengths: [2], endings: ["5 answered"] },
        { lengths: [17_000], endings: ["0 answered"] },
        { lengths: [], endings: ["14 unbegun"] },
      ]);
    };
    await check(range(500));
    const someCuts = fc.array(fc.oneof(fc.nat(400), fc.nat(30_000)), { maxLength: 40, size: "max" });
    await fc.assert(fc.asyncProperty(someCuts, check), { ...RUNS, numRuns: RUNS.numRuns / 10 });
  },
  TIMEOUT_MS,
);

test(
  "after damaged or random frames every stream has one status, and nothing stays held",
  async () => {
    const codes = new Set();
    const inputs = fc.oneof(someDamage, someFrames);
    const property = fc.asyncProperty(inputs, fc.array(fc.nat(400), { maxLength: 2 }), async (input, cuts) => {
      codes.add((await feed(input, cuts)).code);
    });
    await fc.assert(property, RUNS);
    expect([...codes]).toEqual(expect.arrayContaining([undefined, 1, 6, 9]));
  },
  TIMEOUT_MS,
);

test(
  "calls of every kind settle when a server sends such frames and hangs up",
  async () => {
    let bytes: Buffer;
    const { address } = await scriptedServer(({ id, socket }) => id === 7 && socket.end(bytes));
    const property = fc.asyncProperty(fc.oneof(someDamage, someFrames), async (input) => {
      bytes = input;
      const work = workClient(address, { healthService: false });
      // A call that is refused goes again, and nothing answers it then.
      const results = await Promise.allSettled(KINDS.map((kind) => callKind(work, kind, {}, { timeoutMs: 40 })));
      for (const result of results)
        expect(result.status === "fulfilled" || result.reason.name).toBeOneOf([true, "RpcError"]);
    });
    await fc.assert(property, { ...RUNS, numRuns: RUNS.numRuns / 25 });
  },
  TIMEOUT_MS,
);

test.each([
  ["PINGs", () => h2frame(PING, 0, 0, words(7, 7))],
  ["SETTINGS", () => h2frame(SETTINGS, 0, 0)],
  ["empty DATA frames", (id) => h2frame(DATA, 0, id)],
  ["resets of a closed stream", () => reset(1, 8)],
  ["empty CONTINUATIONs", (id, index) => h2frame(index ? CONTINUATION : HEADERS, 0, id)],
])("a flood of %s ends the connection, and the next call works", async (_, one) => {
  const { address, sockets } = await scriptedServer(({ id, index, send }) =>
    index ? send(answer(id)) : send(headerFrames(id, GRPC), ...range(10_000).map((at) => one(id, at))),
  );
  // Under grpc-js these bounds are node:http2's.
  const work = workClient(address, { engine: "socket" });
  const { code, message } = await failure(work.one({}));
  expect([code, message]).toEqual([Status.UNAVAILABLE, expect.stringMatching(/too (many|long)/)]);
  expect([(await work.one({})).n, sockets.length]).toEqual([0, 2]);
});

test("a server that ignores the window of a stream that is not being read loses that call", async () => {
  const messages = Buffer.concat(range(3000).map(() => frame(Buffer.from(`\x12\x7f${"x".repeat(127)}`.repeat(8)))));
  const { address, calls } = await scriptedServer(({ id, index, send }) =>
    index ? send(answer(id)) : send(headerFrames(id, GRPC), dataFrames(id, messages)),
  );
  const work = workClient(address, { engine: "socket" });
  const stream = work.down({});
  await stream.next();
  await work.one({});
  expect([(await failure(stream)).code, calls.length]).toEqual([Status.INTERNAL, 2]);
});
