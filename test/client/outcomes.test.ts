import { createServer } from "node:http";
import { gzipSync } from "node:zlib";
import { describe, expect, test } from "vitest";
import { Status } from "wirebeat";
import { DATA, END_STREAM, h2frame } from "../support/frames.js";
import { faultyProxy } from "../support/proxy.js";
import { frame } from "../support/raw-client.js";
import { answer, GRPC, headerFrames, listening, reset, scriptedServer } from "../support/scripted-server.js";
import { CLIENT_ENGINE, failure, gate, range } from "../support/toolkit.js";
import { callKind, KINDS, serveWork, workClient } from "../support/work.js";

const EMPTY = frame(Buffer.alloc(0));
const answering = async (frames: (id: number) => Buffer, options?) =>
  workClient((await scriptedServer(({ id, send }) => send(frames(id)))).address, options);

describe("one call's trouble stays its own", () => {
  test.each(KINDS)("200 KB of request metadata: %s", async (kind) => {
    const [begun, release] = [gate(), gate<object>()];
    const proxy = await faultyProxy((await serveWork(() => begun.open() || release.opened)).address);
    const work = workClient(proxy.address);
    const neighbour = work.one({});
    await begun.opened;
    const error = await failure(callKind(work, kind, {}, { metadata: { "x-large": "x".repeat(200_000) } }));
    expect([error.code, error.message]).toEqual([Status.RESOURCE_EXHAUSTED, expect.stringMatching(/over the limit/)]);
    release.open({ n: 1 });
    expect([(await neighbour).n, proxy.accepted]).toEqual([1, 1]);
  });

  const many = Object.fromEntries(range(10).map((n) => [`x-${n}`, "x".repeat(8000)]));
  const huge = { "x-large": "x".repeat(200_000) };
  // Under grpc-js, the bounds on headers are those of node:http2.
  const socket = { engine: "socket" };
  test.each([
    ["80 KB of headers", (id) => answer(id, EMPTY, many), socket],
    ["80 KB of trailers", (id) => answer(id, EMPTY, {}, many), socket],
    ["a header of 200 KB", (id) => answer(id, EMPTY, huge), socket],
    ["a trailer of 200 KB", (id) => answer(id, EMPTY, {}, huge), socket],
    ["a message over the limit", (id) => answer(id, frame(Buffer.alloc(100_001))), {}],
    [
      "a message that unpacks to more",
      (id) => answer(id, frame(gzipSync(Buffer.alloc(200_000)), true), { "grpc-encoding": "gzip" }),
      {},
    ],
  ])("%s in a response", async (_, oversized, options) => {
    const { address, calls, sockets } = await scriptedServer(({ id, index, send }) => index && send(oversized(id)));
    const work = workClient(address, { maxMessageBytes: 100_000, ...options });
    const neighbour = work.one({}).catch((error) => error);
    await expect.poll(() => calls.length).toBe(1);
    for (const kind of KINDS) expect((await failure(callKind(work, kind))).code).toBe(Status.RESOURCE_EXHAUSTED);
    calls[0].send(answer(calls[0].id));
    expect([(await neighbour).n, sockets.length]).toEqual([0, 1]);
  });
});

describe("every outcome is true", () => {
  test.each([3, 8])("a stream that is cut %i bytes into a message and then says OK is INTERNAL", async (length) => {
    const body = Buffer.concat([EMPTY, frame(Buffer.alloc(10)).subarray(0, length)]);
    // grpc-js drops the part, and reports OK.
    const work = await answering((id) => answer(id, body), { engine: "socket" });
    const stream = work.down({});
    expect((await stream.next()).done).toBe(false);
    for (const call of [stream, work.one({})])
      expect(await failure(call)).toMatchObject({ code: Status.INTERNAL, message: expect.stringMatching(/middle/) });
  });

  test("a reset is CANCELLED before the deadline, and DEADLINE_EXCEEDED after it", async () => {
    const { address } = await scriptedServer(({ id, index, send }) => {
      send(reset(id, 8));
      // The reset is waiting to be read when the deadline passes.
      if (index > 0) Atomics.wait(new Int32Array(new SharedArrayBuffer(4)), 0, 0, 220);
    });
    const work = workClient(address);
    expect((await failure(work.one({}))).code).toBe(Status.CANCELLED);
    expect((await failure(work.one({}, { timeoutMs: 200 }))).code).toBe(Status.DEADLINE_EXCEEDED);
  });

  test.each([
    ["damaged gzip", { "grpc-encoding": "gzip" }, /decompress/],
    ["an unknown encoding", { "grpc-encoding": "snappy" }, CLIENT_ENGINE === "socket" ? /snappy/ : /decompress/],
    ["no encoding", {}, /compressed/],
  ])("a compressed response with %s is INTERNAL, with a reason", async (_, header, reason) => {
    const work = await answering((id) => answer(id, frame(Buffer.from("not packed"), true), header));
    for (const kind of KINDS) {
      const { code, message } = await failure(callKind(work, kind));
      expect([code, message]).toEqual([Status.INTERNAL, expect.stringMatching(reason)]);
    }
  });

  test.each([
    ["200", Status.UNKNOWN],
    ["401", Status.UNAUTHENTICATED],
    ["503", Status.UNAVAILABLE],
  ])("a login page with HTTP %s is named as not gRPC", async (status, code) => {
    const work = await answering((id) =>
      Buffer.concat([
        headerFrames(id, { ":status": status, "content-type": "text/html" }),
        h2frame(DATA, END_STREAM, id, Buffer.from("<html>Please sign in</html>")),
      ]),
    );
    for (const kind of KINDS) {
      const error = await failure(callKind(work, kind));
      expect([error.code, error.message]).toEqual([code, expect.stringMatching(/not gRPC.*text\/html/)]);
    }
  });

  test("an HTTP/1.1 server is named as not speaking gRPC", async () => {
    const error = await failure(workClient(await listening(createServer((_, reply) => reply.end()))).one({}));
    expect([error.code, error.message]).toEqual([Status.UNAVAILABLE, expect.stringMatching(/not speak gRPC/)]);
  });

  test("a response that ends without trailers is INTERNAL", async () => {
    const work = await answering((id) => Buffer.concat([headerFrames(id, GRPC), h2frame(DATA, END_STREAM, id, EMPTY)]));
    expect((await failure(work.one({}))).code).toBe(Status.INTERNAL);
  });

  test.each(["soon", "-1", "99"])("the grpc-status %j is UNKNOWN", async (text) => {
    const work = await answering((id) => answer(id, EMPTY, {}, { "grpc-status": text }));
    expect((await failure(work.one({}))).code).toBe(Status.UNKNOWN);
  });

  test("a whole response counts, though the server breaks the protocol straight after it", async () => {
    const work = await answering((id) => Buffer.concat([answer(id), h2frame(DATA, 0, 0)]), { engine: "socket" });
    expect((await work.one({}, { timeoutMs: 5000 })).n).toBe(0);
  });

  test("the messages before a failure are all delivered", async () => {
    const body = Buffer.concat(range(50).map(() => EMPTY));
    const work = await answering((id) => answer(id, body, {}, { "grpc-status": "10" }));
    let count = 0;
    const read = async () => {
      for await (const _ of work.down({})) count++;
    };
    expect([(await failure(read())).code, count]).toEqual([Status.ABORTED, 50]);
  });

  test("an answer that comes before the upload has ended is the call's outcome", async () => {
    const work = await answering((id) => Buffer.concat([answer(id), reset(id, 0)]));
    function* endless() {
      for (;;) yield { pad: new Uint8Array(1000) };
    }
    expect((await work.up(endless())).n).toBe(0);
  });
});
