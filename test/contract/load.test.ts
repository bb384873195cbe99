import { readFileSync } from "node:fs";
import { join } from "node:path";
import { create, fromBinary, toBinary } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, test, vi } from "vitest";
import { createClient, loadProto, serveHttp, withDescriptors } from "wirebeat";
import { mock } from "wirebeat/testing";
import { closedLater, later } from "../support/cleanup.js";
import { wirebeat } from "../support/processes.js";
import { bufBuild, ETCD, folderWith, GOOGLE, SHOP } from "../support/protos.js";
import { channelTo, collect, newServer } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";

const loadShop = async () =>
  (await loadProto("shop/v1/shop.proto", { includeDirs: [folderWith(SHOP)] })).service("shop.v1.Shop");

async function httpTo(server) {
  const base = `http://${await serveHttp(server, "127.0.0.1:0")}`;
  return async (path, body?) => {
    const post = { method: "POST", headers: { "content-type": "application/json" }, body: JSON.stringify(body) };
    const response = await fetch(`${base}/${path}`, body ? post : {});
    expect(response.status).toBe(200);
    return response.json();
  };
}

function edited(service, edit) {
  const { file } = fromBinary(FileDescriptorSetSchema, service.descriptorSet);
  return withDescriptors(
    service,
    toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file: edit(file) })),
  );
}

test.each([
  [".proto files", (dir) => join(dir, "shop/v1/shop.proto")],
  ["a descriptor set's path", (dir) => bufBuild(dir)],
  ["a descriptor set's bytes", async (dir) => readFileSync(await bufBuild(dir))],
])("a service from %s makes all four kinds of call", async (_, source) => {
  const shop = (await loadProto(await source(folderWith(SHOP)))).service("shop.v1.Shop");
  const server = newServer().add(shop, {
    getItem: ({ id, since }) => ({ id, addedAt: since, state: "SOLD", price: { $case: "cost", value: 2 } }),
    listItems: () => [{ id: 1n }, { id: 2n }],
    addItems: async (items) => ({ id: BigInt((await collect(items)).length) }),
    async *trade(queries) {
      for await (const { id } of queries) yield { id };
    },
  });
  const client = createClient(shop, channelTo(await server.listen("127.0.0.1:0")));
  const since = { seconds: 5n, nanos: 1 };
  expect(await client.getItem({ id: 2n ** 60n, since })).toMatchObject({
    id: 2n ** 60n,
    addedAt: since,
    state: "SOLD",
    price: { $case: "cost", value: 2 },
  });
  expect(await collect(client.listItems({}))).toMatchObject([{ id: 1n }, { id: 2n }]);
  expect(await client.addItems([{}, {}])).toMatchObject({ id: 2n });
  expect(await collect(client.trade([{ id: 3n }]))).toMatchObject([{ id: 3n }]);
  expect(shop.methods.getItem.options.idempotencyLevel).toBe("NO_SIDE_EFFECTS");
});

test("an unknown name is answered with those that exist", async () => {
  const protos = await loadProto("shop/v1/shop.proto", { includeDirs: [folderWith(SHOP)] });
  expect(() => protos.service("Shop")).toThrow("no service Shop; it has shop.v1.Shop");
  expect(() => protos.message("item")).toThrow("it has shop.v1.Item, shop.v1.Query");
  expect(protos.message("shop.v1.Query").decode(Uint8Array.of(8, 7)).id).toBe(7n);
  await expect(loadProto("gone.proto")).rejects.toThrow("cannot read gone.proto");
  await expect(loadProto("package.json")).rejects.toThrow("cannot use package.json as a descriptor set");
  await expect(loadProto("protos")).rejects.toThrow("it is a folder; name the .proto files in it");
});

test("contracts whose files share an import work in JSON, on the status page and by reflection", async () => {
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  later(() => warn.mockRestore());
  const google = await loadProto("google/pubsub/v1/pubsub.proto", { includeDirs: [GOOGLE] });
  const server = newServer()
    .add(await loadShop(), { getItem: ({ id }) => ({ id }) })
    .add(google.service("google.pubsub.v1.Publisher"), { getTopic: ({ topic }) => ({ name: topic }) })
    .add((await loadProto(ETCD)).service("etcdserverpb.KV"), { range: ({ key }) => ({ kvs: [{ key }] }) });
  expect(warn.mock.calls).toEqual([
    [expect.stringMatching(/rpc.proto:10:.*google.api.http.*left out/), "ProtoWarning"],
  ]);
  const http = await httpTo(server);
  expect(await http("shop.v1.Shop/GetItem", { id: 7 })).toEqual({ id: "7" });
  expect(await http("google.pubsub.v1.Publisher/GetTopic", { topic: "t" })).toEqual({ name: "t" });
  expect(await http("etcdserverpb.KV/Range", { key: "YQ==" })).toEqual({ kvs: [{ key: "YQ==" }] });
  expect(JSON.stringify(await http("status.json"))).toContain("Finds one item.");
  const address = await server.listen("127.0.0.1:0");
  const { stdout } = await wirebeat(["call", address, "google.pubsub.v1.Publisher/GetTopic", '{"topic":"t"}']);
  expect(JSON.parse(stdout)).toEqual({ name: "t" });
});

test("descriptors that cannot be used fail at add, and leave the server as it was", async () => {
  const shop = await loadShop();
  const server = newServer();
  const add = (definition) => () => server.add(definition, { getItem: () => ({ id: 1n }) });
  expect(add(edited(shop, (files) => files.slice(-1)))).toThrow(
    /shop.v1.Shop cannot be used: .* imports shop.v1.item.proto/,
  );
  const withoutItem = (files) =>
    files.map((file) => (file.name.includes("item") ? { ...file, messageType: [] } : file));
  expect(add(edited(shop, withoutItem))).toThrow(/cannot be used: .*not found/);
  expect(add(withDescriptors(shop, Buffer.from("not descriptors")))).toThrow(/not a serialized FileDescriptorSet/);
  expect(add({ ...shop, fullName: "shop.v1.Other" })).toThrow(/does not hold that service/);
  const address = await server.listen("127.0.0.1:0");
  expect((await wirebeat(["describe", address, "shop.v1.Item"])).stderr).toContain("the server has no shop.v1.Item");
  add(edited(shop, (files) => files.toReversed()))();
  expect(await (await httpTo(server))("shop.v1.Shop/GetItem", {})).toEqual({ id: "1" });
});

test("a set may leave out the well-known types, and what an earlier service brought", async () => {
  const more = `syntax = "proto3"; import "shop/v1/item.proto"; import "google/protobuf/empty.proto";
    service More { rpc Get(google.protobuf.Empty) returns (shop.v1.Item); }`;
  const protos = await loadProto(join(folderWith({ ...SHOP, "more.proto": more }), "more.proto"));
  const server = newServer()
    .add(await loadShop(), {})
    .add(
      edited(protos.service("More"), (files) => files.slice(-1)),
      { get: () => ({ id: 4n }) },
    );
  expect(await (await httpTo(server))("More/Get", {})).toEqual({ id: "4" });
});

test("two services whose files have one name do not displace each other", async () => {
  const server = newServer();
  for (const name of ["a", "b"]) {
    const text = `syntax = "proto3"; package ${name}; message M { int32 ${name} = 1; } service S { rpc Get(M) returns (M); }`;
    const protos = await loadProto(join(folderWith({ "service.proto": text }), "service.proto"));
    server.add(protos.service(`${name}.S`), { get: (request) => request });
  }
  expect(await (await httpTo(server))("a.S/Get", { a: 1 })).toEqual({ a: 1 });
  const { stdout } = await wirebeat(["describe", await server.listen("127.0.0.1:0")]);
  expect(stdout).toMatch(/rpc Get\(a\.M\)[\s\S]*rpc Get\(b\.M\)/);
});

test("a loaded service can be mocked", async () => {
  const { client } = closedLater(mock(await loadShop(), { getItem: { ownerEmail: "a@b" } }));
  expect(await client.getItem({})).toMatchObject({ ownerEmail: "a@b", parts: [] });
});

test("a loaded service needs no casts", async () => {
  const main = `import { connect, createClient, createServer, loadProto } from "wirebeat";
    import { mock } from "wirebeat/testing";
    const protos = await loadProto(new URL("a.proto", import.meta.url));
    const shop = protos.service("a.Shop");
    createServer().add(shop, {
      get: ({ id }, call) => ({ id, peer: call.peer }),
      async *list({ id }) { yield { id }; },
      async add(items) { for await (const item of items) return item; },
      async *trade(items) { yield* items; },
    }, { methods: { get: { compression: "gzip" } } });
    const client = createClient(shop, connect("a:1"));
    console.log((await client.get({ id: 1n }, { timeoutMs: 1 })).id, (await client.add([{ id: 1n }])).id);
    for await (const item of await client.trade([{}])) console.log(item.id);
    mock(shop, { list: [{ id: 1n }], get: ({ id }: { id: bigint }) => ({ id }) }).callsTo("get");
    // @ts-expect-error
    createClient(protos.service<"get">("a.Shop"), connect("a:1")).got({});`;
  expect(await typeErrors(userProject({ "main.ts": main }))).toBe("");
});
