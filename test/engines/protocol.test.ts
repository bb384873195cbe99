import { describe, expect, test } from "vitest";
import { createServer, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { closedLater } from "../support/cleanup.js";
import { DATA, END_STREAM, echoRequest, framePeer, h2frame, PING } from "../support/frames.js";
import { slowLink } from "../support/link.js";
import { frame, outcome, rawClient } from "../support/raw-client.js";
import { collect, newServer, serveEcho } from "../support/toolkit.js";

const ECHO = "/echo.v1.EchoService/Echo";
const handlers = {
  echo: (same) => same,
  echoStream: (all) => all,
  echoCollect: (all) => collect(all).then(() => ({})),
};
const serve = async (limits = {}) => (await serveEcho(handlers, { engine: "socket", limits })).address;

test("a server with no options speaks our own HTTP/2", async () => {
  const server = closedLater(createServer()).add(EchoServiceDefinition, handlers);
  // The other engine would run the handler.
  const { headers } = await rawClient(await server.listen("127.0.0.1:0")).call(ECHO, echoRequest(), {
    ":method": "PUT",
  });
  expect(headers[":status"]).toBe(405);
});

describe("content types", () => {
  test.each(["application/grpc+proto", "application/grpc+protobuf", "Application/GRPC; charset=utf-8"])(
    "%s is protobuf",
    async (type) => {
      const { code, headers } = await rawClient(await serve()).call(ECHO, echoRequest(), { "content-type": type });
      expect([code, headers["grpc-accept-encoding"]]).toEqual([
        Status.OK,
        expect.stringMatching(/^identity,deflate,gzip/),
      ]);
    },
  );

  test.each(["application/grpc+thrift", "application/grpc-web"])(
    "%s is refused before the upload ends",
    async (type) => {
      const stream = rawClient(await serve()).open("/echo.v1.EchoService/EchoStream", { "content-type": type });
      expect((await outcome(stream)).headers).toMatchObject({ ":status": 415, "grpc-status": "13" });
    },
  );

  test("a service without descriptors takes any subtype, and answers in it", async () => {
    const text = { encode: (value) => ({ finish: () => Buffer.from(value) }), decode: String, fromPartial: String };
    const say = {
      name: "Say",
      requestType: text,
      responseType: text,
      requestStream: false,
      responseStream: false,
      options: {},
    };
    const server = newServer({ engine: "socket" }).add(
      { name: "Plain", fullName: "t.Plain", methods: { say } },
      { say: (words) => words.toUpperCase() },
    );
    const client = rawClient(await server.listen("127.0.0.1:0"));
    const type = { "content-type": "application/grpc+text" };
    expect(await client.call("/t.Plain/Say", frame(Buffer.from("hi")), type)).toMatchObject({
      headers: type,
      body: frame(Buffer.from("HI")),
    });
  });
});

test.each([
  [{ "user-agent": "grpc-go/1.85.0" }, 0],
  [{ "user-agent": "app/1 grpc-java-netty/1.70.0" }, 0],
  [{ "user-agent": "grpc-python/1.51.1 grpc-c/29.0.0 (linux; chttp2)" }, 0],
  [{ "user-agent": "grpc-go/1.85.0 grpc-node-js/1.14.7" }, 1],
  [{ "user-agent": "grpc-go/1.85.0", via: "2 gateway" }, 1],
  [{}, 1],
])("the end of an upload with %o is confirmed by %i PINGs", async (headers, pings) => {
  const peer = framePeer(await serve());
  peer.send(peer.open(1, "EchoCollect", headers), h2frame(DATA, END_STREAM, 1, echoRequest()));
  await peer.until(() => peer.status(1) === "0");
  expect(peer.on(PING)).toHaveLength(pings);
});

test.each([
  ["grows on a link with delay", {}, (window) => window > 2 ** 22],
  ["stays within the budget", { maxBufferedBytes: 2 ** 23 }, (window) => window <= 2 ** 20],
])("the receive window %s", async (_, limits, holds) => {
  const client = rawClient(await slowLink(await serve(limits), { delayMs: 100 }));
  const windows = [];
  client.session.on("remoteSettings", ({ initialWindowSize }) => windows.push(initialWindowSize));
  const messages = Buffer.concat(
    Array(limits.maxBufferedBytes ? 10 : 60).fill(echoRequest({ payload: Buffer.alloc(150_000) })),
  );
  expect((await client.call("/echo.v1.EchoService/EchoCollect", messages)).code).toBe(Status.OK);
  expect(Math.max(...windows)).toSatisfy(holds);
});
