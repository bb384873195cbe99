import { create, createFileRegistry, fromBinary, setExtension, toBinary } from "@bufbuild/protobuf";
import { FieldOptionsSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { createValidator } from "@bufbuild/protovalidate";
import { loadSync } from "@grpc/proto-loader";
import * as valibot from "valibot";
import { expect, test } from "vitest";
import {
  BadRequest,
  createClient,
  defineService,
  Empty,
  field,
  loadProto,
  message,
  rpc,
  Status,
  withDescriptors,
} from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { Server } from "wirebeat/grpc-js";
import { mock } from "wirebeat/testing";
import { z } from "zod";
import {
  FieldRulesSchema,
  field as rulesOption,
} from "../../node_modules/@bufbuild/protovalidate/dist/esm/gen/buf/validate/validate_pb.js";
import { echo, serveNotes } from "../compat/server-support.js";
import { closedLater } from "../support/cleanup.js";
import { folderWith } from "../support/protos.js";
import { projectWithRules } from "../support/rules.js";
import { channelTo, collect, failure, newServer, range, recordingLogger } from "../support/toolkit.js";

async function violations(call) {
  const error = await failure(call);
  expect(error.code).toBe(Status.INVALID_ARGUMENT);
  return error.findDetail(BadRequest).fieldViolations.map((each) => each.field);
}

/** The echo service, in which every `message` must have two characters. */
function echoWithRules() {
  const set = fromBinary(FileDescriptorSetSchema, EchoServiceDefinition.descriptorSet);
  for (const { field: fields } of set.file.find((file) => file.package === "echo.v1").messageType) {
    for (const each of fields.filter(({ name }) => name === "message")) {
      each.options = create(FieldOptionsSchema);
      setExtension(
        each.options,
        rulesOption,
        create(FieldRulesSchema, { type: { case: "string", value: { minLen: 2n } } }),
      );
    }
  }
  return withDescriptors(EchoServiceDefinition, toBinary(FileDescriptorSetSchema, set));
}

test("buf.validate rules hold for a request and for each message of a stream, before the handler sees it", async () => {
  const seen = [];
  const server = newServer({ validator: createValidator() }).add(echoWithRules(), {
    echo: ({ message }) => seen.push(message) && {},
    async echoCollect(requests) {
      try {
        for await (const { message } of requests) seen.push(message);
      } catch {}
      return {};
    },
  });
  const echo = createClient(EchoServiceDefinition, channelTo(await server.listen("127.0.0.1:0")));
  await echo.echo({ message: "ok" });
  expect(await violations(echo.echo({ message: "x" }))).toEqual(["message"]);
  expect(await violations(echo.echoCollect([{ message: "one" }, {}, { message: "three" }]))).toEqual(["message"]);
  expect(seen).toEqual(["ok", "one"]);
});

test("a validator is not quietly skipped for a service without descriptors", () => {
  const bare = { ...EchoServiceDefinition, descriptorSet: undefined };
  const server = newServer({ validator: createValidator() });
  expect(() => server.add(bare, {})).toThrow("withDescriptors");
  server.add(bare, {}, { validator: false });
});

test("rules that nothing checks bring one warning, unless that is said to be meant", async () => {
  const { includeDirs } = projectWithRules(`
    message Inner { string text = 1 [(field).string.min_len = 1]; } message Outer { map<string, Inner> all = 1; }
    message Plain { Plain next = 1; }
    service Deep { rpc A(Outer) returns (Plain); rpc B(Inner) returns (Plain); }
    service Answers { rpc A(Plain) returns (Inner); }`);
  const protos = await loadProto("rules.proto", { includeDirs });
  const deep = protos.service("t.Deep");
  function warnings(contract, serverOptions = {}, serviceOptions = {}) {
    const logger = recordingLogger();
    newServer({ logger, ...serverOptions }).add(contract, {}, serviceOptions);
    return logger.lines.map(({ level, message }) => `${level} ${message}`);
  }
  expect(warnings(deep)).toEqual([expect.stringMatching(/^warn t.Deep has buf.validate rules.*validator: false/)]);
  expect(warnings(loadSync("rules.proto", { includeDirs })["t.Deep"])).toEqual([expect.stringContaining("loadProto")]);
  const logger = recordingLogger();
  closedLater(mock(deep, {}, { logger }));
  expect([
    ...logger.lines,
    ...warnings(deep, { validator: false }),
    ...warnings(deep, {}, { validator: false }),
    ...warnings(deep, {}, { validator: createValidator() }),
    ...warnings(protos.service("t.Answers")),
  ]).toEqual([]);
});

test("a validator says that it does not reach grpc-js's handlers", async () => {
  const logger = recordingLogger();
  await serveNotes(new Server({}, { logger, validator: createValidator() }), { get: echo });
  expect(logger.lines).toMatchObject([{ level: "warn", message: expect.stringContaining("addService") }]);
});

test.each<[string, object, Status]>([
  ["refuses without a reason", { validator: { validate: () => ({ kind: "invalid" }) } }, Status.INVALID_ARGUMENT],
  ["answers later", { validator: { validate: async () => ({ kind: "invalid" }) } }, Status.INTERNAL],
  [
    "lists no issues",
    { methods: { echo: { validate: { "~standard": { validate: () => ({ issues: [] }) } } } } },
    Status.INVALID_ARGUMENT,
  ],
])("a validator that %s lets nothing through", async (_, options, code) => {
  const server = newServer().add(EchoServiceDefinition, { echo: () => ({}) }, options);
  const client = createClient(EchoServiceDefinition, channelTo(await server.listen("127.0.0.1:0")));
  expect((await failure(client.echo({}))).code).toBe(code);
});

const Line = message("Line", { unitPrice: field.int32(1) });
const Order = message("Order", {
  orderLines: field.message(1, Line).repeated(),
  byName: field.message(2, Line).mapBy("string"),
});
const Shop = defineService("t.v1.ShopService", {
  put: rpc.unary(Order, Empty),
  putAll: rpc.bidiStream(Order, Empty),
  ask: rpc.unary(Order, Empty, { callbacks: { progress: rpc.notify(2, Empty) } }),
});
const zodLine = z.object({ unitPrice: z.number().refine(async (price) => price > 0) });
const valibotLine = valibot.object({ unitPrice: valibot.pipe(valibot.number(), valibot.minValue(1)) });

test.each([
  ["zod", z.object({ orderLines: z.array(zodLine), byName: z.record(z.string(), zodLine) })],
  [
    "valibot",
    valibot.object({ orderLines: valibot.array(valibotLine), byName: valibot.record(valibot.string(), valibotLine) }),
  ],
])("a %s schema names each wrong field as the .proto file spells it", async (_, validate) => {
  let runs = 0;
  const one = () => ++runs && {};
  const methods = { put: { validate }, putAll: { validate }, ask: { validate } };
  const server = newServer({ validator: createValidator() }).add(
    Shop,
    { put: one, ask: one, putAll: (all) => all as never },
    { methods },
  );
  const shop = createClient(Shop, channelTo(await server.listen("127.0.0.1:0")));
  const bad = { orderLines: [{ unitPrice: 1 }, {}], byName: { myKey: {} } };
  expect(await violations(shop.put(bad))).toEqual(["order_lines[1].unit_price", 'by_name["myKey"].unit_price']);
  expect(await violations(shop.putAll([{}, bad]))).toHaveLength(2);
  expect(await violations(shop.ask(bad))).toHaveLength(2);
  expect([await shop.put({}), await collect(shop.putAll([{}])), runs]).toEqual([{}, [{}], 1]);
});

test("a schema's issues are bounded in a list and in a map, and a rule about the whole still sees the whole", async () => {
  let most = 0;
  const line = valibot.object({ unitPrice: valibot.pipe(valibot.number(), valibot.minValue(1)) });
  const schema = valibot.pipe(
    valibot.object({ orderLines: valibot.array(line), byName: valibot.record(valibot.string(), line) }),
    valibot.check(({ orderLines }) => orderLines.length % 30_000 === 0),
  );
  function validate(value) {
    const verdict: any = schema["~standard"].validate(value);
    most = Math.max(most, verdict.issues?.length ?? 0);
    return verdict;
  }
  const methods = { put: { validate: { "~standard": { validate } } } };
  const server = newServer().add(Shop, { put: () => ({}) }, { methods });
  const shop = createClient(Shop, channelTo(await server.listen("127.0.0.1:0")));
  const orderLines = Array(30_000).fill({ unitPrice: 1 });
  expect(await shop.put({ orderLines })).toEqual({});
  const [inList] = await violations(shop.put({ orderLines: [...orderLines, ...Array(60_000).fill({})] }));
  const [inMap] = await violations(shop.put({ byName: Object.fromEntries(range(60_000).map((n) => [`k${n}`, {}])) }));
  expect([inList, inMap]).toEqual(["order_lines[30000].unit_price", 'by_name["k0"].unit_price']);
  expect(most).toBeLessThanOrEqual(5000);
});

test("a contract's predefined rules hold once the validator has its registry, and let nothing pass without", async () => {
  const folder = folderWith({
    "tags.proto": `syntax = "proto2"; package tags; import "buf/validate/validate.proto";
      extend buf.validate.StringRules {
        optional bool tag = 1001 [(buf.validate.predefined).cel = {
          id: "string.tag", message: "must start with #", expression: "!rule || this.startsWith('#')" }];
      }
      message Post { repeated string tags = 1 [(buf.validate.field).repeated.items.string.(tag) = true]; }
      service Posts { rpc Put(Post) returns (Post); }`,
  });
  const Posts = (await loadProto("tags.proto", { includeDirs: [folder] })).service("tags.Posts");
  async function postsWith(validator) {
    const server = newServer({ validator, logger: recordingLogger() }).add(Posts, { put: () => ({}) });
    return createClient(Posts, channelTo(await server.listen("127.0.0.1:0")));
  }
  const registry = createFileRegistry(fromBinary(FileDescriptorSetSchema, Posts.descriptorSet));
  const posts = await postsWith(createValidator({ registry }));
  // The second is large enough to be judged in pieces.
  for (const tags of [["#tea"], Array(2000).fill("#tea")]) {
    expect(await posts.put({ tags })).toEqual({ tags: [] });
    expect(await violations(posts.put({ tags: [...tags, "tea"] }))).toEqual([`tags[${tags.length}]`]);
  }
  expect((await failure((await postsWith(createValidator())).put({ tags: ["tea"] }))).code).toBe(Status.INTERNAL);
});
