import { join } from "node:path";
import { fromBinary, toJson } from "@bufbuild/protobuf";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { loadSync } from "@grpc/proto-loader";
import { expect, test } from "vitest";
import {
  createClient,
  defineService,
  field,
  HttpBody,
  loadProto,
  message,
  rpc,
  serveHttp,
  withDescriptors,
} from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { memoryChannel } from "wirebeat/testing";
import { emitProtoFiles } from "../../src/contract/emit.js";
import { decodeFileSet, registryOf } from "../../src/contract/load/file-set.js";
import { queryFields } from "../../src/contract/rest/query-fields.js";
import { stateOf } from "../../src/server/server.js";
import { closedLater } from "../support/cleanup.js";
import { folderWith, GOOGLE } from "../support/protos.js";
import { send } from "../support/rest.js";
import { newServer, recordingLogger } from "../support/toolkit.js";
import { LIBRARY_PROTO, Library } from "./library.js";

const Item = message("Item", {
  itemId: field.string(1),
  tags: field.string(2).repeated(),
  maker: field.message(3, message("Maker", { fullName: field.string(1) })),
  pick: field.oneof({ a: field.string(4), b: field.string(5) }),
});
const shopWith = (rules: Record<string, object>, name = "Shop") =>
  defineService(
    `shop.v1.${name}`,
    Object.fromEntries(Object.entries(rules).map(([key, http]) => [key, rpc.unary(Item, Item, { http })])),
  );
const routesOf = (server) =>
  stateOf(server, "").rest.table.bindings.map(({ httpMethod, template }) => `${httpMethod} ${template.text}`);
const open = (server) => serveHttp(server, "127.0.0.1:0");

test("of the routes that fit a request, the most specific is taken, in whatever order they came", async () => {
  const rules = {
    all: { custom: { kind: "*", path: "/{itemId=**}" } },
    tail: { get: "/a/{itemId=**}/z" },
    one: { get: "/a/{itemId}" },
    fixed: { get: "/a/b" },
    verb: { get: "/{itemId=**}:go" },
    options: { custom: { kind: "options", path: "/a/*" } },
  };
  const handlers = Object.fromEntries(
    Object.keys(rules).map((key) => [key, ({ itemId }) => ({ itemId: `${key} ${itemId}` })]),
  );
  for (const entries of [Object.entries(rules), Object.entries(rules).reverse()]) {
    const address = await open(newServer().add(shopWith(Object.fromEntries(entries)), handlers));
    const lines = ["GET /a/b", "GET /a/c", "GET /a/b/c/z", "GET /a/b:go", "GET /a/b/c", "PUT /a/b", "OPTIONS /a/b"];
    const answers = await Promise.all(lines.map(async (line) => (await send(address, line)).json.itemId));
    expect(answers).toEqual(["fixed ", "one c", "tail b/c", "verb a/b", "all a/b/c", "all a/b", "options "]);
    expect((await send(address, "GET /healthz")).text).toBe("ok\n");
  }
});

test("an impossible route fails at add, with its method and its fault", () => {
  const server = newServer();
  for (const [http, problem] of [
    [{}, /exactly one of get/],
    [{ get: "/a", post: "/a" }, /exactly one of get/],
    [{ custom: { kind: "a b", path: "/a" } }, /not an HTTP method/],
    [{ get: "a" }, /starts with \//],
    [{ get: "/a//b" }, /empty segment/],
    [{ get: "/a/{itemId" }, /is none of/],
    [{ get: "/a/{itemId={a}}" }, /is none of/],
    [{ get: "/a/x{itemId}" }, /is none of/],
    [{ get: "/a?b=1" }, /is none of/],
    [{ get: "/a:" }, /not a verb/],
    [{ get: "/**/{itemId=**}" }, /only one \*\*/],
    [{ get: "/{id}" }, /shop.v1.Item has no field "id"; it has item_id, tags/],
    [{ get: "/{tags}" }, /is a list/],
    [{ get: "/{maker}" }, /is a message/],
    [{ get: "/{itemId.x}" }, /no fields to name/],
    [{ get: "/{itemId}/{item_id}" }, /item_id twice/],
    [{ get: "/{a}/{b}" }, /one oneof/],
    [{ get: "/a", body: "*" }, /a GET has no body/],
    [{ post: "/a", body: "maker.fullName" }, /itself/],
    [{ get: "/a", responseBody: "nothing" }, /no field "nothing"/],
    [{ get: "/healthz" }, /probes/],
  ] as const) {
    expect(() => server.add(shopWith({ find: http }), {})).toThrow(
      new RegExp(`shop.v1.Shop.Find: .*${problem.source}`),
    );
  }
  expect(() => shopWith({ find: { gte: "/a" } })).toThrow('http has no option "gte"');
  const callbacks = { note: rpc.notify(2, Item) };
  const talk = rpc.unary(Item, Item, { callbacks, http: { post: "/a", body: "*" } });
  expect(() => server.add(defineService("shop.v1.Talk", { talk }), {})).toThrow("callbacks can have no REST route");
  const bare = { ...EchoServiceDefinition, descriptorSet: undefined };
  expect(() => server.add(bare, {}, { methods: { echo: { http: { get: "/a" } } } })).toThrow("withDescriptors");
});

test("a conflict fails at add, names both methods and leaves the server as it was", () => {
  const server = newServer().add(shopWith({ find: { get: "/v1/{itemId=items/*}" } }), {});
  const rival = shopWith({ list: { get: "/v1/all" }, look: { get: "/v1/items/{a}" } }, "Rival");
  expect(() => server.add(rival, {})).toThrow(/shop.v1.Rival.Look: GET \/v1\/items\/{a} .* shop.v1.Shop.Find/);
  const { descriptors, services } = stateOf(server, "");
  expect([routesOf(server), services.has("shop.v1.Rival"), descriptors.fileOfSymbol("shop.v1.Rival")]).toEqual([
    ["GET /v1/{item_id=items/*}"],
    false,
    undefined,
  ]);
  server.add(rival, {}, { methods: { look: { http: false }, list: { http: { post: "/v2/all" } } } });
  expect(routesOf(server).slice(1)).toEqual(["POST /v2/all"]);
});

test("faulty annotations are only a warning to a program that does not ask for REST", async () => {
  const method = (name, path) => `rpc ${name}(M) returns (M) { option (google.api.http).get = "${path}"; }`;
  const dir = folderWith({
    "old.proto": `syntax = "proto3"; package old; import "google/api/annotations.proto"; message M { string id = 1; }
      service Old { ${method("A", "/m/{id}")} ${method("B", "/m/*")} ${method("C", "/c/{nothing}")} }`,
  });
  const Old = (await loadProto(join(dir, "old.proto"))).service("old.Old");
  const logger = recordingLogger();
  const server = newServer({ logger }).add(Old, { a: () => ({ id: "a" }), b: () => ({ id: "b" }) });
  expect(logger.lines).toMatchObject([{ level: "warn", message: expect.stringMatching(/Old.B: .*Old.A\n.*Old.C: /) }]);
  expect((await createClient(Old, closedLater(memoryChannel(server))).b({})).id).toBe("b");
  expect((await send(await open(server), "GET /m/1")).json).toEqual({ id: "a" });
  await expect(server.listen("127.0.0.1:0", { http: true })).rejects.toThrow(/Old.B: .*Old.A/);
  const asking = newServer();
  const address = await asking.listen("127.0.0.1:0", { http: true });
  expect(() => asking.add(Old, {})).toThrow(/Old.B: .*Old.A/);
  asking.add(Old, { b: () => ({ id: "b" }) }, { methods: { a: { http: false }, c: { http: false } } });
  expect((await send(address, "GET /m/1")).json).toEqual({ id: "b" });
  expect(() => newServer().add(Old, {}, { methods: { c: { http: { get: "/c" } } } })).toThrow(/Old.B: .*Old.A/);
});

test("annotations are found in every kind of contract that keeps them", async () => {
  const expected = routesOf(newServer().add(Library, {}));
  const { descriptorSet, ...bare } = Library;
  const loaded = (keepCase) => loadSync(LIBRARY_PROTO, { includeDirs: [".", GOOGLE], keepCase })["library.v1.Library"];
  const protobufEs = registryOf(decodeFileSet(descriptorSet)).getService("library.v1.Library");
  for (const contract of [withDescriptors(bare, descriptorSet), protobufEs, loaded(true), loaded(false)] as any[]) {
    const server = newServer().add(contract, {
      updateBook: ({ book, update_mask, updateMask = update_mask }) => ({
        name: book.name,
        tags: updateMask.paths ?? updateMask,
      }),
      putCover: ({ image }) => image,
    });
    const address = await open(server);
    expect(routesOf(server)).toEqual(expected);
    expect((await send(address, "PATCH /v1/books/a", { pageCount: 1 })).json).toEqual({
      name: "a",
      tags: ["page_count"],
    });
    expect((await send(address, "PUT /v1/books/a/cover", "raw")).text).toBe("raw");
  }
  const logger = recordingLogger();
  const options = { _unknownFields: { 578365826: [Buffer.from("\x04\x12\x02/a")] } };
  const methods = { getBook: { ...Library.methods.getBook, options } };
  newServer({ logger }).add({ ...bare, methods }, {});
  newServer({ logger }).add({ GetBook: { ...(loaded(false) as any).GetBook, options: undefined } }, {});
  expect(logger.lines.map(({ message }) => message)).toEqual([
    expect.stringMatching(/GetBook: a REST route needs the service's descriptors/),
    expect.stringMatching(/this proto-loader drops REST annotations/),
  ]);
});

test("the emitted .proto shows a code-first method's routes, and means what reflection says", async () => {
  const additionalBindings = [
    { custom: { kind: "HEAD", path: "/v1/{maker.fullName}" } },
    { get: "/v1/x", responseBody: "itemId" },
  ];
  const Shop = defineService("shop.v1.ShopService", {
    find: rpc.unary(Item, Item, { readOnly: true, http: { post: "/v1/{itemId}", body: "maker", additionalBindings } }),
    upload: rpc.unary(HttpBody, HttpBody, { http: { put: "/v1/file", body: "*" } }),
  });
  const files = Object.fromEntries(emitProtoFiles(Shop.descriptorSet, "Test."));
  expect(Object.keys(files)).toEqual(["shop/v1/shop.proto"]);
  expect(files["shop/v1/shop.proto"]).toContain('path: "/v1/{maker.full_name}"');
  const read = await loadProto("shop/v1/shop.proto", { includeDirs: [folderWith(files), GOOGLE] });
  const servicesIn = ({ descriptorSet }) =>
    (
      toJson(FileDescriptorSetSchema, fromBinary(FileDescriptorSetSchema, descriptorSet), {
        registry: registryOf(decodeFileSet(descriptorSet)),
      }) as any
    ).file.at(-1).service;
  expect(servicesIn(Shop)).toEqual(servicesIn(read.service("shop.v1.ShopService")));
  expect(servicesIn(Shop)[0].method[0].options["[google.api.http]"].post).toBe("/v1/{item_id}");
  const address = await open(newServer().add(Shop, { upload: (file) => file }));
  const answer = await send(address, "PUT /v1/file", "a,b", { "content-type": "text/csv" });
  expect([answer.text, answer.headers["content-type"]]).toEqual(["a,b", "text/csv"]);
});

test("a route lists the fields that its query may have", () => {
  const { bindings } = stateOf(newServer().add(Library, {}), "").rest.table;
  const listed = (text) =>
    queryFields(bindings.find(({ template }) => template.text.includes(text))).map((path) =>
      path.map(({ name }) => name).join("."),
    );
  expect([listed("{book.name}"), listed("/cover")]).toEqual([["update_mask", "dry_run"], ["caption"]]);
  expect(listed("{author.name}").filter((name) => /author|year|editors/.test(name))).toEqual([
    "author.birth_year",
    "author.known",
  ]);
});
