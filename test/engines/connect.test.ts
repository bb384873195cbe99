import { once } from "node:events";
import { request as httpRequest } from "node:http";
import { createServer as createHttp2Server } from "node:http2";
import { gunzipSync, gzipSync, inflateSync } from "node:zlib";
import {
  compressionGzip,
  createConnectTransport,
  createGrpcWebTransport,
  Http2SessionManager,
} from "@connectrpc/connect-node";
import { createConnectTransport as createWebTransport } from "@connectrpc/connect-web";
import { describe, expect, test } from "vitest";
import { defineService, field, message, nodeHandler, rpc, Status, serveHttp } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { Base64Decoder } from "../../src/server/web/base64.js";
import { later } from "../support/cleanup.js";
import { connectEcho, envelopesIn } from "../support/connect.js";
import { frame, http } from "../support/raw-client.js";
import { collect, gate, gauge, newServer, plateau, range } from "../support/toolkit.js";

const ECHO = "echo.v1.EchoService/Echo";
const HANDLERS = {
  echo: (same) => same,
  echoStream: (all) => all,
  echoCollect: async (all) => ({ count: BigInt((await collect(all)).length) }),
};

async function serving(handlers = {}, options = {}, serverOptions = {}) {
  const server = newServer(serverOptions).add(EchoServiceDefinition, { ...HANDLERS, ...handlers }, options);
  return { server, base: `http://${await serveHttp(server, "127.0.0.1:0")}` };
}

function upload(url, headers = {}) {
  const options = { method: "POST", agent: false, headers: { "content-type": "application/connect+json", ...headers } };
  const request = httpRequest(url, options).on("error", () => {});
  later(() => request.destroy());
  return request;
}

const json = (value) => frame(Buffer.from(JSON.stringify(value)));
const endOf = ({ bytes }) => JSON.parse(String(envelopesIn(bytes).at(-1).bytes));

describe("GET", () => {
  test.each([true, false])("connect-web's client calls a read-only method by it (binary: %s)", async (binary) => {
    const { base: baseUrl } = await serving();
    const methods = [];
    const echo = connectEcho(
      createWebTransport({
        baseUrl,
        useHttpGet: true,
        useBinaryFormat: binary,
        fetch: (url, init) => fetch(url, init).finally(() => methods.push(init.method)),
      }),
    );
    for (const text of ["", "a+b &é=%", "x".repeat(5000)])
      expect((await echo.echo({ message: text })).message).toBe(text);
    expect(methods).toEqual(["GET", "GET", "GET"]);
  });

  test("it reaches only what a contract calls read-only, and a handler may let it be cached", async () => {
    const Note = message("Note", { text: field.string(1) });
    const Notes = defineService("notes.v1.NoteService", {
      read: rpc.unary(Note, Note, { readOnly: true }),
      put: rpc.unary(Note, Note, { idempotent: true }),
    });
    const server = newServer({ limits: { maxMessageBytes: 1000 } }).add(Notes, {
      read(note, { header }) {
        if (note.text) header.set("cache-control", "max-age=60");
        return note;
      },
      put: (note) => note,
    });
    const base = `http://${await serveHttp(server, "127.0.0.1:0")}/notes.v1.NoteService`;
    const bomb = gzipSync(" ".repeat(1e6)).toString("base64url");
    for (const [query, expected] of [
      ["Read?encoding=json&message={%22text%22:%22a+b%22}&x=1", { body: '{"text":"a b"}' }],
      ["Read?encoding=proto&message=%0A%02%C3%A9", { body: "\n\x02é", headers: { "cache-control": "max-age=60" } }],
      ["Read?encoding=json", { body: "{}", headers: { "cache-control": "no-store" } }],
      ["Read?encoding=json&message={%22txt%22:1}", { status: 400 }],
      ["Read?encoding=json&message={%22txt%22:1}&connect=v1", { status: 200 }],
      ["Read?encoding=json&message=%ff%", { status: 400 }],
      ["Read?encoding=json&connect=v2", { status: 400 }],
      ["Read?encoding=json&compression=lzma", { status: 501 }],
      [`Read?encoding=json&compression=gzip&base64=1&message=${bomb}`, { status: 429 }],
      ["Read?encoding=grpc-web", { status: 415 }],
      ["Read", { status: 415 }],
      ["Put?encoding=json", { status: 405, headers: { allow: "POST" } }],
    ] as const)
      expect(await http(`${base}/${query}`), query).toMatchObject(expected);
  });

  test("an image or a script on another site makes no call by it", async () => {
    let calls = 0;
    const { base } = await serving({ echo: () => ({ message: String(++calls) }) });
    const status = async (headers) => (await http(`${base}/${ECHO}?encoding=json`, { headers })).status;
    for (const headers of [
      { "sec-fetch-site": "cross-site" },
      { "sec-fetch-site": "same-site" },
      { referer: "http://evil.example/" },
      { "user-agent": "Mozilla/5.0", "accept-language": "en" },
    ])
      expect(await status(headers)).toBe(403);
    expect([calls, await status({ "sec-fetch-site": "same-origin" })]).toEqual([0, 200]);
  });
});

describe("a stream of requests", () => {
  test.each([
    ["Connect", createConnectTransport],
    ["gRPC-Web", createGrpcWebTransport],
  ])("in %s, it may be far longer than a message, compressed or not", async (_, create: any) => {
    const { base: baseUrl } = await serving({}, {}, { limits: { maxMessageBytes: 700_000 } });
    async function* requests(sizes) {
      for (const size of sizes) yield { message: "x".repeat(size) };
    }
    for (const sendCompression of [undefined, compressionGzip]) {
      const echo = connectEcho(create({ baseUrl, httpVersion: "1.1", sendCompression, nodeOptions: { agent: false } }));
      expect((await echo.echoCollect(requests([0, 650_000, 5, 650_000, 650_000]))).count).toBe(5n);
      expect(await collect(echo.echoStream(requests([1, 0])))).toMatchObject([{ message: "x" }, { message: "" }]);
      await expect(echo.echoCollect(requests([1, 700_001]))).rejects.toThrow("limit of 700000 bytes");
    }
  });

  test("a handler that does not read holds the caller back, and memory stays small", async () => {
    const go = gate();
    const { server, base } = await serving({
      async echoCollect(all) {
        let count = 0n;
        for await (const _ of all) await go.opened.then(() => count++);
        return { count };
      },
    });
    const request = upload(`${base}/${ECHO}Collect`, { "content-type": "application/connect+proto" });
    const piece = frame(Buffer.concat([Buffer.of(0x0a, 0x80, 0x80, 0x04), Buffer.alloc(65_536, "x")]));
    let sent = 0;
    const sending = (async () => {
      for (; sent < 400; sent++) if (!request.write(piece)) await once(request, "drain");
    })();
    expect(await plateau(() => sent)).toBeLessThan(300);
    expect(await gauge(server, "buffered_bytes")).toBeLessThan(1e6);
    go.open();
    await sending;
    const [response] = await once(request.end(), "response");
    expect(envelopesIn(Buffer.concat(await response.toArray()))[0].bytes).toEqual(Buffer.of(8, 0x90, 3));
    expect(await gauge(server, "buffered_bytes")).toBe(0);
  });

  test("large messages wait their turn for a small budget, and all get through", async () => {
    const { server, base } = await serving({}, {}, { limits: { maxBufferedBytes: 2 ** 20 } });
    const body = Buffer.concat(range(2).map(() => json({ message: "x".repeat(600_000) })));
    const headers = { "content-type": "application/connect+json" };
    const all = await Promise.all(
      range(12).map(() => http(`${base}/${ECHO}Collect`, { method: "POST", headers, body })),
    );
    expect(all.map(({ body }) => /"count":"(\d)"/.exec(body)?.[1]).join("")).toBe("2".repeat(12));
    expect(await gauge(server, "buffered_bytes")).toBe(0);
  });

  test("one that is cut short or malformed fails, and is never taken for whole", async () => {
    const [begun, ended] = [gate(), gate<any>()];
    const { base } = await serving({
      async *echoStream(all, call) {
        call.onEnd(ended.open);
        for await (const _ of all) begun.open();
        yield {};
      },
    });
    const headers = { "content-type": "application/connect+json" };
    for (const [body, code] of [
      [json({ message: "abc" }).subarray(0, 9), "internal"],
      [frame(Buffer.from("{}"), true), "internal"],
      [Buffer.concat([json({}), frame(Buffer.from("{"))]), "invalid_argument"],
      [Buffer.of(0, 255, 255, 255, 255), "resource_exhausted"],
    ] as const)
      expect(endOf(await http(`${base}/${ECHO}Collect`, { method: "POST", headers, body })).error.code).toBe(code);
    const request = upload(`${base}/${ECHO}Stream`);
    request.write(json({}));
    await begun.opened;
    request.destroy();
    expect((await ended.opened).code).toBe(Status.CANCELLED);
  });

  test("gRPC-Web's text may be padded and cut anywhere", () => {
    const parts = ["a", "bc", "def", "ghij", "\xff\xfe"].map((part) => Buffer.from(part, "latin1"));
    const text = Buffer.from(
      parts
        .map((part) => part.toString("base64"))
        .join("\n")
        .replace(/=$/, ""),
    );
    for (let size = 1; size <= text.length; size++) {
      const decoder = new Base64Decoder();
      const cuts = range(Math.ceil(text.length / size)).map((at) => text.subarray(at * size, (at + 1) * size));
      expect(Buffer.concat([...cuts.map((cut) => decoder.decode(cut)), decoder.end()])).toEqual(Buffer.concat(parts));
    }
  });
});

describe.each([
  ["a shared port", (server) => server.listen("127.0.0.1:0", { http: true })],
  [
    "node:http2",
    async (server) => {
      const host = createHttp2Server(nodeHandler(server));
      later(() => new Promise((closed) => host.close(closed)));
      await once(host.listen(0, "127.0.0.1"), "listening");
      return `127.0.0.1:${(host.address() as any).port}`;
    },
  ],
])("over the HTTP/2 of %s", (_, listen) => {
  async function clientOf(handlers) {
    const baseUrl = `http://${await listen(newServer().add(EchoServiceDefinition, { ...HANDLERS, ...handlers }))}`;
    const sessionManager = new Http2SessionManager(baseUrl);
    later(() => sessionManager.abort());
    return connectEcho(createConnectTransport({ baseUrl, httpVersion: "2", useBinaryFormat: false, sessionManager }));
  }

  test("a stream is full duplex, and responses are compressed", async () => {
    const echo = await clientOf({});
    const [answered, encodings] = [gate(), []];
    const long = "x".repeat(200_000);
    const onHeader = (all) => encodings.push(all.get("connect-content-encoding") ?? all.get("content-encoding"));
    async function* requests() {
      yield { message: long };
      await answered.opened;
      yield { message: "b" };
    }
    const lengths = [];
    for await (const reply of echo.echoStream(requests(), { onHeader }))
      answered.open(void lengths.push(reply.message.length));
    lengths.push((await echo.echo({ message: long }, { onHeader })).message.length);
    expect([lengths, encodings]).toEqual([
      [200_000, 1, 200_000],
      ["gzip", "gzip"],
    ]);
  });

  test("an upload that connect-node cancels is not taken for whole", async () => {
    const controller = new AbortController();
    const ended = gate<any>();
    const echo = await clientOf({
      async echoCollect(all, call) {
        call.onEnd(ended.open);
        for await (const _ of all) controller.abort();
        return {};
      },
    });
    async function* requests() {
      yield {};
      await ended.opened;
    }
    await expect(echo.echoCollect(requests(), { signal: controller.signal })).rejects.toThrow("canceled");
    expect((await ended.opened)?.code).toBe(Status.CANCELLED);
  });
});

describe("compressed responses", () => {
  const long = JSON.stringify({ message: "x".repeat(5000) });
  const short = JSON.stringify({ message: "x".repeat(1000) });
  const UNPACK = { gzip: gunzipSync, deflate: inflateSync };

  test.each([
    [undefined, long, "br, GZIP;q=0.5", "gzip"],
    [undefined, long, "gzip;q=0, br", undefined],
    [undefined, long, undefined, undefined],
    [undefined, short, "gzip", undefined],
    ["none", long, "gzip", undefined],
    ["deflate", short, "gzip, deflate", "deflate"],
    ["deflate", short, "gzip", "gzip"],
  ])(
    "a unary one, by Connect or REST, follows its method's option and what the caller accepts (%#)",
    async (compression, body, accepts, used) => {
      const { base } = await serving({}, { methods: { echo: { compression, http: { post: "/e", body: "*" } } } });
      const headers = { "content-type": "application/json", ...(accepts && { "accept-encoding": accepts }) };
      for (const path of [ECHO, "e"]) {
        const response = await http(`${base}/${path}`, { method: "POST", headers, body });
        expect(response.headers["content-encoding"]).toBe(used);
        expect(String(UNPACK[used]?.(response.bytes) ?? response.bytes)).toBe(body);
      }
    },
  );

  test.each([
    ["application/connect+json", "connect-accept-encoding", "connect-content-encoding"],
    ["application/grpc-web+json", "grpc-accept-encoding", "grpc-encoding"],
  ])("in %s, each message of a stream that gains by it is compressed", async (type, accepts, names) => {
    const { base } = await serving({}, { methods: { echoStream: { compression: "gzip" } } });
    const body = Buffer.concat([json({}), frame(Buffer.from(short))]);
    const headers = { "content-type": type, [accepts]: "gzip" };
    const response = await http(`${base}/${ECHO}Stream`, { method: "POST", headers, body });
    const [first, second] = envelopesIn(response.bytes);
    expect([response.headers[names], first.flags, second.flags]).toEqual(["gzip", 0, 1]);
    expect(String(gunzipSync(second.bytes))).toBe(short);
  });
});
