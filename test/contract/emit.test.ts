import { mkdirSync, readFileSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { createFileRegistry, fromBinary, toBinary, toJson } from "@bufbuild/protobuf";
import { reflect } from "@bufbuild/protobuf/reflect";
import { FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import fc from "fast-check";
import { expect, test } from "vitest";
import { defineService, Empty, enumeration, field, message, rpc } from "wirebeat";
import { emitProtoFiles } from "../../src/contract/emit.js";
import { BUF, run, wirebeat } from "../support/processes.js";
import { range, tempDir } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";

/** Has buf check and compile emitted files. */
async function compiled(...services) {
  const dir = tempDir();
  for (const [path, text] of services.flatMap((each) => [...emitProtoFiles(each.descriptorSet, "Test.")])) {
    mkdirSync(dirname(join(dir, path)), { recursive: true });
    writeFileSync(join(dir, path), text);
  }
  writeFileSync(join(dir, "buf.yaml"), "version: v2\nlint:\n  use: [STANDARD]\n");
  for (const args of [
    ["lint"],
    ["format", "--diff", "--exit-code"],
    ["build", "--as-file-descriptor-set", "-o", "set.binpb"],
  ]) {
    expect(await run(BUF, args, { cwd: dir })).toEqual({ code: 0, stdout: "", stderr: "" });
  }
  return createFileRegistry(fromBinary(FileDescriptorSetSchema, readFileSync(join(dir, "set.binpb"))));
}

const int32 = fc.integer({ min: -(2 ** 31), max: 2 ** 31 - 1 });
const uint32 = fc.integer({ min: 0, max: 2 ** 32 - 1 });
const int64 = fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n });
const uint64 = fc.bigInt({ min: 0n, max: 2n ** 64n - 1n });
const KEYS = {
  ...{ int32, sint32: int32, sfixed32: int32, uint32, fixed32: uint32 },
  ...{ int64, sint64: int64, sfixed64: int64, uint64, fixed64: uint64 },
  bool: fc.boolean(),
  string: fc.string({ unit: "grapheme" }).filter((text) => !(text in Object.prototype)),
};
const VALUES = { ...KEYS, double: fc.double(), float: fc.float(), bytes: fc.uint8Array() };
const NAMES = ["RED", "GREEN", "UNSPECIFIED"];

const aField = fc.record({
  number: fc.oneof(fc.integer({ min: 1, max: 40 }), fc.integer({ min: 20_000, max: 2 ** 29 - 1 })),
  type: fc.constantFrom(...Object.keys(VALUES), "enum", "message", "message", "message"),
  target: fc.nat(2),
  label: fc.constantFrom("single", "single", "optional", "repeated", "map", "oneof"),
  key: fc.constantFrom(...Object.keys(KEYS)),
});
const aSchema = fc.array(fc.uniqueArray(aField, { selector: (each) => each.number, maxLength: 10 }), {
  minLength: 3,
  maxLength: 3,
});

function build(schema, name) {
  const Color = enumeration("Color", { RED: 1, GREEN: -7 });
  const types = schema.map((fields, index) => {
    const make = ({ type, number, target }) =>
      type === "enum"
        ? field.enum(number, Color)
        : type === "message"
          ? field.message(number, () => types[target])
          : field[type](number);
    const labelled = (spec) =>
      spec.label === "map" ? make(spec).mapBy(spec.key) : (make(spec)[spec.label]?.() ?? make(spec));
    const entries = (inOneof) =>
      Object.fromEntries(
        fields
          .filter(({ label }) => (label === "oneof") === inOneof)
          .map((spec) => [`f${spec.number}`, labelled(spec)]),
      );
    const choice = Object.keys(entries(true)).length > 0 ? { choice: field.oneof(entries(true)) } : {};
    return message(["Top", "Top.Inner", "Other"][index], { ...entries(false), ...choice });
  });
  return { top: types[0], service: defineService(`${name}.v1.RandomService`, { get: rpc.unary(types[0], types[2]) }) };
}

function aValue(schema, index, depth) {
  const item = ({ type, target }) =>
    type === "message"
      ? depth > 0
        ? aValue(schema, target, depth - 1)
        : undefined
      : (VALUES[type] ?? fc.constantFrom(...NAMES));
  const usable = schema[index].filter(item);
  const record = {};
  for (const spec of schema[index].filter(({ label }) => label !== "oneof")) {
    const each = item(spec);
    const pairs = each ? fc.array(fc.tuple(KEYS[spec.key], each), { maxLength: 3 }) : fc.constant([]);
    const absent = each ? fc.option(each, { nil: undefined }) : fc.constant(undefined);
    record[`f${spec.number}`] = {
      single: spec.type === "message" ? absent : each,
      optional: absent,
      repeated: pairs.map((list) => list.map(([, value]) => value)),
      map: pairs.map((list) => (spec.key === "string" ? Object.fromEntries(list) : new Map(list))),
    }[spec.label];
  }
  const cases = usable.filter(({ label }) => label === "oneof");
  record["choice" as string] = fc.oneof(
    fc.constant(undefined),
    ...cases.map((spec) => fc.record({ $case: fc.constant(`f${spec.number}`), value: item(spec) })),
  );
  return fc.record(record);
}

/** What protobuf-es decoded, in the shape of our values. */
function asOurs(decoded) {
  const value: any = {};
  for (const desc of decoded.fields) {
    const item = (each) =>
      desc.message ? asOurs(each) : desc.enum ? desc.enum.value[each].name.replace("COLOR_", "") : each;
    const got = decoded.get(desc);
    if (desc.oneof) value.choice = decoded.isSet(desc) ? { $case: desc.name, value: item(got) } : value.choice;
    else if (desc.fieldKind === "list") value[desc.name] = [...got].map(item);
    else if (desc.fieldKind === "map") {
      const pairs = [...got].map(([key, each]) => [key, item(each)] as const);
      value[desc.name] = desc.mapKey === 9 ? Object.fromEntries(pairs) : new Map(pairs);
    } else if (decoded.isSet(desc) || !(desc.message || desc.proto.proto3Optional)) value[desc.name] = item(got);
  }
  return value;
}

test("for random schemas and values, protobuf-es reads our bytes and we read its", async () => {
  const schemas = fc.sample(aSchema, { seed: 4, numRuns: 60 });
  const built = schemas.map((schema, index) => build(schema, `p${index}`));
  const registry = await compiled(...built.map(({ service }) => service));
  expect.addEqualityTesters([
    (a, b) => (a instanceof Uint8Array && b instanceof Uint8Array ? Buffer.compare(a, b) === 0 : undefined),
  ]);
  for (const index of range(schemas.length)) {
    const { top } = built[index];
    const desc = registry.getMessage(`p${index}.v1.Top`);
    const property = fc.property(aValue(schemas[index], 0, 2), (value) => {
      const theirs = fromBinary(desc, top.encode(value).finish());
      expect(asOurs(reflect(desc, theirs))).toEqual(value);
      expect(top.decode(toBinary(desc, theirs))).toEqual(value);
    });
    fc.assert(property, { seed: index, numRuns: 15 });
  }
});

test("well-known types, callbacks, odd names and other packages are buf-clean and mean the same to others", async () => {
  const Money = message("money.v1.Money", { amount: field.decimal(1) });
  const Order = message(
    "Order",
    {
      at: field.date(1, { comment: "Two\nlines */ \r message X {}", deprecated: true }),
      ...{
        extra: field.struct(2),
        note: field.wrapper(3, "string"),
        mask: field.fieldMask(4),
        total: field.message(5, Money),
      },
      state: field.enum(
        6,
        enumeration("Order.State", { NEW: 0, PAID: { number: 1, comment: "Paid." } }, { reserved: [2, "LOST"] }),
      ),
      inner: field.message(7, message("Order.Line", {})),
      outer: field.message(8, message("Line", { anything: field.json(1) })),
    },
    { reserved: [9, [20, 30], "oldName"] },
  );
  const service = defineService("shop.Shop", {
    order: rpc.unary(Order, Empty, { readOnly: true, deprecated: true, errors: [message("errors.v1.Closed", {})] }),
    pay: rpc.unary(Order, Order, { callbacks: { confirm: rpc.ask(2, Money, Empty) } }),
  });
  const desc = (await compiled(service)).getMessage("shop.Order");
  const value = {
    at: new Date(1),
    extra: { a: [null] },
    note: "",
    mask: ["a_b"],
    total: { amount: "0.10" },
    outer: { anything: 2 },
  };
  expect(toJson(desc, fromBinary(desc, Order.encode(value as never).finish()))).toEqual({
    ...value,
    at: "1970-01-01T00:00:00.001Z",
    mask: "aB",
    total: { amount: { value: "0.10" } },
  });
  expect(desc.field.inner.message.typeName).toBe("shop.Order.Line");
});

test("wirebeat proto writes stable files, and --check names what would break callers", async () => {
  const source = readFileSync("test/contract/student/contract.ts", "utf8");
  const cwd = userProject();
  const file = join(cwd, "protos/student/v1/student.proto");
  const proto = (text, ...flags) => {
    writeFileSync(join(cwd, "contract.ts"), text);
    return wirebeat(["proto", "contract.ts", "--out", "protos", ...flags], { cwd });
  };
  expect(await proto(source, "--check")).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("nothing to check"),
  });
  expect(await proto(source)).toMatchObject({ code: 0, stdout: "protos/student/v1/student.proto\n" });
  const written = readFileSync(file, "utf8");
  await expect(written).toMatchFileSnapshot("student/student.proto");

  expect(await proto(source, "--check")).toMatchObject({ code: 0, stderr: "protos is up to date.\n" });
  const added = source.replace("name: field.string(2)", "$&, nick: field.string(9)");
  expect(await proto(added, "--check")).toMatchObject({ code: 0, stderr: expect.stringContaining("out of date") });
  for (const [from, to, named] of [
    ["name: field.string(2)", "name: field.int32(2)", /"name".*changed type/],
    ["name: field.string(2),", "", /"name".*deleted/],
    ["getStudent", "findStudent", /RPC "GetStudent".*deleted/],
    ["student.v1", "student.v2", /package "student.v1" was deleted/],
  ] as const) {
    expect(await proto(source.replace(from, to), "--check")).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(named),
    });
  }
  expect(readFileSync(file, "utf8")).toBe(written);

  expect((await proto(source.replace("field.string(2)", "field.string(1)"))).stderr).toBe(
    "wirebeat: contract.ts: Student.name: number 1 is already used by id\n",
  );
  expect((await proto("export const a = 1;")).stderr).toContain("exports no service");
  writeFileSync(file, "// Mine.\nsyntax = 'proto3';\n");
  expect((await proto(source)).stderr).toContain("written by someone else");
  expect(readFileSync(file, "utf8")).toContain("Mine");
}, 90_000);

test("files with REST routes are as buf would format them, and can be checked without a copy of googleapis", async () => {
  const contract = (path) => `import { defineService, field, HttpBody, message, rpc } from "wirebeat";
    const Ask = message("Ask", { bookId: field.string(1) });
    const additionalBindings = [{ get: "/b" }, { custom: { kind: "HEAD", path: "/c" }, responseBody: "bookId" }];
    export const Shop = defineService("shop.v1.ShopService", {
      read: rpc.unary(Ask, HttpBody, { readOnly: true, http: { get: "${path}" } }),
      write: rpc.unary(Ask, Ask, { http: { post: "/a", body: "*", additionalBindings } }),
    });`;
  const cwd = userProject({ "good.ts": contract("/a/{bookId}"), "bad.ts": contract("/a/{id}") });
  const emit = (...args) => wirebeat(["proto", ...args, "--out", "protos"], { cwd });
  expect(await emit("bad.ts")).toMatchObject({ code: 1, stderr: expect.stringContaining('has no field "id"') });
  expect(await emit("good.ts")).toMatchObject({ code: 0, stdout: "protos/shop/v1/shop.proto\n" });
  expect(await run(BUF, ["format", "--diff", "--exit-code", "protos"], { cwd })).toMatchObject({ code: 0, stdout: "" });
  expect(await emit("good.ts", "--check")).toMatchObject({ code: 0, stderr: expect.stringContaining("up to date") });
});
