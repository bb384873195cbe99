import { gzipSync } from "node:zlib";
import { encode as pack, decode as unpack } from "@msgpack/msgpack";
import { describe, expect, test } from "vitest";
import { createClient, Status, serveHttp } from "wirebeat";
import { Server, ServerCredentials } from "wirebeat/grpc-js";
import { RAW_BYTES } from "../../src/core/definition.js";
import { later } from "../support/cleanup.js";
import { frame, http, rawClient } from "../support/raw-client.js";
import { channelTo, failure, LINKS, newServer, range } from "../support/toolkit.js";
import { batchContracts, emptySpans, filled, MIB, realSpan, sized, varint } from "./support/heavy.js";

const PUT = "/heavy.v1.Sink/Put";
const REFUSED = { code: Status.RESOURCE_EXHAUSTED, message: expect.stringContaining("maxDecodedBytes") };

const raw = (name: string, requestStream: boolean) =>
  ({
    name,
    requestType: RAW_BYTES,
    requestStream,
    responseType: RAW_BYTES,
    responseStream: false,
    options: {},
  }) as const;
const RawSink = {
  name: "Sink",
  fullName: "heavy.v1.Sink",
  methods: { put: raw("Put", false), pour: raw("Pour", true) },
};

let made: ReturnType<typeof batchContracts> | undefined;
const contractOf = async (kind: string) => {
  made ??= batchContracts();
  return (await made)[kind];
};

function sinkServer(contract, options: any = {}, methods = {}) {
  const seen = [];
  const handlers = {
    put: (batch) => seen.push(batch) && {},
    async pour(batches) {
      for await (const batch of batches) seen.push(batch);
      return {};
    },
  };
  // On a busy machine, shedding would refuse the call after a long decoding.
  const limits = { maxBusyMs: Infinity, ...options.limits };
  return { seen, server: newServer({ ...options, limits }).add(contract, handlers, { methods }) };
}

async function sink(kind: string, options = {}, methods = {}) {
  const { seen, server } = sinkServer(await contractOf(kind), options, methods);
  const address = await server.listen("127.0.0.1:0");
  return { seen, server, address, client: createClient(RawSink, channelTo(address)) };
}

const KINDS = ["loadProto", "ts-proto without descriptors", "ts-proto for grpc-js", "protobuf-es", "proto-loader"];

describe.each(KINDS)("with a contract from %s", (kind) => {
  test("a full batch of real spans, of packed numbers or of short strings passes", async () => {
    const { seen, client } = await sink(kind);
    const batches: [string, Buffer, number][] = [
      ["spans", filled(realSpan(0)), (4 * MIB) / realSpan(0).length],
      ["spans", filled(realSpan(12)), (4 * MIB) / realSpan(12).length],
      ["numbers", sized(2, filled([1])), 4 * MIB],
      ["longs", sized(3, filled([1])), 4 * MIB],
      ["reals", sized(11, filled([0, 0, 0xc0, 0x3f])), MIB],
      ["words", filled(sized(4, "hi")), MIB],
      // Bytes are not weighed as the message that they could be.
      ["blob", sized(9, emptySpans()), 4 * MIB],
    ];
    for (const [key, bytes, about] of batches) {
      await client.put(bytes);
      expect(seen.pop()[key].length).toBeGreaterThan(about - 70);
    }
  });

  test("empty items are refused wherever they lie, alone or in a stream", async () => {
    const { seen, client } = await sink(kind, { limits: { maxDecodedBytes: 2 * MIB } });
    const many = (item) => filled(item, 100_000);
    const heavy = [
      emptySpans(),
      sized(6, sized(6, many(sized(1)))),
      Buffer.concat(range(12_000).map((key) => sized(5, [8, ...varint(key)], sized(2)))),
      many(sized(8)),
      sized(7, sized(1, sized(1, "a"), sized(2, sized(6, many(sized(1)))))),
      sized(1, sized(9, sized(2, sized(5, many(sized(1, sized(6))))))),
    ];
    for (const bytes of heavy) expect(await failure(client.put(bytes))).toMatchObject(REFUSED);
    expect(seen).toEqual([]);
    expect(await failure(client.pour([realSpan(1), emptySpans(), realSpan(1)]))).toMatchObject(REFUSED);
    expect(seen).toHaveLength(1);
  });

  test("items cannot hide behind bytes that a lax decoder reads differently", async () => {
    const { seen, client } = await sink(kind, { limits: { maxDecodedBytes: 4 * MIB } });
    const spans = emptySpans(100_000);
    const length = varint(spans.length);
    const disguises = [
      sized(1, [0], spans),
      sized(1, [12], spans),
      Buffer.from([48, ...length, ...spans]),
      sized(10, spans),
      sized(14, [7], spans),
      Buffer.from([83, 0, ...spans, 84]),
      Buffer.from([80, 0x81, 0x80, 0x80, 0x80, 0x80, 0, 74, ...length, ...spans]),
      Buffer.from([18, 1, 0x81, 74, 0x80, 0x01, ...sized(9, spans)]),
      Buffer.from([90, 5, 0, 0, 0, 0, 0, 0x4a, 0x82, 0x02, ...spans]),
    ];
    for (const bytes of disguises) await client.put(bytes).catch(() => {});
    expect(seen.filter((batch) => (batch.inner ?? batch).spans.length > 1000)).toEqual([]);
  });

  test("a response is refused in the same way, and the channel's option moves the limit", async () => {
    const server = newServer().add(RawSink, { put: () => emptySpans(20_000), pour: () => emptySpans() });
    const address = await server.listen("127.0.0.1:0");
    const contract = await contractOf(kind);
    const usual: any = createClient(contract, channelTo(address));
    const strict: any = createClient(contract, channelTo(address, { maxDecodedBytes: MIB }));
    expect(await failure(usual.pour([]))).toMatchObject(REFUSED);
    expect((await usual.put({})).spans).toHaveLength(10_000);
    expect(await failure(strict.put({}))).toMatchObject(REFUSED);
  });

  test("a forgotten await is refused in a field, a list or a map, but not in a property that is no field", async () => {
    const { seen, address } = await sink(kind);
    const client: any = createClient(await contractOf(kind), channelTo(address));
    // biome-ignore lint/suspicious/noThenProperty: a query builder is such an object
    for (const late of [Promise.resolve({}), { then() {} }]) {
      const batches = [
        { inner: late },
        { spans: [late] },
        { byId: kind === "loadProto" ? new Map([[1, late]]) : { 1: late } },
      ];
      // Without `fromPartial`, its encoder fails by itself on whatever is not a whole message.
      const words = kind === "ts-proto for grpc-js" ? "could not be encoded" : "is a promise; await it";
      for (const batch of [...batches, { labels: late }])
        expect((await failure(client.put(batch))).message).toContain(words);
    }
    expect(seen).toEqual([]);
    await client.put({ count: 1, owner: Promise.resolve() });
    expect(seen).toMatchObject([{ count: 1 }]);
  });
});

test.each(["ts-proto", "ts-proto for grpc-js"])("%s hands on no Invalid Date", async (kind) => {
  const { seen, client } = await sink(kind);
  const at = (...seconds: number[]) => sized(6, sized(12, [8, ...seconds]));
  const tooLate = await failure(client.put(at(0x80, 0x80, 0x80, 0x80, 0x80, 0x80, 0x02)));
  expect(tooLate.message).toContain("inner.at is a Timestamp out of range");
  await client.put(at(5));
  expect(seen.map(({ inner }) => inner.at)).toEqual([new Date(5000)]);
});

test.each(["socket", "grpc-js"])("the %s engine weighs a request that came compressed", async (engine) => {
  const { address } = await sink("loadProto", { engine });
  const body = frame(gzipSync(emptySpans()), true);
  expect(await rawClient(address).call(PUT, body, { "grpc-encoding": "gzip" })).toMatchObject(REFUSED);
});

test("a memory channel has the limits of both ends", async () => {
  const contract = await contractOf("loadProto");
  const client = createClient(RawSink, await LINKS["in memory"](sinkServer(contract).server));
  expect(await failure(client.put(emptySpans()))).toMatchObject(REFUSED);
  const channel = await LINKS["in memory"](newServer().add(RawSink, { put: () => emptySpans() }));
  expect(await failure((createClient(contract, channel) as any).put({}))).toMatchObject(REFUSED);
});

test("the default grows with a method's maxMessageBytes, and a limit that is given stays", async () => {
  const larger = { put: { maxMessageBytes: 8 * MIB } };
  const bytes = emptySpans(MIB);
  expect(await failure((await sink("loadProto")).client.put(bytes))).toMatchObject(REFUSED);
  const grown = await sink("loadProto", {}, larger);
  await grown.client.put(bytes);
  expect(grown.seen[0].spans).toHaveLength(MIB / 2);
  const fixed = await sink("loadProto", { limits: { maxDecodedBytes: 1000 } }, larger);
  await fixed.client.put(emptySpans(2));
  expect(await failure(fixed.client.put(emptySpans(20)))).toMatchObject(REFUSED);
});

const items = (count: number, item = "{}") => `[${`${item},`.repeat(count - 1)}${item}]`;

test("JSON is weighed before it is parsed, and again before it becomes messages", async () => {
  const { seen, server, address } = await sink("loadProto");
  const url = `http://${await serveHttp(server, "127.0.0.1:0")}${PUT}`;
  const post = (body, type = "application/json") =>
    http(url, { method: "POST", headers: { "content-type": type }, body });
  const any = `{"spans":${items(600_000)},"@type":"type.googleapis.com/heavy.v1.Batch"}`;
  const heavy = [`\ufeff {"spans":${items(600_000)}}`, `{"held":[${any}]}`, `{"free":{"a":${items(1_000_000)}}}`];
  for (const body of [`{"spans":${items(2_000_000)}}`, ...heavy]) {
    expect(JSON.parse((await post(body)).body)).toEqual({ ...REFUSED, code: "resource_exhausted" });
  }
  for (const body of heavy) {
    const headers = { "content-type": "application/grpc+json" };
    expect(await rawClient(address).call(PUT, frame(Buffer.from(body)), headers)).toMatchObject(REFUSED);
  }
  expect((await post(emptySpans(), "application/proto")).body).toContain("maxDecodedBytes");
  const web = await post(frame(emptySpans()), "application/grpc-web+proto");
  expect(web.body + JSON.stringify(web.headers)).toContain("maxDecodedBytes");
  expect(seen).toEqual([]);

  const span =
    '{"traceId":"p6enp6enp6enp6enp6enpw==","name":"GET /cart","attributes":[{"key":"error","value":{"boolValue":false}}]}';
  expect((await post(`{"spans":${items(50_000, span)}}`)).status).toBe(200);
  expect((await post(`{"words":["${"{[".repeat(1.9 * MIB)}"]}`)).status).toBe(200);
});

test.each(["loadProto", "ts-proto"])("what a user's serializer gives is weighed, with %s", async (kind) => {
  const { seen, address } = await sink(kind, { serializers: { msgpack: { encode: pack, decode: unpack } } });
  const put = (count: number) =>
    rawClient(address).call(PUT, frame(pack({ spans: Array(count).fill({}) })), {
      "content-type": "application/grpc+msgpack",
    });
  expect(await put(600_000)).toMatchObject(REFUSED);
  await put(3);
  expect(seen.map(({ spans }) => spans.length)).toEqual([3]);
});

test("wirebeat/grpc-js weighs requests for generated deserializers and for JSON.parse, and leaves raw bytes alone", async () => {
  const server = new Server();
  later(() => server.forceShutdown());
  const answer = (_, done) => done(null, {});
  server.addService(await contractOf("proto-loader"), { put: answer });
  server.register(
    "/t.T/Json",
    answer,
    () => Buffer.alloc(0),
    (bytes) => JSON.parse(bytes.toString()),
    "unary",
  );
  server.register(
    "/t.T/Raw",
    answer,
    () => Buffer.alloc(0),
    (bytes) => bytes,
    "unary",
  );
  const port = await new Promise((resolve) =>
    server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, bound) => resolve(bound)),
  );
  const { call } = rawClient(`127.0.0.1:${port}`);
  expect(await call(PUT, frame(emptySpans()))).toMatchObject(REFUSED);
  expect(await call(PUT, frame(filled(realSpan(3))))).toMatchObject({ code: Status.OK });
  expect(await call("/t.T/Json", frame(Buffer.from("[".repeat(3 * MIB))))).toMatchObject(REFUSED);
  expect(await call("/t.T/Json", frame(Buffer.from(items(100_000))))).toMatchObject({ code: Status.OK });
  expect(await call("/t.T/Raw", frame(emptySpans()))).toMatchObject({ code: Status.OK });
});

test("unpacking an Any is bounded too", async () => {
  const Batch = (await contractOf("loadProto")).methods.put.requestType;
  const any = (value) => ({ typeUrl: "type.googleapis.com/heavy.v1.Batch", value });
  expect(() => Batch.unpack(any(emptySpans()))).toThrow("maxDecodedBytes");
  expect(Batch.unpack(any(emptySpans(4))).spans).toHaveLength(2);
});
