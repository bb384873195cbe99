import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { Server, ServerCredentials } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { ReflectionService } from "@grpc/reflection";
import fc from "fast-check";
import { expect, test } from "vitest";
import { ErrorInfo, RpcError, Status } from "wirebeat";
import { parseJson, splitJson } from "../../src/cli/json-values.js";
import { later } from "../support/cleanup.js";
import { startTestNode } from "../support/node.js";
import { CLI, start, wirebeat } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { collect, echoClient, serveEcho, tempDir } from "../support/toolkit.js";

const ECHO = "echo.v1.EchoService";

test("list and describe show services, methods, types and comments", async () => {
  const { address } = await startTestNode();
  expect((await wirebeat(["list", address])).stdout).toMatch(/^customer\.v1\.CustomerService\necho\.v1\.EchoService\n/);
  expect((await wirebeat(["list", address, ECHO])).stdout).toContain(`${ECHO}/EchoRepeat\n`);
  expect((await wirebeat(["describe", address])).stdout).toContain(
    "rpc EchoStream(stream echo.v1.EchoStreamRequest) returns (stream",
  );
  const { stdout } = await wirebeat(["describe", address, "heartbeat.v1.HeartbeatService/ListDevices"]);
  for (const text of [
    "// Lists devices in order of id.",
    "NO_SIDE_EFFECTS",
    "optional bool online = 3;",
    "map<string, string> labels = 5;",
  ]) {
    expect(stdout).toContain(text);
  }
});

test("call takes either field spelling and prints canonical JSON", async () => {
  const { address } = await startTestNode();
  const call = async (method, json) =>
    JSON.parse((await wirebeat(["call", address, `customer.v1.CustomerService/${method}`, json])).stdout);
  const created = await call(
    "CreateCustomer",
    '{"customer":{"id":"7","first_name":"A","lastName":"B","email":"a@x.org"}}',
  );
  expect(created.customer).toMatchObject({
    id: 7,
    firstName: "A",
    lastName: "B",
    createTime: expect.stringMatching(/^\d{4}-.*Z$/),
  });
  expect(
    (await call("UpdateCustomer", '{"customer":{"id":7},"updateMask":"lastName"}')).customer.lastName,
  ).toBeUndefined();
});

test("call streams in each direction, from an argument, a file or a live standard input", async () => {
  const { address } = await startTestNode({ serverId: "s" });
  expect((await wirebeat(["call", address, `${ECHO}.EchoRepeat`, '{"count":2,"interval":"0.001s"}'])).stdout).toBe(
    '{}\n{"index":1}\n',
  );
  const file = join(tempDir(), "requests.json");
  writeFileSync(file, Buffer.from('\ufeff[{"payload":"YQ=="},\r\n{"payload":"YmM="}]', "utf16le"));
  expect(JSON.parse((await wirebeat(["call", address, `${ECHO}/EchoCollect`, `@${file}`])).stdout)).toMatchObject({
    count: "2",
    bytes: "3",
  });
  const live = start(process.execPath, [CLI, "call", address, `${ECHO}/EchoStream`, "-"]);
  live.child.stdin.write('{"message":"one"}\n');
  await live.printed(/one/);
  live.child.stdin.end('{"message":"two"}');
  expect(await live.exited).toMatchObject({
    code: 0,
    stdout: '{"message":"one","serverId":"s"}\n{"message":"two","serverId":"s"}\n',
  });
});

test("call sends headers, and shows trailers and error details as harmless text", async () => {
  const { address } = await serveEcho({
    echo(_, { metadata, trailer }) {
      trailer.set("x-back-bin", metadata.get("x-in-bin"));
      throw new RpcError(Status.ABORTED, `${metadata.get("x-who")}\x1b[2J`, {
        details: [{ type: "no.Such", value: Uint8Array.of(1) }],
      }).withDetail(ErrorInfo, { reason: "BUSY" });
    },
  });
  const result = await wirebeat(["call", "-v", "-H", "X-Who: me", "-H", "x-in-bin: AQID", address, `${ECHO}/Echo`]);
  expect(result.stderr).toContain("trailer x-back-bin: AQID\n");
  expect(result).toMatchObject({
    code: 1,
    stderr: expect.stringContaining(
      '\nwirebeat: ABORTED: me\\u001b[2J\n  no.Such (not decoded) AQ==\n  google.rpc.ErrorInfo {"reason":"BUSY"}\n',
    ),
  });
});

test("each mistake gets a message that points to the fix", async () => {
  const { address } = await startTestNode();
  const cases: [string[], RegExp][] = [
    [["call", address, `${ECHO}/Ecko`], /no method Ecko; it has Echo, EchoRepeat/],
    [["call", address, "no.Such/Thing"], /has no no.Such\/Thing; its services are customer/],
    [["call", address, `${ECHO}/Echo`, '{"mesage":1}'], /"mesage" is unknown/],
    [["call", address, `${ECHO}/Echo`, "{message}"], /line 1: not valid JSON/],
    [["call", address, `${ECHO}/Echo`, "{} {}"], /takes one request/],
    [["call", address, `${ECHO}/Echo`, "@missing.json"], /no such file/],
    [["call", address, `${ECHO}/Echo`, '{"delay":"-1s"}'], /INVALID_ARGUMENT.*\n {2}delay: must be from 0s/],
    [["call", address, `${ECHO}/Echo`, '{"delay":"60s"}', "--timeout", "1s"], /DEADLINE_EXCEEDED/],
    [["list", await unusedAddress()], /UNAVAILABLE.*connection refused/],
    [["list", (await serveEcho({}, { reflection: false })).address], /no reflection/],
  ];
  for (const [args, text] of cases)
    expect(await wirebeat(args)).toEqual({ code: 1, stdout: "", stderr: expect.stringMatching(text) });
});

test("health exits 0 only for SERVING", async () => {
  const { server, address } = await serveEcho({});
  expect(await wirebeat(["health", address])).toMatchObject({ code: 0, stdout: "SERVING\n" });
  server.health.set(ECHO, false);
  expect(await wirebeat(["health", address, ECHO])).toMatchObject({ code: 1, stdout: "NOT_SERVING\n" });
  expect(await wirebeat(["health", address, "other"])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("NOT_FOUND"),
  });
});

test("the commands and the client work against a plain grpc-js server, whose reflection is lossy", async () => {
  const dir = tempDir();
  writeFileSync(
    join(dir, "b.proto"),
    'syntax = "proto3"; package shop.common; message Tag { string tag_name = 1; } enum Size { SMALL = 0; LARGE = 1; }',
  );
  writeFileSync(
    join(dir, "a.proto"),
    `syntax = "proto3"; package shop; import "b.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/any.proto";
     message Item { int64 big_id = 1; map<string, common.Tag> tags = 2; common.Size size = 3; google.protobuf.Timestamp at = 4; optional int32 count = 5; }
     service Shop { rpc Mirror(Item) returns (Item); }`,
  );
  const definitions = loadSync(["a.proto", "echo/v1/echo.proto"], {
    includeDirs: [dir, "protos"],
    keepCase: true,
    longs: String,
  });
  const server = new Server();
  const mirror = (call, reply) => reply(null, call.request);
  server.addService(definitions["shop.Shop"] as any, { Mirror: mirror });
  server.addService(definitions[ECHO] as any, { Echo: mirror });
  new ReflectionService(definitions).addToServer(server);
  later(() => server.forceShutdown());
  const address = `127.0.0.1:${await new Promise((resolve) => server.bindAsync("127.0.0.1:0", ServerCredentials.createInsecure(), (_, port) => resolve(port)))}`;

  const request =
    '{"big_id":9007199254740993,"tags":{"a":{"tagName":"x"}},"size":"LARGE","at":"2020-01-02T03:04:05Z","count":0}';
  const { stdout, stderr } = await wirebeat(["call", address, "shop.Shop/Mirror", request]);
  expect(stderr).toBe("");
  expect(JSON.parse(stdout)).toEqual({
    bigId: "9007199254740993",
    tags: { a: { tagName: "x" } },
    size: "LARGE",
    at: "2020-01-02T03:04:05Z",
    count: 0,
  });
  expect((await echoClient(address).echo({ message: "no health service" })).message).toBe("no health service");
});

test("JSON values are read the same however they are laid out and cut", async () => {
  const values = fc.array(
    fc.dictionary(fc.string(), fc.oneof(fc.string({ unit: fc.constantFrom(...'"\\{}[], a') }), fc.array(fc.integer()))),
  );
  const property = fc.asyncProperty(
    values,
    fc.constantFrom("", "\n", "array"),
    fc.integer({ min: 1, max: 9 }),
    async (list, layout, size) => {
      const text =
        layout === "array" ? JSON.stringify(list, null, 1) : list.map((value) => JSON.stringify(value)).join(layout);
      const chunks = text.match(new RegExp(`[^]{1,${size}}`, "g")) ?? [];
      expect(JSON.stringify((await collect(splitJson(chunks))).map(parseJson))).toBe(JSON.stringify(list));
    },
  );
  await fc.assert(property, { seed: 1, numRuns: 200 });
});

test("the demo kills a replica and loses no call", async () => {
  const { code, stdout } = await wirebeat(["demo"]);
  expect(stdout).toMatch(/share the load\n {2}a +4\d\d █+\n {2}b +0\n/);
  expect([code, stdout.trimEnd().split("\n").at(-1)]).toEqual([0, "2700 calls, 0 failed"]);
});
