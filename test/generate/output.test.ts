import { readFileSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { createValidator } from "@bufbuild/protovalidate";
import { describe, expect, test } from "vitest";
import { createClient, defineService, field, loadProto, message, RpcError, rpc, Status } from "wirebeat";
import { protoFile } from "wirebeat/generated";
import { decodeFileSet } from "../../src/contract/load/file-set.js";
import { AWKWARD, filesIn, generatedProject, inProtos, ORDERS, STRICTEST } from "../support/generated.js";
import { CLI, run, start, succeeding } from "../support/processes.js";
import { folderWith } from "../support/protos.js";
import { channelTo, collect, failure, newServer } from "../support/toolkit.js";
import { JITI, typeErrors } from "../support/typescript.js";

const TYPESCRIPT_5 = resolve("node_modules/@arethetypeswrong/core/node_modules/typescript/bin/tsc");

async function orders(others = {}) {
  const cwd = await generatedProject(ORDERS, others);
  const [items, shop] = [
    await import(join(cwd, "gen/shop/v1/item.ts")),
    await import(join(cwd, "gen/shop/v1/shop.ts")),
  ];
  return { cwd, ...items, ...shop };
}

const cli = (cwd: string, ...args: string[]) => succeeding(process.execPath, [CLI, ...args], { cwd });

test("a generated service has all four kinds of call, REST, JSON, validation, retries and reflection", async () => {
  const { cwd, Order, OrderService, OutOfStock } = await orders();
  const attempts = { getOrder: 0, placeOrder: 0 };
  const flaky = (name: string) => {
    if (attempts[name]++ === 0) throw new RpcError(Status.UNAVAILABLE, "not yet");
  };
  const server = newServer({ validator: createValidator() }).add(OrderService, {
    getOrder: (order) => flaky("getOrder") ?? order,
    placeOrder: () => flaky("placeOrder") ?? {},
    listOrders() {
      throw new RpcError(Status.FAILED_PRECONDITION, "none").withDetail(OutOfStock, { sku: "lamp" });
    },
    addItems: async (items) => ({ items: await collect(items) }),
    trade: (items) => items,
  });
  const address = await server.listen("127.0.0.1:0", { http: true });
  const client: any = createClient(OrderService, channelTo(address));
  const sent = {
    id: 2n ** 60n,
    items: [{ sku: "lamp", price: { units: 3n } }],
    state: "PAID",
    note: "",
    payment: { $case: "swap", value: { sku: "desk" } },
    stock: { lamp: 2 },
    byShelf: new Map([[7n, { sku: "rug" }]]),
    placedAt: { seconds: 5n, nanos: 1 },
    rank: 0,
    extra: { a: [1, null] },
    loose: null,
    mask: ["id"],
    held: OutOfStock.pack({ sku: "x" }),
    parent: { id: 1n },
    failure: { code: 5 },
    requestId: "first",
  };
  const answer = await client.getOrder(sent);
  expect(answer).toMatchObject({ ...sent, held: {}, byShelf: new Map([[7n, { sku: "rug", price: undefined }]]) });
  expect(OutOfStock.unpack(answer.held)).toEqual({ sku: "x" });
  const loaded = (await loadProto(join(cwd, "protos/shop/v1/shop.proto"))).message("shop.v1.Order");
  expect(loaded.decode(Order.encode(sent).finish())).toEqual(answer);
  await client.placeOrder({ requestId: "mine" });
  expect(attempts).toEqual({ getOrder: 2, placeOrder: 2 });
  expect((await failure(client.listOrders({}))).findDetail(OutOfStock)).toEqual({ sku: "lamp" });
  expect(await client.addItems([{ sku: "ab" }, { sku: "cd" }])).toMatchObject({
    items: [{ sku: "ab" }, { sku: "cd" }],
  });
  expect(await collect(client.trade([{ sku: "ab" }]))).toMatchObject([{ sku: "ab" }]);
  expect((await failure(client.getOrder({ items: [{ sku: "x" }] }))).code).toBe(Status.INVALID_ARGUMENT);

  const response = await fetch(`http://${address}/v1/orders/9?state=STATE_OPEN`, { headers: { connection: "close" } });
  expect(await response.json()).toEqual({ id: "9", state: "STATE_OPEN" });
  expect(await cli(cwd, "describe", address, "shop.v1.Item")).toMatch(
    /Something to buy.*Unique.*buf\.validate\.field/s,
  );
  expect(await cli(cwd, "call", address, "shop.v1.OrderService/GetOrder", '{"id":4}')).toContain('"id": "4"');
});

test("`wirebeat mock`, `call` and `openapi` take a generated module", async () => {
  const [cwd, module] = [await generatedProject(ORDERS), "gen/shop/v1/shop.ts"];
  const mock = start(process.execPath, [CLI, "mock", module, "--listen", "127.0.0.1:0"], { cwd });
  const [, address] = await mock.printed(/serving on (\S+)/);
  const answer = await cli(cwd, "call", address, "shop.v1.OrderService/GetOrder", "{}", "--proto", module);
  expect(JSON.parse(answer).items[0]).toHaveProperty("price.currencyCode");
  const document = JSON.parse(await cli(cwd, "openapi", module));
  expect(JSON.stringify(document.paths["/v1/orders/{id}"].get)).toContain("Finds one order.");
});

test("a nested value keeps its unknown fields when it is sent as its own type, from another module", async () => {
  const { Item, Order } = await orders();
  const item = Buffer.from("0a026162f80107", "hex");
  const [nested] = Order.decode(Buffer.concat([Buffer.of(0x12, item.length), item])).items;
  expect(Buffer.from(Item.encode(nested).finish())).toEqual(item);
});

describe("in a code-first contract", () => {
  test("generated types keep their files, rules and values, also in the same package", async () => {
    const { cwd, Item, Order_State, OrderService, OutOfStock } = await orders();
    const Cart = message("Cart", { items: field.message(1, Item).repeated(), state: field.enum(2, Order_State) });
    const Carts = defineService("shop.v1.CartService", {
      price: rpc.unary(Cart, Item, { errors: [OutOfStock], http: { post: "/v1/price", body: "*" } }),
    });
    const server = newServer({ validator: createValidator() })
      .add(OrderService, {})
      .add(Carts, {
        price({ items: [first], state }: any) {
          if (state === "PAID") throw new RpcError(Status.ABORTED, "gone").withDetail(OutOfStock, first);
          return first;
        },
      });
    const address = await server.listen("127.0.0.1:0");
    const client: any = createClient(Carts, channelTo(address));
    expect(await client.price({ items: [{ sku: "ab" }] })).toEqual({ sku: "ab", price: undefined });
    expect((await failure(client.price({ items: [{ sku: "a" }] }))).code).toBe(Status.INVALID_ARGUMENT);
    const error = await failure(client.price({ items: [{ sku: "ab" }], state: "PAID" }));
    expect(Carts.methods.price.detailOf(error)).toEqual({ $case: "shop.v1.OutOfStock", value: { sku: "ab" } });
    expect(decodeFileSet(Carts.descriptorSet).at(-1)).toMatchObject({
      name: "shop/v1/shop_code_first.proto",
      dependency: ["google/api/annotations.proto", "shop/v1/item.proto", "shop/v1/shop.proto"],
    });
    for (const name of ["CartService", "OrderService"])
      expect(await cli(cwd, "describe", address, `shop.v1.${name}`)).toContain(`service ${name}`);

    const twin = message("Item", { item: field.message(1, Item) });
    expect(() => defineService("shop.v1.Twin", { get: rpc.unary(twin, twin) })).toThrow("Item is used twice");
  });

  test("two generated files of one name are refused, unless they are copies", async () => {
    const typeIn = async (home: string) => {
      const cwd = await generatedProject({ "common.proto": `syntax = "proto3"; package ${home}; message Id {}` });
      return (await import(join(cwd, "gen/common.ts"))).Id;
    };
    const [one, copy, other] = await Promise.all(["one", "one", "other"].map(typeIn));
    expect(defineService("copies.Service", { get: rpc.unary(one, copy) }).descriptorSet).toBeInstanceOf(Uint8Array);
    expect(() => defineService("twins.Service", { get: rpc.unary(one, other) }).descriptorSet).toThrow(
      'two files named common.proto, in the packages "one" and "other"',
    );
  });

  test("`wirebeat proto` imports their files, and does not write them again", async () => {
    const source = (number: number) => `import { defineService, field, message, rpc } from "wirebeat";
      import { Order, Order_State } from "./gen/shop/v1/shop.js";
      const Ask = message("Ask", { state: field.enum(${number}, Order_State) });
      export const Desk = defineService("desk.v1.Desk", { find: rpc.unary(Ask, Order) });`;
    const cwd = await generatedProject(ORDERS, { "desk.ts": source(1) });
    expect(await cli(cwd, "proto", "desk.ts", "--out", "protos")).toBe("protos/desk/v1/desk.proto\n");
    const emitted = await loadProto(join(cwd, "protos/desk/v1/desk.proto"));
    expect(emitted.service("desk.v1.Desk").methods.find.responseType.$type).toBe("shop.v1.Order");
    await cli(cwd, "proto", "desk.ts", "--out", "protos", "--check");
    writeFileSync(join(cwd, "desk.ts"), source(2));
    const broken = await run(process.execPath, [CLI, "proto", "desk.ts", "--out", "protos", "--check"], { cwd });
    expect(broken).toMatchObject({ code: 1, stdout: expect.stringContaining('field "1"') });
  });
});

const PROGRAM = `import { createClient, createServer, connect, field, message, type MessageOf } from "wirebeat";
  import type { Json, Packed, Time, UnknownValue } from "wirebeat/generated";
  import { Item } from "./gen/shop/v1/item.js";
  import { type Order, OrderService } from "./gen/shop/v1/shop.js";
  import type { Status } from "./gen/google/rpc/status.js";
  import * as names from "./gen/names.js";
  import { Old } from "./gen/old.js";
  import { New } from "./gen/new.js";

  export * from "./gen/old.js";
  export * from "./gen/new.js";

  type Same<One, Other> = (<T>() => T extends One ? 1 : 2) extends <T>() => T extends Other ? 1 : 2 ? true : false;
  const Cart = message("Cart", { item: field.message(1, Item) });
  export const same: [
    Same<Order, {
      id: bigint; items: Item[]; state: "UNSPECIFIED" | "OPEN" | "PAID" | UnknownValue; note: string | undefined;
      payment: { $case: "card"; value: string } | { $case: "swap"; value: Item } | undefined;
      stock: { [key: string]: number }; byShelf: Map<bigint, Item>; seal: Uint8Array; placedAt: Time | undefined;
      rank: number | undefined; extra: { [key: string]: Json } | undefined; loose: Json | undefined;
      mask: string[] | undefined; held: Packed | undefined; parent: Order | undefined; failure: Status | undefined;
      requestId: string;
    }>,
    Same<MessageOf<typeof Cart>, { item: Item | undefined }>,
    Same<Pick<Old, "id" | "mood" | "foo_bar">, { id: number; mood: "CALM" | "GLAD" | "HAPPY"; foo_bar: number | undefined }>,
    Same<Omit<New, "inside">, { explicit: number | undefined; implicit: number }>,
    Same<[names.Outer_Inner, names.Outer_Inner$], [{ flat: number }, { nested: number }]>,
  ] = [true, true, true, true, true];

  export function misuse(channel: ReturnType<typeof connect>): void {
    const client = createClient(OrderService, channel);
    // @ts-expect-error
    client.getOrder({ id: "7" });
    // @ts-expect-error
    client.getOrder({ state: "LOST" });
    // @ts-expect-error
    client.addItems({ sku: "ab" });
    // @ts-expect-error
    createServer().add(OrderService, { getOrder: () => ({ items: [{ sku: 1 }] }) });
    // @ts-expect-error
    names.Uses.encode(names.Uses.fromPartial({ toString: 1 }));
  }

  async function main(): Promise<void> {
    const server = createServer({ validator: false })
      .add(OrderService, { getOrder: ({ id }) => ({ id, items: [{ price: { units: 2n } }] }), placeOrder: () => ({}) })
      .add(names.Names, { Then: (uses) => uses, raw: ({ fields }) => ({ nanos: fields.n as number }) })
      .add(names.Idle, {});
    const channel = connect(await server.listen("127.0.0.1:0"));
    const order: Order = await createClient(OrderService, channel).getOrder({ id: 7n });
    const client = createClient(names.Names, channel);
    const uses = await client.Then({ other: { day: 1 }, odd: { n: 2 }, behind: { n: 3 }, constructor: "c", "1st": "f" });
    const object: names.Object = names.Object.decode(names.Object.encode(names.Object.fromPartial({ next: {} })).finish());
    const old = Old.decode(Old.encode(Old.fromPartial({ id: 1, part: [{ n: 4 }] })).finish());
    console.log(
      order.items[0]?.price?.units, uses.other?.day, uses.odd?.n, uses.behind?.n, uses.constructor, uses["1st"], uses.none,
      (await client.raw({ fields: { n: 5 } })).nanos, object.next?.all.size, names.default$.$type, names.Map.$type,
      old.mood, old.part[0]?.n, New.encode(New.fromPartial({ inside: {} })).finish().join(), "leaked" in names,
    );
    await channel.close();
    await server.close();
  }
  void main();`;
const PRINTED = "2n 1 2 3 c f NULL_VALUE 5 0 a.default a.Map GLAD 4 27,28 false\n";

test("awkward contracts compile strictly and run as ES modules, and from source with jiti", async () => {
  const cwd = await generatedProject({ ...ORDERS, ...AWKWARD }, { "main.ts": PROGRAM });
  const options = { ...STRICTEST, verbatimModuleSyntax: true, declaration: true, noEmit: false, outDir: "out" };
  expect(await typeErrors(cwd, options)).toBe("");
  expect(await succeeding(process.execPath, ["out/main.js"], { cwd })).toBe(PRINTED);
  expect(await succeeding(process.execPath, [JITI, "main.ts"], { cwd })).toBe(PRINTED);
  expect(readFileSync(join(cwd, "gen/shop/v1/shop.ts"), "utf8")).toMatch(
    /\/\* Copyright The Shop\. \*\/.*\/\*\* @deprecated \*\/\n {2}requestId.*\/\*\* Finds one order\. \*\/\n {2}readonly getOrder/s,
  );
});

test("they do so as CommonJS with TypeScript 5, and its old resolution of imports", async () => {
  const { erasableSyntaxOnly, ...known } = STRICTEST;
  const compilerOptions = {
    ...known,
    strict: true,
    target: "es2022",
    module: "commonjs",
    types: ["node"],
    outDir: "out",
  };
  const files = { "main.ts": PROGRAM, "package.json": "{}", "tsconfig.json": JSON.stringify({ compilerOptions }) };
  const cwd = await generatedProject({ ...ORDERS, ...AWKWARD }, files, ["--import-extension", "none"]);
  await succeeding(process.execPath, [TYPESCRIPT_5], { cwd });
  expect(await succeeding(process.execPath, ["out/main.js"], { cwd })).toBe(PRINTED);
});

test.runIf(Reflect.get(process.features, "typescript"))("they run under Node's own type stripping", async () => {
  const main = PROGRAM.replaceAll('.js"', '.ts"');
  const cwd = await generatedProject({ ...ORDERS, ...AWKWARD }, { "main.ts": main }, ["--import-extension", "ts"]);
  expect(await succeeding(process.execPath, ["main.ts"], { cwd })).toBe(PRINTED);
});

test("a module reads its descriptor at first use, and refuses a newer format or a missing import", async () => {
  const read: string[] = [];
  const { "item.ts": item, "shop.ts": shop } = filesIn(join(await generatedProject(ORDERS), "gen/shop/v1"));
  const fileOf = (name: string, text: string) =>
    protoFile(1, { name, package: "shop.v1", descriptor: () => read.push(name) && /return "(.*)"/.exec(text)[1] });
  const file = fileOf("shop/v1/item.proto", item);
  const Item = file.message("shop.v1.Item");
  const Service = fileOf("shop/v1/shop.proto", shop).service("shop.v1.OrderService");
  expect([Item.$type, Service.name, read]).toEqual(["shop.v1.Item", "OrderService", []]);
  expect(() => Item.encode({})).toThrow(
    "the module for buf/validate/validate.proto is missing; run `wirebeat generate`",
  );
  expect(() => protoFile(2, { name: "a.proto", package: "" })).toThrow(/a\.proto was generated by a newer Wirebeat/);
});

test("loadProto finds the bundled files, and a contract's own copy wins, also where a bundled file imports it", async () => {
  const files = {
    "a.proto": `syntax = "proto3"; import "google/longrunning/operations.proto"; import "google/type/date.proto";
      message A { google.longrunning.Operation operation = 1; google.type.Date date = 2; }`,
    "google/rpc/status.proto": `syntax = "proto3"; package google.rpc; message Status { string mine = 1; }`,
  };
  const protos = await loadProto(join(folderWith(inProtos(files)), "protos/a.proto"));
  expect(protos.message("google.rpc.Status").fromPartial({} as never)).toEqual({ mine: "" });
  expect(protos.message("google.type.Date").fromPartial({} as never)).toEqual({ year: 0, month: 0, day: 0 });
});
