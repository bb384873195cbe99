import { once } from "node:events";
import { constants } from "node:http2";
import { connect } from "node:net";
import { gzipSync } from "node:zlib";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { EchoRequest, EchoResponse } from "wirebeat/contracts";
import { frame, outcome, rawClient } from "../support/raw-client.js";
import { aborted, gate, range, serveEcho } from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const hello = EchoRequest.encode(EchoRequest.create({ message: "hello" })).finish();
const gzip = { "grpc-encoding": "gzip" };

test.each([
  ["an undecodable message", frame(Buffer.from([0x0a, 0xff, 0xff])), {}, Status.INTERNAL, /could not be decoded/],
  ["no message", Buffer.alloc(0), {}, Status.UNIMPLEMENTED, /exactly one/],
  ["two messages", Buffer.concat([frame(hello), frame(hello)]), {}, Status.UNIMPLEMENTED, /exactly one/],
  ["half a message", frame(hello).subarray(0, 8), {}, Status.INTERNAL, /middle of a message/],
  ["a huge length prefix", Buffer.from([0, 0x7f, 0xff, 0xff, 0xff]), {}, Status.RESOURCE_EXHAUSTED, /larger than/],
  ["broken gzip", frame(hello, true), gzip, Status.INTERNAL, /decompress/],
  ["a gzip bomb", frame(gzipSync(Buffer.alloc(20e6)), true), gzip, Status.RESOURCE_EXHAUSTED, /larger than/],
  ["an unknown encoding", frame(hello, true), { "grpc-encoding": "lz4" }, Status.UNIMPLEMENTED, /lz4/],
  ["a malformed timeout", frame(hello), { "grpc-timeout": "soon" }, Status.INTERNAL, /grpc-timeout/],
])("%s gets a clear status, and the connection lives on", async (_, body, headers, code, text) => {
  const client = rawClient((await serveEcho({ echo: (request) => request })).address);
  expect(await client.call(ECHO, body, headers)).toMatchObject({ code, message: expect.stringMatching(text) });
  const next = await client.call(ECHO, frame(gzipSync(hello), true), gzip);
  expect(EchoResponse.decode(next.body.subarray(5)).message).toBe("hello");
});

test("the server enforces a deadline that the caller does not", async () => {
  const client = rawClient((await serveEcho({ echo: (_, call) => aborted(call.signal) })).address);
  expect((await client.call(ECHO, frame(hello), { "grpc-timeout": "50m" })).code).toBe(Status.DEADLINE_EXCEEDED);
});

test("an unknown method is UNIMPLEMENTED, and what is not gRPC is 415", async () => {
  const client = rawClient((await serveEcho({})).address);
  expect((await client.call("/no.Such/Method", frame(hello))).code).toBe(Status.UNIMPLEMENTED);
  expect((await client.call(ECHO, hello, { "content-type": "text/plain" })).headers[":status"]).toBe(415);
});

test("bytes that are not HTTP/2 cost only their own connection", async () => {
  const { address } = await serveEcho({ echo: () => ({}) });
  const socket = connect(Number(address.split(":")[1]), "127.0.0.1").on("error", () => {});
  socket.resume().write("GET / HTTP/1.1\r\nHost: x\r\n\r\n");
  await new Promise((resolve) => socket.on("close", resolve));
  expect((await rawClient(address).call(ECHO, frame(hello))).code).toBe(Status.OK);
});

test.each([
  ["ended and then reset, as grpc-js cancels", (stream) => stream.close(constants.NGHTTP2_CANCEL)],
  ["reset with no error code", (stream) => stream.destroy()],
  ["cut off with its connection", (stream) => stream.session.destroy()],
])("an upload that is %s never looks complete", async (_, interrupt) => {
  const outcomes = [];
  let received = gate();
  const { address } = await serveEcho({
    async echoCollect(requests) {
      try {
        for await (const _ of requests) received.open();
        outcomes.push("complete");
      } catch {
        outcomes.push("broken");
      }
      return {};
    },
  });
  for (const _ of range(20)) {
    received = gate();
    const stream = rawClient(address).open("/echo.v1.EchoService/EchoCollect");
    stream.write(frame(hello));
    await received.opened;
    interrupt(stream);
  }
  await expect.poll(() => outcomes).toEqual(Array(20).fill("broken"));
});

test("a drain sends GOAWAY, and an upload under way can still finish", async () => {
  const received = gate();
  const { address, server } = await serveEcho({
    async echoCollect(requests) {
      for await (const _ of requests) received.open();
      return {};
    },
  });
  const client = rawClient(address);
  const stream = client.open("/echo.v1.EchoService/EchoCollect");
  stream.write(frame(hello));
  await received.opened;
  const closed = server.close();
  expect((await once(client.session, "goaway"))[0]).toBe(constants.NGHTTP2_NO_ERROR);
  expect((await outcome(stream.end(frame(hello)))).code).toBe(Status.OK);
  await closed;
});
