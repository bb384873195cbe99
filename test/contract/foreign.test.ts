import { readFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { loadPackageDefinition } from "@grpc/grpc-js";
import { loadSync } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import { createClient, serveHttp, withDescriptors } from "wirebeat";
import { mock } from "wirebeat/testing";
import { closedLater } from "../support/cleanup.js";
import { BUF, run } from "../support/processes.js";
import { http } from "../support/raw-client.js";
import { channelTo, collect, failure, newServer } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";

const PROTOS = {
  "protos/item.proto": `syntax = "proto3"; package item.v1; import "google/protobuf/timestamp.proto";
    message Item { string sku = 1; string title = 2; google.protobuf.Timestamp added = 3; double weight = 4; }`,
  "protos/shop.proto": `syntax = "proto3"; package shop.v1; import "google/protobuf/timestamp.proto"; import "item.proto";
    message Order {
      string order_id = 1; repeated string tags = 2; map<string, item.v1.Item> item = 3; google.protobuf.Timestamp at = 4;
      optional int32 rank = 5; oneof pay { string card = 6; string cash = 7; } item.v1.Item first = 8;
    }
    service Shop {
      rpc One(Order) returns (Order); rpc Down(Order) returns (stream Order);
      rpc Up(stream Order) returns (Order); rpc Both(stream Order) returns (stream Order);
    }`,
};
const tsProto = (opt, out = "gen") => ({
  local: resolve("node_modules/.bin/protoc-gen-ts_proto"),
  out,
  opt: `importSuffix=.js,${opt}`,
});
const es = (out = "gen") => ({
  local: resolve("node_modules/.bin/protoc-gen-es"),
  out,
  opt: "target=ts,import_extension=js",
});

async function generate(plugins, files = {}) {
  const cwd = userProject({ ...PROTOS, ...files });
  const template = JSON.stringify({ version: "v2", plugins });
  expect(await run(BUF, ["generate", "protos", "--template", template], { cwd })).toMatchObject({ code: 0 });
  return cwd;
}

async function fromTsProto(options, name) {
  const cwd = await generate([tsProto(options)]);
  await run(BUF, ["build", "protos", "--as-file-descriptor-set", "-o", "set.binpb"], { cwd });
  return withDescriptors((await import(join(cwd, "gen/shop.ts")))[name], readFileSync(join(cwd, "set.binpb")));
}

const load = (options = {}) =>
  loadSync("shop.proto", { includeDirs: [join(userProject(PROTOS), "protos")], ...options });

const SOURCES = {
  "proto-loader": () => load()["shop.v1.Shop"],
  "a grpc-js client class": () => (loadPackageDefinition(load({ defaults: true, oneofs: true })) as any).shop.v1.Shop,
  "protobuf-es": async () => (await import(join(await generate([es()]), "gen/shop_pb.ts"))).Shop,
  "ts-proto for grpc-js": () => fromTsProto("outputServices=grpc-js", "ShopService"),
  "ts-proto for NestJS": () => fromTsProto("nestJs=true,outputServices=generic-definitions", "ShopDefinition"),
  "ts-proto without fromPartial": () =>
    fromTsProto("outputServices=generic-definitions,outputPartialMethods=false", "ShopDefinition"),
};

const handlers = {
  one: ({ orderId }) => ({ orderId: `${orderId}!` }),
  down: ({ tags }) => tags.map((orderId) => ({ orderId })),
  up: async (orders) => ({ tags: (await collect<any>(orders)).map(({ orderId }) => orderId) }),
  both: (orders) => orders,
};

test.each(Object.keys(SOURCES))("%s works on server, client, mock, reflection and JSON", async (source) => {
  const contract = await SOURCES[source]();
  const server = newServer().add(contract, handlers);
  const address = await server.listen("127.0.0.1:0");
  const two = [{ orderId: "a" }, { orderId: "b" }];
  const clients = [
    createClient(contract, channelTo(address)),
    createClient(contract, channelTo(address, { serializer: "json" })),
  ];
  for (const shop of [...clients, closedLater(mock(contract, handlers)).client] as any[]) {
    expect(await shop.one({ orderId: "a" })).toMatchObject({ orderId: "a!" });
    expect(await collect(shop.down({ tags: ["a", "b"] }))).toMatchObject(two);
    expect(await shop.up(two)).toMatchObject({ tags: ["a", "b"] });
    expect(await collect(shop.both(two))).toMatchObject(two);
  }

  const order = { orderId: "a", item: { x: { sku: "s", added: "2020-01-02T03:04:05Z" } }, rank: 0, cash: "c" };
  const curl = ["curl", "--protocol", "grpc", "--http2-prior-knowledge", "-d", JSON.stringify(order)];
  const reflected = await run(BUF, [...curl, `http://${address}/shop.v1.Shop/Both`]);
  expect(reflected.stderr || JSON.parse(reflected.stdout)).toEqual(order);
  const json = { method: "POST", headers: { "content-type": "application/json" }, body: '{"order_id":"j"}' };
  expect((await http(`http://${await serveHttp(server, "127.0.0.1:0")}/shop.v1.Shop/One`, json)).body).toBe(
    '{"orderId":"j!"}',
  );
});

test("proto-loader's methods go by either of their names, and contracts that it loaded apart stay apart", async () => {
  const etcd = loadSync(resolve("node_modules/etcd3/proto/rpc.proto"), { keepCase: true })["etcdserverpb.KV"];
  const other = userProject({
    "more.proto": 'syntax = "proto3"; package shop.v1; message M {} service More { rpc Go(M) returns (M); }',
  });
  const shop = load()["shop.v1.Shop"];
  const server = newServer()
    .add(shop, { One: handlers.one })
    .add(loadSync(join(other, "more.proto"))["shop.v1.More"], { go: () => ({}) })
    .add(etcd, { range: ({ count_only }) => ({ more: count_only }) });
  const channel = channelTo(await server.listen("127.0.0.1:0"), { serializer: "json" });
  expect(await createClient(shop, channel).One({ orderId: "a" })).toEqual({ orderId: "a!" });
  expect(await createClient(etcd, channel).Range({ count_only: true })).toEqual({ more: true });
});

test("a nested message that generated code cannot complete is an error, not the word undefined", async () => {
  const { client } = closedLater(mock(await SOURCES["ts-proto for grpc-js"](), { one: (same) => same })) as any;
  expect((await failure(client.one({ first: { sku: "s" } }))).message).toContain("outputPartialMethods");
  const chatty = { orderId: "undefined", first: { sku: "s", weight: 1 } };
  expect((await failure(client.one(chatty))).message).toContain("first.title is missing");
  expect((await failure(client.one({ first: { sku: "s", title: "" } }))).message).toContain("first.weight is missing");
  expect((await client.one({ first: { weight: Number.NaN, sku: "undefined", title: "" } })).first.sku).toBe(
    "undefined",
  );
});

test("what cannot work is refused at add, by the name of its option", async () => {
  const contract = await fromTsProto("outputServices=generic-definitions,outputEncodeMethods=false", "ShopDefinition");
  expect(() => newServer().add(contract, {})).toThrow("outputEncodeMethods");
  for (const other of [undefined, "Shop", load()["shop.v1.Order"]])
    expect(() => newServer().add(other as never, {})).toThrow(/not a service definition.*nestJs=true/);
});

test("handlers and clients get each generator's own types", async () => {
  const program = `
    import { loadSync } from "@grpc/proto-loader";
    import { type Client, connect, createClient, createServer, type Implementation, type ServiceDefinition } from "wirebeat";
    import { mock } from "wirebeat/testing";
    import { ShopDefinition } from "./bare/shop.js";
    import { type Order, Shop } from "./es/shop_pb.js";
    import { ShopService } from "./js/shop.js";

    const channel = connect("localhost:1");
    createServer()
      .add(Shop, { one: ({ pay }) => ({ orderId: pay.case }), async *both(all) { yield* all; } })
      .add(ShopService, { up: async (all) => { for await (const { tags } of all) return { tags }; return {}; } })
      .add(ShopDefinition, { down: ({ orderId }) => [{ orderId }] })
      .add(loadSync("shop.proto")["shop.v1.Shop"], { One: (order) => order, async *Down(order) { yield order; } });
    const client: Client<typeof Shop> = createClient(Shop, channel);
    const order: Order = await client.one({ first: { sku: "s" }, pay: { case: "card", value: "c" } });
    for await (const { orderId } of createClient(ShopService, channel).both([{ tags: order.tags }])) orderId.length;
    const loose = createClient(loadSync("shop.proto")["shop.v1.Shop"], channel);
    (await loose.One({ any: 1 })).thing;
    for await (const each of loose.Down({})) each.thing;
    mock(Shop, { one: { orderId: "a" } }).callsTo("one")[0]?.requests[0]?.tags.length;
    // @ts-expect-error
    await client.one({ orderId: 1 });
    // @ts-expect-error
    await client.up({});
    // @ts-expect-error
    await createClient(ShopDefinition, channel).one({ first: { sku: "s" } });
    export function both<D extends ServiceDefinition>(definition: D, handlers: Implementation<D>): Client<D> {
      createServer().add(definition, handlers);
      return createClient(definition, channel);
    }`;
  const bare = tsProto("outputServices=generic-definitions,outputPartialMethods=false", "bare");
  const cwd = await generate([es("es"), tsProto("outputServices=grpc-js", "js"), bare], { "main.ts": program });
  expect(await typeErrors(cwd, { skipLibCheck: true })).toBe("");
});
