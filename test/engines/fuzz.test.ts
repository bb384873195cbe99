import { Duplex } from "node:stream";
import { setImmediate as nextTurn } from "node:timers/promises";
import { gzipSync } from "node:zlib";
import fc from "fast-check";
import { expect, test } from "vitest";
import { EchoRequest, EchoServiceDefinition, HeartbeatServiceDefinition } from "wirebeat/contracts";
import { createSocketEngine } from "../../src/server/engines/socket/engine.js";
import { stateOf } from "../../src/server/server.js";
import { createHeartbeatEngine } from "../../src/service/heartbeat-port/engine.js";
import {
  CONTINUATION,
  DATA,
  END_HEADERS,
  END_STREAM,
  frameLog,
  GOAWAY,
  HEADERS,
  h2frame,
  headerEncoder,
  PADDED,
  PING,
  PREFACE,
  requestFields,
  SETTINGS,
  WINDOW_UPDATE,
  words,
} from "../support/frames.js";
import { frame } from "../support/raw-client.js";
import { newServer, recordingLogger } from "../support/toolkit.js";

// A real socket would join the pieces again, so here the engines are fed through a stream that keeps them apart.
// For a longer run: FUZZ_RUNS=200000 FUZZ_SEED=1 npx vitest run --project unit test/engines/fuzz
const RUNS = { numRuns: Number(process.env.FUZZ_RUNS ?? 1500), seed: Number(process.env.FUZZ_SEED ?? 8) };
const TIMEOUT_MS = Math.max(RUNS.numRuns * 20, 60_000);

function harness() {
  const logger = recordingLogger();
  let calls = [];
  const server = newServer({ logger, limits: { maxBusyMs: Infinity } })
    .add(EchoServiceDefinition, {
      echo(request, { metadata }) {
        calls.push([request.message, [...metadata]]);
        return request;
      },
      echoStream: (requests) => requests,
    })
    .add(HeartbeatServiceDefinition, { beat: ({ deviceId }) => calls.push(deviceId) && {} });
  const { dispatch, budget, compressors, limits } = stateOf(server, "test");
  const engines = {
    socket: createSocketEngine({ dispatcher: dispatch, logger, compressors, maxStreamsPerConnection: 100 }),
    heartbeat: createHeartbeatEngine(dispatch, { logger, limits }),
  };

  async function feed(engine: keyof typeof engines, bytes: Buffer, cuts: number[] = []) {
    const written = [];
    const socket: any = new Duplex({
      read() {},
      write: (chunk, _, done) => written.push(Buffer.from(chunk)) && done(),
    });
    socket.setNoDelay = () => socket;
    const peer = {
      address: "test",
      host: "test",
      certificate: undefined,
      running: 0,
      begun: 0,
      account: budget.open(),
    };
    calls = [];
    engines[engine].accept(socket, peer);
    const ends = [...cuts.map((cut) => cut % bytes.length).sort((a, b) => a - b), bytes.length];
    for (const [index, end] of ends.entries()) {
      if (!socket.destroyed) socket.push(bytes.subarray(ends[index - 1] ?? 0, end));
      await nextTurn();
    }
    for (let turn = 0; turn < 4; turn++) await nextTurn();
    socket.destroy();
    await nextTurn();
    expect([
      peer.running,
      dispatch.admission.calls,
      budget.held,
      logger.lines.filter(({ level }) => level === "error"),
    ]).toEqual([0, 0, 0, []]);
    return { calls, output: Buffer.concat(written) };
  }
  return feed;
}

function conversation(last: string) {
  const encode = headerEncoder();
  const message = (text) => EchoRequest.encode(EchoRequest.create({ message: text })).finish();
  const first = encode(requestFields("Echo", { "x-a": "one", "x-b-bin": "AAEC", "grpc-timeout": "1H" }));
  const long = frame(message("y".repeat(20_000)));
  return Buffer.concat([
    PREFACE,
    h2frame(SETTINGS, 0, 0, Buffer.from("000100000200000400100000", "hex")),
    h2frame(HEADERS, PADDED, 1, Buffer.concat([Buffer.of(3), first.subarray(0, 20), Buffer.alloc(3)])),
    h2frame(CONTINUATION, END_HEADERS, 1, first.subarray(20)),
    h2frame(HEADERS, END_HEADERS, 3, encode(requestFields("Echo", { "x-a": "one", "grpc-encoding": "gzip" }))),
    h2frame(DATA, PADDED, 1, Buffer.concat([Buffer.of(2), frame(message("first")), Buffer.alloc(2)])),
    h2frame(PING, 0, 0, words(1, 2)),
    h2frame(DATA, END_STREAM, 1),
    h2frame(DATA, END_STREAM, 3, frame(gzipSync(message("second")), true)),
    h2frame(WINDOW_UPDATE, 0, 0, words(100_000)),
    h2frame(HEADERS, END_HEADERS, 5, encode(requestFields(last))),
    ...(last === "Echo"
      ? [h2frame(DATA, 0, 5, long.subarray(0, 16_384)), h2frame(DATA, END_STREAM, 5, long.subarray(16_384))]
      : [h2frame(DATA, 0, 5, frame(message("a")))]),
  ]);
}

const BEATS = Buffer.from(
  [
    "PUT / HTTP/1.1\r\nHost: x\r\nDevice-Id: a\r\n\r\n",
    "PUT /?x HTTP/1.1\r\ndevice-id:b \r\nContent-Length: 4\r\nExpect: 100-continue\r\n\r\nPUT ",
    "\r\nPUT / HTTP/1.0\nDEVICE-ID: à\nConnection: Keep-Alive\n\n",
    "PUT / HTTP/1.1\r\nDevice-Id: d\r\nTransfer-Encoding: chunked\r\n\r\n2;x\r\nhi\r\n0\r\nA: b\r\n\r\n",
  ].join(""),
);

const someCuts = fc.array(fc.oneof(fc.nat(400), fc.nat(30_000)), { maxLength: 40, size: "max" });

test(
  "however the bytes are split, HTTP/2 gives the same calls and answers",
  async () => {
    const [feed, bytes] = [harness(), conversation("Echo")];
    const outcome = async (cuts) => {
      const { calls, output } = await feed("socket", bytes, cuts);
      const log = frameLog();
      log.add(output);
      return { calls: calls.sort(), answers: [1, 3, 5].map((id) => [log.status(id), log.body(id).toString("hex")]) };
    };
    const whole = await outcome([]);
    expect(whole.calls.map(([message]) => message.slice(0, 6))).toEqual(["first", "second", "yyyyyy"]);
    expect(await outcome([...Array(500).keys()])).toEqual(whole);
    await fc.assert(
      fc.asyncProperty(someCuts, async (cuts) => {
        expect(await outcome(cuts)).toEqual(whole);
      }),
      { ...RUNS, numRuns: RUNS.numRuns / 10 },
    );
  },
  TIMEOUT_MS,
);

test(
  "however the bytes are split, the heartbeat port gives the same beats",
  async () => {
    const feed = harness();
    const check = async (cuts) => {
      const { calls, output } = await feed("heartbeat", BEATS, cuts);
      expect([
        calls,
        output
          .toString()
          .match(/(?<=HTTP\/1.1 )\d+/g)
          .join(),
      ]).toEqual([["a", "b", "à", "d"], "204,100,204,204,204"]);
    };
    await check([...BEATS.keys()]);
    await fc.assert(fc.asyncProperty(someCuts, check), { ...RUNS, numRuns: RUNS.numRuns / 10 });
  },
  TIMEOUT_MS,
);

const someDamage = fc.array(fc.tuple(fc.nat(), fc.nat(3), fc.uint8Array({ maxLength: 3 })), {
  minLength: 1,
  maxLength: 4,
});

function damage(bytes: Buffer, edits, from = 0) {
  return edits.reduce((current, [place, removed, added]) => {
    const at = from + (place % (current.length - from));
    // Mostly in place, since a shift makes nonsense of every frame after it.
    return Buffer.concat([current.subarray(0, at), added, current.subarray(at + (removed > 0 ? added.length : 1))]);
  }, bytes);
}

test(
  "damaged or random frames end in a protocol error at worst, and leave no call behind",
  async () => {
    const [feed, bytes] = [harness(), conversation("EchoStream")];
    const aFrame = fc.tuple(
      fc.nat(10),
      fc.constantFrom(0, 1, 4, 5, 8, 0x24, 0xff),
      fc.nat(7),
      fc.uint8Array({ maxLength: 12 }),
    );
    const inputs = fc.oneof(
      someDamage.map((edits) => damage(bytes, edits, PREFACE.length)),
      fc.array(aFrame).map((frames) => Buffer.concat([bytes, ...frames.map((parts) => h2frame(...parts))])),
    );
    const codes = new Set();
    const property = fc.asyncProperty(inputs, fc.array(fc.nat(), { maxLength: 2 }), async (input, cuts) => {
      const log = frameLog();
      log.add((await feed("socket", input, cuts)).output);
      codes.add(log.on(GOAWAY)[0]?.code);
    });
    await fc.assert(property, RUNS);
    expect([...codes]).toEqual(expect.arrayContaining([undefined, 1, 6, 9]));
  },
  TIMEOUT_MS,
);

test(
  "damaged beats get a 4xx at worst",
  async () => {
    const feed = harness();
    const property = fc.asyncProperty(someDamage, async (edits) => {
      const { output } = await feed("heartbeat", damage(BEATS, edits));
      expect(output.toString()).not.toMatch(/^HTTP\/1.1 (?!100|204|4\d\d)/m);
    });
    await fc.assert(property, RUNS);
  },
  TIMEOUT_MS,
);
