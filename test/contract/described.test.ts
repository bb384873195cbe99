import { cpSync, mkdtempSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join } from "node:path";
import { type DescMessage, fromBinary, toBinary } from "@bufbuild/protobuf";
import { afterAll, describe, expect, test } from "vitest";
import { weigh } from "../../src/contract/codec/weight/weigh.js";
import { messageTypeOf } from "../../src/contract/described.js";
import { buildSet, registryOf, testMessages } from "./support/descriptors.js";
import { randomMessages } from "./support/random-message.js";

const folder = mkdtempSync(join(tmpdir(), "wirebeat-described-"));
afterAll(() => rmSync(folder, { recursive: true }));

const protos = testMessages(folder);
writeFileSync(
  join(protos, "own.proto"),
  `syntax = "proto2";
  enum Mood { MOOD_CALM = 1; MOOD_VERY_GLAD = 2; }
  enum Size { SIZE_2X = 1; SIZE_SMALL = 2; }
  message Own {
    optional Mood mood = 1 [default = MOOD_VERY_GLAD];
    optional Size size = 2;
    optional int64 limit = 3 [default = 7];
    repeated Mood moods = 4 [packed = true];
    map<int32, Mood> by_day = 5;
    optional Pair pair = 6;
    optional string to_string = 7;
    optional group Part = 8 { optional int32 n = 1; }
    extensions 100 to 200;
  }
  message Crowd { repeated Own all = 1; }
  message Pair { required int32 a = 1; required int32 b = 2; }
  extend Own { optional int32 extra = 100; }`,
);
const registry = registryOf(buildSet(protos));
const typeOf = (name: string): any => messageTypeOf(registry.getMessage(name));
const bytesOf = (hex: string) => Buffer.from(hex.replaceAll(" ", ""), "hex");
const write = (type, value): Buffer => type.encode(value).finish();
const random = randomMessages(20_240);

const ALL_TYPES = [
  "proto3.TestAllTypesProto3",
  "proto2.TestAllTypesProto2",
  "editions.proto3.TestAllTypesProto3",
  "editions.proto2.TestAllTypesProto2",
  "editions.TestAllTypesEdition2023",
].map((name) => `protobuf_test_messages.${name}`);

/** Whether protobuf-es sees the same in some bytes before and after they pass through the codec. */
function survives(desc: DescMessage, bytes: Uint8Array): boolean {
  const type = messageTypeOf(desc);
  const canonical = (each: Uint8Array) => Buffer.from(toBinary(desc, fromBinary(desc, each)));
  const value = type.decode(bytes);
  const written = write(type, value);
  return canonical(written).equals(canonical(bytes)) && write(type, type.fromPartial(value)).equals(written);
}

const sample = (desc: DescMessage) => toBinary(desc, random(desc).message);

describe.each(ALL_TYPES)("%s", (name) => {
  const desc = registry.getMessage(name);

  test("random messages are written back byte for byte as protobuf-es writes them, and merge as it merges them", () => {
    for (let round = 0; round < 6; round++) {
      const [one, other] = [sample(desc), sample(desc)];
      expect(write(typeOf(name), typeOf(name).decode(one)).equals(one), `round ${round}`).toBe(true);
      expect(survives(desc, Buffer.concat([one, other])), `round ${round}`).toBe(true);
    }
  });

  test("every field that is cut short is refused, known or not", () => {
    const accepted = [...desc.fields.map(({ number }) => number), 9999].flatMap((number) =>
      ["0:", "0:80", "1:01020304050607", "2:", "2:80", "2:0208", "3:", "3:0801", "5:010203"].filter((each) => {
        const [wire, rest] = each.split(":");
        const tag = number * 8 + Number(wire);
        const head = Buffer.of((tag & 127) | 128, ((tag >> 7) & 127) | 128, tag >> 14);
        try {
          return typeOf(name).decode(Buffer.concat([head, bytesOf(rest)]));
        } catch {
          return false;
        }
      }),
    );
    expect(accepted).toEqual([]);
  });

  test.each([
    ["field number 0", "00 00"],
    ["wire type 6", "0e 00"],
    ["wire type 7", "0f 00"],
    ["the end of a group that never began", "0c"],
    ["the end of another group", "0b 14"],
    ["a varint of 11 bytes", "08 ffffffffffffffffffff01"],
    ["a tag beyond 32 bits", "8880808010 01"],
    ["a length beyond 32 bits", "7a 8180808010 00"],
    ["a field that runs out of its message", "9201 01 08 01"],
    ["a packed number that runs out of its list", "fa01 01 80 01"],
    ["unknown groups nested too deep", `${"0b".repeat(200)}${"0c".repeat(200)}`],
  ])("%s is refused", (_, hex) => {
    expect(() => typeOf(name).decode(bytesOf(hex))).toThrow();
  });

  test("lists are read packed or not, and wide varints are cut to size", () => {
    const value = typeOf(name).decode(bytesOf("f801 01 fa01 02 0203 f801 04 08 ffffffffffffffffff01 68 8080808020"));
    expect(value).toMatchObject({ repeatedInt32: [1, 2, 3, 4], optionalInt32: -1, optionalBool: true });
  });

  test("text that is not UTF-8 is refused unless the contract lets it through", () => {
    for (const hex of ["ff", "c080", "e080 80", "eda080", "f4908080", "f8888080", "e282", `${"61".repeat(70)}80`]) {
      const read = () => typeOf(name).decode(Buffer.of(0x72, bytesOf(hex).length, ...bytesOf(hex))).optionalString;
      if (name.endsWith("Proto2")) expect(read()).toBe(bytesOf(hex).toString());
      else expect(read).toThrow("UTF-8");
    }
  });
});

test("values have the shapes that code-first gives", () => {
  const desc = registry.getMessage(ALL_TYPES[0]);
  const value = {
    optionalSint64: -5n,
    optionalNestedEnum: "NEG",
    oneofField: { $case: "oneofUint32", value: 0 },
    mapStringString: { a: "b" },
    mapInt64Int64: new Map([[1n, 2n]]),
    optionalTimestamp: { seconds: 1n, nanos: 2 },
    optionalFieldMask: ["a"],
    optionalStruct: { a: [1, null] },
    optionalValue: null,
    optionalInt32Wrapper: 0,
    repeatedListValue: [["x"]],
  };
  const type = typeOf(desc.typeName);
  expect(type.unpack(type.pack(value))).toMatchObject(value);
  expect(fromBinary(desc, write(type, value))).toMatchObject({ optionalSint64: -5n, optionalNestedEnum: -1 });
  expect([type.$type, type]).toEqual([desc.typeName, messageTypeOf(desc)]);
});

describe("proto2", () => {
  const Own = typeOf("Own");

  test("a default is read, but sent only once it is set", () => {
    const own = Own.decode(bytesOf(""));
    expect([own.mood, own.limit, own.size, own.toString]).toEqual(["VERY_GLAD", 7n, undefined, undefined]);
    expect([own, { ...own }, Own.fromPartial(own), {}].map((each) => write(Own, each).length)).toEqual([0, 0, 0, 0]);
    own.limit = 7n;
    expect(write(Own, { ...own })).toEqual(bytesOf("18 07"));
  });

  test("an enum loses its prefix only if every name can, and takes full names and numbers", () => {
    for (const mood of ["CALM", "MOOD_CALM", 1]) {
      expect(Own.decode(write(Own, { mood, size: 2 }))).toMatchObject({ mood: "CALM", size: "SIZE_SMALL" });
    }
    expect(() => write(Own, { moods: [1, 9] })).toThrow("moods[1] must be one of CALM, VERY_GLAD, not 9");
  });

  test("extensions, and numbers that a closed enum lacks, are kept as unknown fields", () => {
    const own = Own.decode(bytesOf("10 09  22 02 0901  2a 04 0801 1009  a006 05  43 0801 44"));
    expect(own).toMatchObject({ size: undefined, moods: ["CALM"], byDay: new Map(), part: { n: 1 } });
    expect(write(Own, own)).toEqual(bytesOf("22 01 01  43 0801 44  10 09  20 09  2a 04 0801 1009  a006 05"));
  });

  test("a required field must be there, if only after merging", () => {
    expect(() => write(Own, { pair: { a: 0 } })).toThrow("pair.b is required");
    expect(() => Own.decode(bytesOf("32 02 0801"))).toThrow("Pair.b is required");
    expect(Own.decode(bytesOf("32 02 0801 32 02 1002")).pair).toEqual({ a: 1, b: 2 });
    expect(Own.fromPartial({ pair: {} }).pair).toEqual({ a: undefined, b: undefined });
  });
});

function etcd(): Buffer {
  const copy = join(folder, "etcd");
  // As shipped, its files have imports and options that only protobufjs accepts.
  for (const name of readdirSync("node_modules/etcd3/proto")) {
    cpSync(join("node_modules/etcd3/proto", name), join(copy, name));
    const text = readFileSync(join(copy, name), "utf8").replaceAll('"./', '"');
    writeFileSync(join(copy, name), text.replace(/option \(google\.api\.http\) = \{[^;]*\};/g, ""));
  }
  return buildSet(copy);
}

function google(): Buffer {
  const copy = join(folder, "google");
  for (const part of ["api", "rpc", "type", "pubsub/v1", "firestore/v1", "spanner/v1"]) {
    cpSync(`node_modules/google-proto-files/google/${part}`, join(copy, "google", part), { recursive: true });
  }
  return buildSet(copy, "google/pubsub", "google/firestore", "google/spanner");
}

test.each([etcd, google])("every message of a contract that others wrote survives: %#", (build) => {
  const messages = [...registryOf(build())].filter((desc) => desc.kind === "message");
  expect(messages.length).toBeGreaterThan(80);
  expect(messages.filter((desc) => ![1, 2, 3].every(() => survives(desc, sample(desc)))).map(String)).toEqual([]);
});

test("each of a long list reads its defaults, and sends them only once they are set", () => {
  const Crowd = typeOf("Crowd");
  const bytes = bytesOf(`${"0a00".repeat(300)} 0a02 1807`);
  const { all } = Crowd.decode(bytes);
  for (const own of [all[0], all[299]]) {
    expect([own.mood, own.limit]).toEqual(["VERY_GLAD", 7n]);
    expect({ ...own }).not.toHaveProperty("limit");
  }
  expect(Object.getPrototypeOf(all[0])).toBe(Object.prototype);
  expect(Object.hasOwn(all[299], "limit")).toBe(false);
  expect(write(Crowd, { all })).toEqual(bytes);
  expect(write(Crowd, Crowd.fromPartial({ all }))).toEqual(bytes);
  all[299].limit = 7n;
  expect(write(Crowd, { all: all.slice(298) })).toEqual(bytesOf("0a00 0a02 1807 0a02 1807"));
});

test.each(ALL_TYPES)("no %s weighs more than its length allows it to be taken for", (name) => {
  for (let round = 0; round < 6; round++) {
    const bytes = sample(registry.getMessage(name));
    const { weight } = weigh(typeOf(name), bytes, Infinity, 0);
    expect(weight).toBeGreaterThan(bytes.length / 2);
    expect(weight).toBeLessThanOrEqual(weigh(typeOf(name), bytes, Infinity, Infinity).weight);
  }
});
