// A server in a process of its own, with default limits and a heap of 512 MiB, must outlive each of these.

import { join } from "node:path";
import { gzipSync } from "node:zlib";
import { create, fromBinary, setExtension, toBinary } from "@bufbuild/protobuf";
import { FieldOptionsSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import {
  FieldRulesSchema,
  field as rulesOption,
} from "../../node_modules/@bufbuild/protovalidate/dist/esm/gen/buf/validate/validate_pb.js";
import { start } from "../support/processes.js";
import { frame, http, outcome, rawClient } from "../support/raw-client.js";
import { range, tally } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";
import { buildSet } from "./support/descriptors.js";
import { BATCH_PROTO, emptySpans, filled, realSpan, sized } from "./support/heavy.js";

const PROTOS = {
  "protos/heavy.proto": BATCH_PROTO,
  "protos/cart.proto": `syntax = "proto2"; package heavy.v1;
    message Item { optional string sku = 1; }
    message Cart { repeated Item items = 1; }
    message Old { repeated group Row = 1 { optional int32 a = 1 [default = 1]; optional string b = 2 [default = "b"]; } }
    service Shop { rpc Buy(Cart) returns (Item); }
    service Past { rpc Put(Old) returns (Item); }`,
};

/** Each handler keeps its request for a while, and says so. */
const SERVER = `
  import { once } from "node:events";
  import { readFileSync } from "node:fs";
  import { setTimeout as sleep } from "node:timers/promises";
  import { createValidator } from "@bufbuild/protovalidate";
  import { createServer, loadProto, serveHttp } from "wirebeat";
  const { service } = await loadProto(readFileSync("set.binpb"));
  const kept = new Set();
  async function keep(request, call) {
    kept.add(request);
    console.log("holding");
    await (call?.metadata.has("until") ? once(process.stdin, "data") : sleep(300));
    kept.delete(request);
    return {};
  }
  async function pour(requests) {
    for await (const request of requests) await keep(request);
    return {};
  }
  // On a busy machine, shedding would refuse what these tests want decoded.
  const server = createServer({ limits: { maxBusyMs: Infinity } })
    .add(service("heavy.v1.Sink"), { put: keep, pour })
    .add(service("heavy.v1.Past"), { put: keep })
    .add(service("heavy.v1.Shop"), { buy: keep }, { validator: createValidator() });
  console.log("at", await server.listen("127.0.0.1:0"), await serveHttp(server, "127.0.0.1:0"));`;

function withMaxItems(bytes: Uint8Array) {
  const set = fromBinary(FileDescriptorSetSchema, bytes);
  const [items] = set.file.flatMap((file) => file.messageType).find(({ name }) => name === "Cart").field;
  items.options = create(FieldOptionsSchema);
  const rules = create(FieldRulesSchema, { type: { case: "repeated", value: { maxItems: 100n } } });
  setExtension(items.options, rulesOption, rules);
  return toBinary(FileDescriptorSetSchema, set);
}

async function smallServer() {
  const set = withMaxItems(buildSet(join(userProject(PROTOS), "protos")));
  const cwd = userProject({ "main.js": SERVER, "set.binpb": set as never });
  const server = start(process.execPath, ["--max-old-space-size=512", join(cwd, "main.js")], { cwd });
  const [, address, web] = await server.printed(/at (\S+) (\S+)\n/);
  const call = (method: string, bytes: Uint8Array) => rawClient(address).call(`/heavy.v1.${method}`, frame(bytes));
  const answers = async () => (await call("Sink/Put", realSpan(3))).code === Status.OK;
  return { ...server, address, web, call, answers };
}

const codesOf = async (calls: Promise<{ code: number }>[]) =>
  tally((await Promise.all(calls)).map(({ code }) => Status[code]));

test("4 MiB of empty spans, 6 MB of empty JSON objects, and empty items under a max_items rule are refused", async () => {
  const { call, web, answers } = await smallServer();
  expect((await call("Sink/Put", emptySpans())).code).toBe(Status.RESOURCE_EXHAUSTED);
  const body = `{"spans":[${"{},".repeat(2_000_000)}{}]}`;
  const json = { method: "POST", headers: { "content-type": "application/json" }, body };
  expect((await http(`http://${web}/heavy.v1.Sink/Put`, json)).status).toBe(429);
  expect((await call("Shop/Buy", filled(sized(1)))).code).toBe(Status.RESOURCE_EXHAUSTED);
  expect((await call("Shop/Buy", filled(sized(1), 3_000_000))).code).toBe(Status.INVALID_ARGUMENT);
  expect((await call("Past/Put", filled([11, 12]))).code).toBe(Status.RESOURCE_EXHAUSTED);
  expect((await call("Past/Put", filled([11, 12], 2_000_000))).code).toBe(Status.OK);
  expect(await answers()).toBe(true);
});

test("twenty requests at once of one-byte unknown fields are served", async () => {
  const { call, answers } = await smallServer();
  const bytes = filled([0x78, 1], 4_000_000);
  expect(await codesOf(range(20).map(() => call("Sink/Put", bytes)))).toEqual({ OK: 20 });
  expect(await answers()).toBe(true);
});

const NEARLY_TOO_HEAVY = emptySpans(880_000);

test("twenty requests that are each just below the limit take turns, and light ones pass them", async () => {
  const { address, call, printed, answers } = await smallServer();
  const zipped = frame(gzipSync(NEARLY_TOO_HEAVY), true);
  const ways = [
    () => call("Sink/Put", NEARLY_TOO_HEAVY),
    () => call("Sink/Pour", NEARLY_TOO_HEAVY),
    () => rawClient(address).call("/heavy.v1.Sink/Put", zipped, { "grpc-encoding": "gzip" }),
  ];
  const heavy = codesOf(range(20).map((index) => ways[index % ways.length]()));
  await printed(/holding/);
  expect(await Promise.race([answers(), heavy])).toBe(true);
  expect(await heavy).toEqual({ OK: 20 });
});

test("a request counts for as long as its handler has it, though its caller has gone", async () => {
  const { address, call, printed, child, output } = await smallServer();
  const send = (headers) => rawClient(address).open("/heavy.v1.Sink/Put", headers).end(frame(NEARLY_TOO_HEAVY));
  const first = send({ until: "told" });
  await printed(/holding/);
  first.destroy();
  expect((await outcome(send({ "grpc-timeout": "1S" }))).code).toBe(Status.DEADLINE_EXCEEDED);
  expect(output.stdout.match(/holding/g)).toHaveLength(1);
  child.stdin.write("go");
  expect((await call("Sink/Put", NEARLY_TOO_HEAVY)).code).toBe(Status.OK);
});
