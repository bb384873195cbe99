import { expect, test } from "vitest";
import { createClient, defineService, Empty, enumeration, field, message, RpcError, rpc, Status } from "wirebeat";
import { wirebeat } from "../support/processes.js";
import { channelTo, failure, newServer } from "../support/toolkit.js";

const one = (type) => defineService("a.v1.AService", { get: rpc.unary(type, Empty) });
const roundTrip = (type, value) => type.decode(type.encode(value).finish());

test.each<[() => unknown, string]>([
  [() => message("A", { a: field.int32(1), b: field.string(1) }), "A.b: number 1 is already used by a"],
  [
    () => message("A", { a: field.int32(1), c: field.oneof({ b: field.bool(1) }) }),
    "A.b: number 1 is already used by a",
  ],
  [() => message("A", { a: field.int32(0) }), "A.a: its number must be a whole number from 1"],
  [() => message("A", { a: field.int32(1.5) }), "A.a: its number"],
  [() => message("A", { a: field.int32(2 ** 29) }), "A.a: its number"],
  [() => message("A", { a: field.int32(19_500) }), "A.a: protobuf keeps"],
  [() => message("A", { a: field.int32(5) }, { reserved: [[4, 6]] }), "A.a: number 5 is reserved"],
  [
    () => message("A", { oldName: field.int32(5) }, { reserved: ["oldName"] }),
    "A.oldName: the name old_name is reserved",
  ],
  [() => message("A", {}, { reserved: [4, [1, 9]] }), "A: the reservation of 1 overlaps"],
  [
    () => message("A", { fooBar: field.int32(1), foo_bar: field.int32(2) }),
    "A.foo_bar: the name foo_bar is already used",
  ],
  [() => message("A", { "a-b": field.int32(1) }), "A.a-b: write its name"],
  [() => message("A", { a: "string" as never }), "A.a: write a field"],
  [() => message("A", { a: field.oneof({ b: field.int32(1).repeated() }) }), "A.a: a oneof holds"],
  [() => message("A", { a: field.oneof({ a: field.int32(1) }) }), "already used by a oneof"],
  [() => message("my message", {}), 'message "my message": write its name'],
  [() => field.int32(1).mapBy("double" as never), "field 1: a map's key must be"],
  [() => field.message(3, undefined), "field 3: its type must be a type made by message()"],
  [() => enumeration("E", { A: 1, B: 1 }), "E.B: number 1 is already used by A"],
  [() => enumeration("E", { red: 1 }), "E.red: write its name"],
  [() => defineService("NoPackage", {}), "my.package.v1.Name"],
  [() => defineService("a.v1.S", { get: rpc.unary(Empty, {} as never) }), "S.get: its response must be"],
  [
    () => defineService("a.v1.S", { get: rpc.unary(Empty, Empty, { idempotnet: true } as never) }),
    'no option "idempotnet"',
  ],
  [
    () => defineService("a.v1.S", { getA: rpc.unary(Empty, Empty), get_a: rpc.unary(Empty, Empty) }),
    "S.GetA is used twice",
  ],
  [
    () => defineService("a.v1.S", { get: rpc.unary(message("A", {}), message("A", {})) }),
    "two different types named A",
  ],
  [() => one(message("Outer.Inner", {})), "Outer.Inner is declared inside Outer"],
  [() => one(message("b.v1.B", { a: field.message(1, message("a.v1.A", {})) })), "may not import each other"],
  [
    () => defineService("a.v1.S", { get: rpc.unary(Empty, Empty, { callbacks: { a: rpc.notify(1, Empty) } }) }),
    "S.get: callback a needs a number from 2",
  ],
])("a mistake fails where it is written: %#", (define, text) => {
  expect(define).toThrow(text);
});

const Node = message("Node", { name: field.string(1), next: field.message(2, () => Node) });
const All = message("All", {
  count: field.uint32(1),
  big: field.int64(2),
  color: field.enum(3, enumeration("Color", { RED: 1 })),
  price: field.decimal(4),
  at: field.timestamp(5),
  day: field.date(6),
  extra: field.struct(7),
  maybe: field.wrapper(8, "int64"),
  mask: field.fieldMask(9),
  anything: field.json(10),
  labels: field.string(11).mapBy("string"),
  node: field.message(12, Node),
  constructor: field.string(13),
  held: field.any(14),
  took: field.duration(15),
});
one(All);

test("well-known types and decimals keep their exact values", () => {
  const value = {
    big: -(2n ** 63n),
    color: 7,
    price: "12345678901234567890.10",
    at: { seconds: 1n, nanos: 999_999_999 },
    day: new Date(-1),
    extra: { a: [1, "b", null, { c: false }], d: null },
    maybe: 0n,
    mask: ["a.b"],
    anything: null,
    labels: JSON.parse('{"__proto__":"kept"}'),
    took: { seconds: -3n, nanos: -5 },
  };
  const back = roundTrip(All, { ...value, held: Node.pack({ name: "packed" }) });
  expect(back).toMatchObject({ ...value, count: 0, constructor: "", node: undefined });
  expect(Object.entries(back.labels)).toEqual([["__proto__", "kept"]]);
  expect([Node.unpack(back.held).name, All.unpack(back.held)]).toEqual(["packed", undefined]);
});

test.each([
  [{ count: -1 }, "count must be a whole number from 0 to 4294967295, not -1"],
  [{ big: 2n ** 63n }, "big must be a bigint that fits"],
  [{ big: 2 ** 60 }, "big must be a bigint"],
  [{ color: "BLUE" }, "color must be one of UNSPECIFIED, RED"],
  [{ price: 0.1 }, "price must be a decimal as text"],
  [{ at: new Date() }, "field.date takes a Date"],
  [{ extra: { a: new Date() } }, "must be JSON"],
  [{ price: "1,5" }, 'price must be a decimal as text, such as "19.99", not "1,5"'],
  [{ day: new Date(Number.NaN) }, "day must be a valid Date, not Invalid Date"],
  [{ count: "\n".repeat(5000) }, `not "${"\\n".repeat(48)}"…`],
  [{ labels: { fine: "", 'a"b': { c: 1 } } }, 'labels["a\\"b"] must be a string, not { c: 1 }'],
  [{ mask: ["a", 2] }, "mask.paths[1] must be a string, not 2"],
  [{ node: { next: { name: 5 } } }, "node.next.name must be a string, not 5"],
])("a wrong value is refused by its path, not sent as something else: %#", (value, text) => {
  expect(() => All.encode(value as never)).toThrow(text);
});

test("a message that contains itself is refused, and so are bytes nested too deep", () => {
  const loop: any = {};
  loop.next = loop;
  expect(() => Node.encode(loop)).toThrow("contains itself");
  let bytes = Buffer.alloc(0);
  for (let depth = 0; depth < 200; depth++) {
    bytes = Buffer.concat([Buffer.of(0x12, (bytes.length & 127) | 128, bytes.length >> 7), bytes]);
  }
  expect(() => Node.decode(bytes)).toThrow("depth");
});

test("declared error details come back typed", async () => {
  const SoldOut = message("SoldOut", { backAt: field.date(1) });
  const Shop = defineService("shop.v1.ShopService", { buy: rpc.unary(Empty, Empty, { errors: [Node, SoldOut] }) });
  const Other = defineService("shop.v1.OtherService", { buy: rpc.unary(Empty, Empty, { errors: [SoldOut] }) });
  const buy = () => Promise.reject(new RpcError(Status.ABORTED, "no").withDetail(SoldOut, { backAt: new Date(5) }));
  const error = await failure(
    createClient(Other, channelTo(await newServer().add(Other, { buy }).listen("127.0.0.1:0"))).buy({}),
  );
  expect(Other.methods.buy.detailOf(error)).toEqual({ $case: "SoldOut", value: { backAt: new Date(5) } });
  expect(Other.methods.buy.detailOf(new Error())).toBeUndefined();
  // Node is now in two packages.
  expect(() => Shop.methods.buy.detailOf(error)).toThrow("give it a package");
});

test("reflection describes services that share a package and its messages", async () => {
  const Shared = message("Shared", { id: field.int32(1, { comment: "Never 0." }) });
  const First = defineService("two.v1.FirstService", { get: rpc.unary(Shared, Shared) }, { comment: "The first." });
  const Second = defineService("two.v1.SecondService", { get: rpc.unary(Shared, Empty) });
  const address = await newServer()
    .add(First, { get: (same) => same })
    .add(Second, {})
    .listen("127.0.0.1:0");
  const { stdout } = await wirebeat(["describe", address]);
  expect(stdout).toMatch(/The first\.\nservice FirstService[\s\S]*service SecondService/);
  expect((await wirebeat(["describe", address, "two.v1.Shared"])).stdout).toContain("// Never 0.\n  int32 id = 1;");
  expect(JSON.parse((await wirebeat(["call", address, "two.v1.FirstService/Get", '{"id":3}'])).stdout)).toEqual({
    id: 3,
  });
});
