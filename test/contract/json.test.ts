import { mkdtempSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { isDeepStrictEqual } from "node:util";
import {
  type DescField,
  type DescMessage,
  fromBinary,
  fromJsonString,
  toBinary,
  toJsonString,
} from "@bufbuild/protobuf";
import fc from "fast-check";
import { afterAll, describe, expect, test } from "vitest";
import { decode, encode } from "../../src/contract/codec/codec.js";
import { TooHeavy } from "../../src/contract/codec/weight/limit.js";
import { decodeWithin, weigh } from "../../src/contract/codec/weight/weigh.js";
import { messageTypeOf } from "../../src/contract/described.js";
import { protobufEsType } from "../../src/contract/foreign/protobuf-es.js";
import { JsonFault } from "../../src/contract/json/fault.js";
import { jsonFormOf } from "../../src/contract/json/form.js";
import { field, message } from "../../src/index.js";
import { buildSet, registryOf, testMessages } from "./support/descriptors.js";
import { randomMessages } from "./support/random-message.js";

const RUNS = Number(process.env.FUZZ_RUNS ?? 600);
const SEED = Number(process.env.FUZZ_SEED ?? 7);

const folder = mkdtempSync(join(tmpdir(), "wirebeat-json-"));
afterAll(() => rmSync(folder, { recursive: true }));

const protos = testMessages(folder);
writeFileSync(
  join(protos, "own.proto"),
  `syntax = "proto2";
  import "google/protobuf/any.proto";
  import "google/protobuf/field_mask.proto";
  import "google/protobuf/struct.proto";
  import "google/protobuf/timestamp.proto";
  import "google/protobuf/wrappers.proto";
  message Twins {
    optional int32 foo_bar = 1; optional int32 fooBar = 2; optional int32 a_b = 3; optional int32 a__b = 4;
  }
  message Odd {
    optional string __proto__ = 1 [json_name = "__proto__"];
    optional string constructor = 2 [json_name = "\\"); throw 1; //\\\\ é \${x}"];
    optional int32 limit = 3 [default = 7];
    extensions 100 to 200;
  }
  extend Odd { repeated int64 extra = 100; }
  message Book { required string book_id = 1; optional string title = 2; repeated string tags = 3; }
  message Ask {
    optional Book book = 1;
    oneof by { string name = 2; Book like = 3; }
    optional google.protobuf.Timestamp since = 4;
    repeated int64 ids = 5;
    map<string, int32> counts = 6;
    optional int32 page_size = 7 [default = 20];
  }
  message Flat {
    repeated Flat flats = 1; repeated bytes blobs = 2; map<string, Flat> named = 3; repeated string words = 4;
    repeated google.protobuf.FieldMask masks = 5; repeated google.protobuf.Int64Value counts = 6;
  }
  message Free { optional google.protobuf.Value value = 1; }
  message Priced { optional google.protobuf.Timestamp at = 1; optional Decimal price = 2; }
  message Decimal { optional string value = 1; }`,
);
const registry = registryOf(buildSet(protos));
const ALL = "protobuf_test_messages.proto3.TestAllTypesProto3";
const descOf = (name: string) => registry.getMessage(name);
const formOf = (name: string, type: any = messageTypeOf(descOf(name))) =>
  jsonFormOf(type, descOf(name), () => registry);
const read = (type, text: string | Buffer): any => decodeWithin(type, Buffer.from(text), 2 ** 27);
const write = (type, value): string => Buffer.from(encode(type, value)).toString();
const { strict, lenient } = formOf(ALL);

/** The message of the JsonFault that it must throw. */
function faultOf(run: () => unknown): string {
  try {
    run();
  } catch (error) {
    if (JsonFault.is(error)) return error.message;
    throw error;
  }
  return "no fault";
}

function attempt<Result>(run: () => Result): Result | Error {
  try {
    return run();
  } catch (error) {
    return error;
  }
}

describe.each([
  ALL,
  "protobuf_test_messages.proto2.TestAllTypesProto2",
  "protobuf_test_messages.editions.TestAllTypesEdition2023",
])("beside protobuf-es, %s", (name) => {
  const desc = descOf(name);
  const type = messageTypeOf(desc);
  const json = formOf(name).strict;
  const random = randomMessages(SEED);
  const canonical = (bytes: Uint8Array) => JSON.parse(toJsonString(desc, fromBinary(desc, bytes), { registry }));

  /** A random message is given what JSON can show, in place of what it cannot. */
  function showable(value: any): void {
    if (typeof value !== "object" || value === null || ArrayBuffer.isView(value)) return;
    const own = value.$typeName?.replace("google.protobuf.", "");
    if (own === "Duration" && value.seconds < 0n) value.nanos = 0 - value.nanos;
    if (own === "FieldMask") value.paths = value.paths.map((path: string) => `a_b.c${path.length}`);
    if (own === "Value" && value.kind.case === "numberValue" && !Number.isFinite(value.kind.value))
      value.kind.value = 1;
    if (own === "Any") {
      const [held, bytes] = value.value.length % 2 ? ["Book", [10, 1, 97]] : ["google.protobuf.Duration", [8, 3]];
      Object.assign(value, { typeUrl: `type.googleapis.com/${held}`, value: Uint8Array.from(bytes as number[]) });
    }
    for (const [key, part] of Object.entries(value)) {
      // protobuf-es writes it as 0.
      if (Object.is(part, -0)) value[key] = 0;
      showable(part);
    }
  }

  const samples = Array.from({ length: Math.ceil(RUNS / 100) }, () => {
    const { message } = random(desc);
    showable(message);
    return { message, text: toJsonString(desc, message, { registry }) };
  });

  test("random messages are written the same, and read the same in any spelling", () => {
    const withDefaults = jsonFormOf(type, desc, () => registry, { emitDefaults: true }).strict;
    const foreign = formOf(name, protobufEsType(desc)).strict;
    for (const { message, text } of samples) {
      const value = type.decode(Buffer.from(toBinary(desc, message)));
      const other = toJsonString(desc, message, {
        registry,
        prettySpaces: 1,
        useProtoFieldName: true,
        enumAsInteger: true,
      });
      const full = toJsonString(desc, message, { registry, alwaysEmitImplicit: true });
      expect(write(json, value)).toBe(text);
      expect(write(withDefaults, value)).toBe(full);
      expect(write(foreign, read(foreign, text))).toBe(text);
      // A clone has no Buffers, so it does not matter of which class empty bytes are.
      expect(isDeepStrictEqual(structuredClone(read(json, text)), structuredClone(value)), text).toBe(true);
      for (const each of [other, full]) expect(write(json, read(json, each))).toBe(text);
    }
  });

  test("a mutated text is a fault, or means what it does there", () => {
    const pieces = [...'{}[]",:-+.eE019 \n\\/=_', "null", "true", "\\u00e9", "\\ud800", "é", "1e2", '"1"', ""];
    const members = samples.flatMap(({ text }) =>
      Object.entries(JSON.parse(text)).map(([key, value]) => JSON.stringify({ [key]: value })),
    );
    const edit = fc.tuple(fc.nat(), fc.nat(2), fc.constantFrom(...pieces));
    const cases = fc.tuple(fc.constantFrom(...members.filter(({ length }) => length < 400)), edit);
    let accepted = 0;
    for (const [member, [place, cut, piece]] of fc.sample(fc.noBias(cases), { seed: SEED, numRuns: RUNS })) {
      // Most edits go to the value, and not to its key.
      const at = member.length - (place % (member.length - member.indexOf(":") + 4));
      const text = (member.slice(0, at) + piece + member.slice(at + cut)).toWellFormed();
      const ours = attempt(() => decode(json, Buffer.from(text)));
      const theirs = attempt(() => toBinary(desc, fromJsonString(desc, text, { registry })));
      if (ours instanceof Error) {
        if (!JsonFault.is(ours)) throw ours;
        // Only these do we refuse where protobuf-es makes some value of them.
        if (!(theirs instanceof Error)) expect(ours.message, text).toMatch(STRICTER);
        continue;
      }
      accepted++;
      expect(
        attempt(() => JSON.parse(text)),
        text,
      ).not.toBeInstanceOf(Error);
      expect(weigh(json, Buffer.from(text), 2 ** 27, 0).weight).toBeLessThan(2 ** 20);
      const exactOnlyHere = /64/.test(text) && /[.eE]/.test(text.slice(text.indexOf(":")));
      if (exactOnlyHere || text.includes("@type")) continue;
      if (theirs instanceof Error) expect(theirs.message, text).toMatch(LOOSER);
      else expect(canonical(encode(type, ours)), text).toEqual(canonical(theirs));
    }
    expect(accepted).toBeGreaterThan(RUNS / 20);
  });
});

const STRICTER = /base64|a duration|a time|surrogate|whole number|given twice/;
/** A float that rounds to the largest, and an enum's number in quotes. */
const LOOSER = /float32.* out of range|cannot decode enum/;

test.each<[string, string, unknown]>([
  ["optionalInt32", "1e3", 1000],
  ["optionalInt32", '"-12.50e1"', -125],
  ["optionalInt32", "-0", 0],
  ["optionalInt32", "-2147483648", -(2 ** 31)],
  ["optionalUint32", "4294967295", 2 ** 32 - 1],
  ["optionalInt64", "9007199254740993.0", 9007199254740993n],
  ["optionalInt64", "900719925474099300e-2", 9007199254740993n],
  ["optionalInt64", "0e999999999999", 0n],
  ["optionalUint64", "18446744073709551615", 2n ** 64n - 1n],
  ["optionalFloat", "0.1", Math.fround(0.1)],
  ["optionalFloat", "3.4028235e38", 3.4028234663852886e38],
  ["optionalDouble", "-0", -0],
  ["optionalDouble", '"-Infinity"', -Infinity],
  ["optionalBytes", '"+/8="', Buffer.of(0xfb, 0xff)],
  ["optionalBytes", '"-_8"', Buffer.of(0xfb, 0xff)],
  ["optionalString", '"\\ud83d\\ude00\\u0000\\/\ufeff\ufffd"', "😀\0/\ufeff\ufffd"],
  ["optionalTimestamp", '"2024-02-29T00:00:00.5+01:30"', { seconds: 1709159400n, nanos: 5e8 }],
  ["optionalTimestamp", '"0001-01-01T00:00:00Z"', { seconds: -62135596800n, nanos: 0 }],
  ["optionalDuration", '"-0.5s"', { seconds: 0n, nanos: -5e8 }],
  ["optionalAliasedEnum", '"MOO"', "ALIAS_BAZ"],
  ["optionalValue", "null", null],
  ["optionalInt32Wrapper", "null", undefined],
  [
    "optionalAny",
    '{"bookId":"a","\\u0040type":"example.com/Book"}',
    { typeUrl: "example.com/Book", value: Buffer.of(10, 1, 97) },
  ],
])("%s reads %s exactly, and writes what reads the same", (key, text, value) => {
  const got = read(strict, `{"${key}":${text}}`);
  expect(got[key]).toEqual(value);
  expect(read(strict, write(strict, got))[key]).toEqual(value);
});

test("short decimals round as JSON.parse rounds them", () => {
  const texts = fc.sample(fc.noBias(fc.stringMatching(/^-?(0|[1-9]\d{0,9})(\.\d{1,9})?$/)), { seed: 1, numRuns: 2000 });
  expect(read(strict, `{"repeatedDouble":[${texts}]}`).repeatedDouble).toEqual(texts.map(Number));
});

test.each([
  [
    '{"optionalTimestamp":"2023-02-30T00:00:00Z"}',
    'optionalTimestamp must be a time such as "2025-01-31T09:30:00Z", not',
  ],
  ['{"optionalTimestamp":"2023-01-01T24:00:00Z"}', "optionalTimestamp must be a time"],
  ['{"optionalTimestamp":"0001-01-01T00:00:00+00:01"}', "optionalTimestamp must be a Timestamp in the years 1 to 9999"],
  ['{"optionalDuration":"1sec"}', "optionalDuration must be a duration"],
  ['{"optionalDuration":"0.0000000001s"}', "optionalDuration must be a duration"],
  ['{"optionalInt32":1.00000000000000000001}', "optionalInt32 must be a whole number"],
  [
    '{"optionalInt32":4294967297}',
    "optionalInt32 must be a whole number from -2147483648 to 2147483647, not 4294967297",
  ],
  ['{"optionalInt32":"0x10"}', "optionalInt32 must be a whole number"],
  ['{"optionalInt64":""}', "optionalInt64 must be a whole number"],
  ['{"optionalInt64":1e999999999}', "optionalInt64 must be a whole number"],
  ['{"optionalFloat":3.5e38}', "optionalFloat must be a number that fits a float, not 3.5e38"],
  ['{"optionalDouble":"1e999"}', "optionalDouble must be a number"],
  ['{"optionalStruct":{"a":[1e999]}}', 'optionalStruct["a"][0] must be a number that fits a double'],
  ['{"optionalBytes":"a b="}', "optionalBytes must be base64"],
  ['{"optionalBytes":"QQ==QQ=="}', "optionalBytes must be base64"],
  ['{"optionalBytes":"QUJDR"}', "optionalBytes must be base64"],
  ['{"repeatedString":["a","\\ud800"]}', "repeatedString[1] has half of a surrogate pair"],
  [Buffer.from('{"optionalString":"\xff"}', "latin1"), "optionalString is not valid UTF-8"],
  ['{"optionalInt32":1,"optional_int32":1}', "optionalInt32 is given twice"],
  ['{"optionalInt32":null,"optional\\u0049nt32":1}', "optionalInt32 is given twice"],
  ['{"mapInt32Int32":{"1":1,"1.0":2}}', 'mapInt32Int32["1.0"] is given twice'],
  ['{"mapStringString":{"__proto__":"a","__proto__":"b"}}', 'mapStringString["__proto__"] is given twice'],
  ['{"optionalStruct":{"a":{"b":1,"b":2}}}', 'optionalStruct["a"]["b"] is given twice'],
  ['{"optionalAny":{"@type":"a/Free","@type":"a/Flat"}}', 'optionalAny."@type" is given twice'],
  ['{"optionalAny":{"@type":"a/Lost"}}', 'optionalAny holds a type that the contract does not have: "a/Lost"'],
  ['{"oneofUint32":0,"oneofString":""}', "oneofString is a second member of the oneof oneof_field"],
  [
    '{"repeatedNestedMessage":[{},{"corecursive":{"optionalBool":1}}]}',
    "repeatedNestedMessage[1].corecursive.optionalBool must be true or false, not 1",
  ],
  ['{"repeatedInt32Wrapper":[null]}', "repeatedInt32Wrapper[0] must be a value, not null"],
  ['{"nothing":[1,]}', "the message is not valid JSON: expected a value at byte 15"],
  [
    '{"optionalString":"a\\',
    "optionalString is not valid JSON: expected a closing quote or an escape where the text ends",
  ],
  ["{}\0", "the message is not valid JSON: expected the end at byte 3"],
  ["[]", "the message must be an object, not a list"],
])("%s is a fault, even if unknown fields are ignored", (text, start) => {
  expect(faultOf(() => read(lenient, text)).slice(0, start.length)).toBe(start);
  expect(faultOf(() => decode(lenient, Buffer.from(text))).slice(0, start.length)).toBe(start);
});

test("only the lenient type passes over unknown fields and names of enum values", () => {
  const text = '{"x":{"y":[null]},"repeatedNestedEnum":["NEW","BAR",9],"mapStringNestedEnum":{"a":"NEW"}}';
  expect(write(lenient, read(lenient, text))).toBe('{"repeatedNestedEnum":["BAR",9]}');
  expect(faultOf(() => read(strict, '{"optionalNestedMessage":{"x":1}}'))).toBe('optionalNestedMessage."x" is unknown');
  expect(faultOf(() => read(strict, '{"optionalNestedEnum":"NEW"}'))).toContain("one of FOO, BAR, BAZ, NEG");
  for (const empty of ["", "\ufeff { } "]) expect(write(strict, read(strict, empty))).toBe("{}");
});

test("fields that share a JSON name keep their own names", () => {
  const twins = formOf("Twins").lenient;
  const text = '{"foo_bar":1,"fooBar":2,"a_b":3,"a__b":4}';
  expect(read(twins, text)).toEqual(JSON.parse(text));
  expect(write(twins, JSON.parse(text))).toBe(text);
  expect(faultOf(() => read(twins, '{"aB":1}'))).toContain("the JSON name of several fields");
});

test("names stay text, `__proto__` is a key like any other, and extensions pass", () => {
  const odd = formOf("Odd").strict;
  const text = `{"__proto__":"a",${JSON.stringify(descOf("Odd").fields[1].jsonName)}:"b","[extra]":["1","2"]}`;
  expect(write(odd, read(odd, text))).toBe(text);
  expect(read(odd, "{}").limit).toBe(7);
  expect(write(odd, read(odd, '{"[extra]":[]}'))).toBe("{}");
  expect(write(odd, messageTypeOf(descOf("Odd")).decode(Buffer.of(0x78, 1)))).toBe("{}");
  const held = '{"mapStringString":{"__proto__":"a"},"optionalStruct":{"__proto__":{"admin":true}}}';
  expect(read(strict, held).optionalStruct.admin).toBeUndefined();
  expect(write(strict, read(strict, held))).toBe(held);
});

test("a code-first type has its own plain values", () => {
  const { strict: priced } = formOf("Priced", message("Priced", { at: field.date(1), price: field.decimal(2) }));
  const text = '{"at":"2025-01-31T09:30:00.250Z","price":{"value":"19.99"}}';
  expect(read(priced, text)).toEqual({ at: new Date("2025-01-31T09:30:00.250Z"), price: "19.99" });
  expect(write(priced, read(priced, text))).toBe(text);
  expect(faultOf(() => read(priced, '{"price":{"value":"much"}}'))).toContain("price must be a decimal");
});

test.each([
  ["google.protobuf.Value", '[{"a":null},1.5,"b",true]'],
  ["google.protobuf.Struct", '{"a":[]}'],
  ["google.protobuf.Int64Value", '"0"'],
  ["google.protobuf.Timestamp", '"1970-01-01T00:00:00.000001Z"'],
  ["google.protobuf.FieldMask", '"aB.c,d"'],
  ["google.protobuf.Any", '{"value":{"@type":"a/Flat"},"@type":"a/google.protobuf.Any"}'],
])("%s has its own form as a whole message too", (name, text) => {
  const type = formOf(name).strict;
  expect(write(type, read(type, text))).toBe(text);
});

test.each<[object, string]>([
  [{ repeatedNestedMessage: [{ a: "1" }] }, "repeatedNestedMessage[0].a must be a whole number"],
  [{ optionalNestedMessage: Promise.resolve({}) }, "optionalNestedMessage is a promise"],
  [{ optionalStruct: { a: [Number.NaN] } }, 'optionalStruct["a"][0] must be a finite number'],
  [{ optionalTimestamp: { seconds: "1" } }, "optionalTimestamp.seconds must be a bigint"],
  [{ optionalDuration: { seconds: 1n, nanos: -1 } }, "have one sign"],
  [{ optionalFieldMask: ["a,b"] }, "optionalFieldMask must be paths"],
  [{ optionalAny: { value: Buffer.of(1) } }, "optionalAny holds a type"],
])("%o is not written", (value, problem) => {
  expect(() => write(strict, value)).toThrow(problem);
});

test("texts of every length are written whole, wherever the buffer ends", () => {
  for (let length = 0; length < 90_000; length = Math.ceil(length * 1.07) + 1) {
    const words = Array.from({ length: length >> 6 }, (_, index) => "é".repeat(index % 60));
    const value = { optionalString: '"€\n😀'.repeat(length).slice(0, length), repeatedString: words };
    const expected = { ...value, optionalString: value.optionalString.toWellFormed() };
    const text = write(strict, value);
    const { optionalString, repeatedString } = read(strict, text);
    expect(JSON.stringify({ optionalString, repeatedString })).toBe(JSON.stringify(expected));
  }
});

describe("bounds", () => {
  const many = (item: string, count = 2000): string => `[${Array(count).fill(item)}]`;
  const nested = (open: string, close: string, levels: number, core = "{}"): string =>
    open.repeat(levels) + core + close.repeat(levels);

  test.each([
    ["Flat", `{"flats":${many("{}")}}`],
    ["Flat", `{"flats":${many('{"named":{"":{}},"blobs":[""]}')}}`],
    ["Flat", `{"words":${many('"ab"')},"counts":${many("1")}}`],
    ["Flat", `{"masks":["${",".repeat(2000)}"]}`],
    ["Free", `{"value":${many(nested("[", "]", 40, "0"), 100)}}`],
    ["Free", `{"value":${many("{}")}}`],
  ])("%s weighs about as it does in binary, and no more than its ceiling (%#)", (name, text) => {
    const [type, json, bytes] = [messageTypeOf(descOf(name)), formOf(name).strict, Buffer.from(text)];
    const { weight } = weigh(json, bytes, Infinity, 0);
    const ratio = weight / weigh(type, encode(type, decode(json, bytes)), Infinity, 0).weight;
    // The binary form counts a map's value twice, since an entry may lack it.
    expect(ratio).toBeGreaterThan(0.7);
    expect(ratio).toBeLessThan(1.3);
    expect(weigh(json, bytes, Infinity, Infinity).weight).toBeGreaterThanOrEqual(weight);
    expect(TooHeavy.is(attempt(() => decodeWithin(json, bytes, weight - 1)))).toBe(true);
  });

  test("what an Any, an extension, one field's body or another tool's type holds is weighed", () => {
    const flats = descOf("Flat").fields[0];
    for (const [type, text] of [
      [strict, `{"optionalAny":{"flats":${many("{}")},"@type":"a/Flat"}}`],
      [formOf("Odd").strict, `{"[extra]":${many("1")}}`],
      [formOf("Flat").withFields([], { lenient: false, bodyField: flats }), many("{}")],
      [formOf("Flat", protobufEsType(descOf("Flat"))).strict, `{"flats":${many("{}")}}`],
    ] as const) {
      expect(TooHeavy.is(attempt(() => weigh(type, Buffer.from(text), 50_000, 50_000)))).toBe(true);
      expect(read(type, text)).toBeDefined();
    }
  });

  test.each([
    ["Flat", (levels: number) => nested('{"flats":[', "]}", levels), 100],
    ["Flat", (levels: number) => nested('{"named":{"a":', "}}", levels), 50],
    ["Free", (levels: number) => `{"value":${nested("[", "]", levels, "0")}}`, 49],
    ["Free", (levels: number) => `{"value":${nested('{"a":', "}", levels, "0")}}`, 33],
    ["google.protobuf.Any", (levels: number) => nested('{"value":', ',"@type":"a/google.protobuf.Any"}', levels), 100],
  ])("%s nests as deep as the binary form does, and no deeper (%#)", (name, textOf, deepest) => {
    const json = formOf(name).strict;
    const value = read(json, textOf(deepest));
    expect(encode(messageTypeOf(descOf(name)), value).length).toBeGreaterThan(deepest);
    expect(write(json, value)).toBe(textOf(deepest));
    for (const levels of [deepest + 1, 50_000]) {
      expect(faultOf(() => decode(json, Buffer.from(textOf(levels))))).toContain("nested more than 100 deep");
      expect(faultOf(() => weigh(json, Buffer.from(textOf(levels)), Infinity, 0))).toContain(
        "nested more than 100 deep",
      );
    }
  });

  test("the nesting of an unknown field is bounded too", () => {
    expect(faultOf(() => read(lenient, `{"nothing":${"[".repeat(1e6)}`))).toContain("nested more than 100 deep");
  });
});

describe.each(["declared", "another tool's"])("the parts of a REST request, with %s types", (kind) => {
  const desc = descOf("Ask");
  const form = formOf("Ask", kind === "declared" ? messageTypeOf(desc) : protobufEsType(desc));

  function pathOf(dotted: string): DescField[] {
    let holder: DescMessage = desc;
    return dotted.split(".").map((name) => {
      const found = holder.field[name];
      holder = found.message;
      return found;
    });
  }

  function request(body: string | undefined, text: string, overrides: [string, any][] = []): string {
    const type = form.withFields(
      overrides.map(([path, json]) => ({ path: pathOf(path), json })),
      { lenient: true, bodyField: body === "*" ? body : body && pathOf(body)[0] },
    );
    return write(form.strict, read(type, text));
  }

  test("overrides win over the body, in order, and may bring what is required", () => {
    const body = '{"book":{"book_id":"b","title":"T"},"page_size":1,"ids":[1],"other":0}';
    const overrides: [string, any][] = [
      ["book.bookId", "x"],
      ["book.bookId", "a"],
      ["pageSize", null],
      ["ids", ["2", 3]],
    ];
    expect(request("*", body, overrides)).toBe('{"book":{"bookId":"a","title":"T"},"ids":["2","3"]}');
    expect(request("book", '{"title":"T"}', [["book.bookId", "a"]])).toBe('{"book":{"bookId":"a","title":"T"}}');
    expect(
      request(undefined, "ignored", [
        ["like.bookId", "a"],
        ["like.title", "T"],
        ["since.seconds", "60"],
      ]),
    ).toBe('{"like":{"bookId":"a","title":"T"},"since":"1970-01-01T00:01:00Z"}');
    expect(request("counts", '{"a":1}')).toBe('{"counts":{"a":1}}');
    expect(request("book", "")).toBe("{}");
  });

  test("their faults name the field", () => {
    expect(faultOf(() => request("*", '{"name":"a"}', [["like.bookId", "b"]]))).toContain("like is a second member");
    expect(faultOf(() => request("*", "", [["book.title", "T"]]))).toBe("book.bookId is required");
    expect(faultOf(() => request("book", "{}"))).toBe("book.bookId is required");
    expect(faultOf(() => request("*", '{"book":{}}'))).toBe("book.bookId is required");
    expect(faultOf(() => request("*", "{}", [["since", "null"]]))).toContain("since must be a time");
    expect(faultOf(() => request("*", "{}", [["ids", ["1", "x"]]]))).toContain("ids[1] must be a whole number");
    expect(faultOf(() => request("book", '{"bookId":"a"},"name":"b"'))).toContain("expected the end");
  });

  test("one field is written alone, as its default if it is not set", () => {
    const each = (text: string): string =>
      desc.fields.map((one) => write(form.fieldOf(one), read(form.strict, text))).join(" ");
    expect(each("{}")).toBe('{} "" {} "1970-01-01T00:00:00Z" [] {} 20');
    expect(each('{"book":{"bookId":"a"},"name":"n","ids":[1],"counts":{"a":0},"pageSize":0}')).toBe(
      '{"bookId":"a"} "n" {} "1970-01-01T00:00:00Z" ["1"] {"a":0} 0',
    );
  });
});
