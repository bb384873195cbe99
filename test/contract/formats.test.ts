import zlib from "node:zlib";
import { expect, test } from "vitest";
import { connect, createClient, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { memoryChannel } from "wirebeat/testing";
import { closedLater } from "../support/cleanup.js";
import { faultyProxy } from "../support/proxy.js";
import { frame, rawClient } from "../support/raw-client.js";
import { collect, echoClient, failure, newServer } from "../support/toolkit.js";

const ECHO = "echo.v1.EchoService/Echo";
const message = "again ".repeat(5000);
const handlers = { echo: (same) => same, echoStream: (all) => all, echoRepeat: ({ count }) => [{ index: count }] };

/** Counts its uses, and writes every result to the same buffer. */
function brotli() {
  const scratch = Buffer.alloc(8e6);
  const reusing = (bytes) => scratch.subarray(0, bytes.copy(scratch));
  const compressor = {
    uses: 0,
    compress: (bytes) => ++compressor.uses && reusing(zlib.brotliCompressSync(bytes, { params: { 1: 1 } })),
    decompress: (bytes) => ++compressor.uses && reusing(zlib.brotliDecompressSync(bytes)),
  };
  return compressor;
}

async function serve(options = {}, methods = {}) {
  const server = newServer({ engine: "socket", ...options }).add(EchoServiceDefinition, handlers, { methods });
  return { server, address: await server.listen("127.0.0.1:0") };
}

test("the gRPC port takes JSON beside protobuf", async () => {
  const client = rawClient((await serve()).address);
  const type = { "content-type": "application/grpc+json" };
  const ask = (text) => client.call(`/${ECHO}`, frame(Buffer.from(text)), type);
  const { headers, body } = await ask('{"message":"é","payload":"AQI=","newer":1}');
  expect([headers, JSON.parse(body.subarray(5).toString())]).toMatchObject([type, { message: "é", payload: "AQI=" }]);
  expect(await ask('{"message":1}')).toMatchObject({
    code: Status.INTERNAL,
    message: expect.stringContaining("decoded"),
  });
});

test("a policy moves one method to another serializer, whose values are still checked", async () => {
  const seen = [];
  const text = {
    encode: (value) => Buffer.from(JSON.stringify(value)),
    decode: (bytes) => seen[seen.push(JSON.parse(bytes.toString())) - 1],
  };
  const { server, address } = await serve({ serializers: { text } });
  const options = { serializers: { text }, policies: { [`${ECHO}Repeat`]: { serializer: "text" } } };
  for (const echo of [
    echoClient(address, options),
    createClient(EchoServiceDefinition, closedLater(memoryChannel(server, options))),
  ]) {
    await echo.echo({});
    expect(await collect(echo.echoRepeat({ count: 7 }))).toEqual([{ message: "", index: 7 }]);
    expect(seen.splice(0)).toEqual([
      { message: "", count: 7 },
      { message: "", index: 7 },
    ]);
    expect((await failure(echo.echoRepeat({ count: -1 }))).code).toBe(Status.INTERNAL);
    seen.length = 0;
  }
  const without = await failure(echoClient((await serve()).address, options).echoRepeat({}));
  expect(without).toMatchObject({
    code: Status.UNIMPLEMENTED,
    message: expect.stringContaining("no serializer named text"),
  });
});

test("a compressor that both ends have is used both ways", async () => {
  const [ours, theirs] = [brotli(), brotli()];
  const { address } = await serve({ compressors: { br: theirs } }, { echoStream: { compression: "br" } });
  const echo = echoClient(address, { compressors: { br: ours }, compression: "br" });
  const sent = ["a", "b", "c"].map((first) => ({ message: first + message }));
  expect(await collect(echo.echoStream(sent))).toMatchObject(sent);
  expect([ours.uses, theirs.uses]).toEqual([6, 6]);
});

test.each(["socket", "grpc-js"])(
  "a %s server that lacks the compressor gets the call again in gzip, once",
  async (engine) => {
    let runs = 0;
    const server = newServer({ engine } as never).add(EchoServiceDefinition, { echo: (same) => ++runs && same });
    const proxy = await faultyProxy(await server.listen("127.0.0.1:0"));
    const echo = echoClient(proxy.address, {
      compressors: { br: brotli() },
      compression: "br",
      healthService: false,
      retry: false,
    });
    for (const _ of [1, 2]) expect((await echo.echo({ message })).message).toBe(message);
    expect([runs, proxy.bytesToServer < 5000]).toEqual([2, true]);
  },
);

test("a caller that lacks the method's compressor gets gzip", async () => {
  const { address } = await serve({ compressors: { br: brotli() } }, { echo: { compression: "br" } });
  const { headers } = await rawClient(address).call(`/${ECHO}`, frame(Buffer.alloc(0)), {
    "grpc-accept-encoding": "deflate, gzip",
  });
  expect(headers).toMatchObject({ "grpc-encoding": "gzip", "grpc-accept-encoding": expect.stringMatching(/,br$/) });
});

test("the size limit holds after a compressor that ignores it, at either end", async () => {
  const both = { compressors: { br: brotli() } };
  const { address } = await serve({ ...both, limits: { maxMessageBytes: 40_000 } }, { echo: { compression: "br" } });
  const echo = echoClient(address, { ...both, compression: "br", maxMessageBytes: 20_000 });
  expect((await failure(echo.echo({ message: message + message }))).message).toMatch(/request.*40000/);
  expect((await failure(echo.echo({ message }))).message).toMatch(/response.*20000/);
});

test("a compressor that throws fails only its call", async () => {
  const compressors = { bad: { compress: () => JSON.parse("{"), decompress: (bytes) => bytes } };
  const { address } = await serve({ compressors }, { echo: { compression: "bad" } });
  for (const compression of ["bad", "none"]) {
    const echo = echoClient(address, { compressors, compression });
    expect((await failure(echo.echo({ message }))).code).toBe(Status.INTERNAL);
    await echo.echo({});
  }
});

test("zstd works where Node has it, and elsewhere says what it needs", async () => {
  const attempt = async () => {
    const proxy = await faultyProxy((await serve({}, { echo: { compression: "zstd" } })).address);
    await echoClient(proxy.address, { compression: "zstd" }).echo({ message });
    return proxy.bytesToServer < 5000 && "compressed";
  };
  expect(await attempt().catch(String)).toMatch("zstdCompressSync" in zlib ? "compressed" : "needs Node 22.15");
});

test.each([
  [{ serializer: "xml" }, 'no serializer "xml"'],
  [{ compression: "lz4" }, "register it in the option compressors"],
  [{ compressors: { "a b": {} } }, "each key"],
  [{ serializers: { x: { encode() {} } } }, "serializers.x.decode must be a function"],
  [{ engine: "grpc-js", serializer: "json" }, "only protobuf and gzip"],
])("connect refuses %o at once", (options, text) => {
  expect(() => connect("a:1", options as never)).toThrow(text);
});
