import { toJson } from "@bufbuild/protobuf";
import { FileOptionsSchema } from "@bufbuild/protobuf/wkt";
import { afterEach, expect, test, vi } from "vitest";
import { compile } from "../../src/contract/proto-files/compile.js";
import { folderWith } from "../support/protos.js";

// Where protoc takes a file, the expected values are those that it gives.

const HEAD = `import "google/protobuf/descriptor.proto"; import "three.proto";
  message Both { required int32 i = 1; required int32 j = 2; }
  message Rule { optional double d = 1; oneof one { int32 left = 2; int32 right = 3; } reserved "gone"; }
  extend google.protobuf.FileOptions {
    optional Both both = 5000; optional Rule rule = 5001; optional double d = 5002; optional string s = 5003;
    optional bytes b = 5004; optional Three three = 5005;
  }\n`;

async function load(text: string | Uint8Array) {
  const dir = folderWith({ "a.proto": text, "three.proto": 'syntax = "proto3"; message Three { int32 n = 1; }' });
  const registry = await compile(["a.proto"], [dir]);
  return { registry, file: registry.getFile("a.proto") };
}

const base64 = (hex: string) => Buffer.from(hex, "hex").toString("base64");
const warnings = () => vi.spyOn(process, "emitWarning").mockImplementation(() => {}).mock.calls;
afterEach(() => void vi.restoreAllMocks());

test.each([
  ["(both).i = 1; option (both).j = 2", { "[both]": { i: 1, j: 2 } }],
  ["(d) = 0x10", { "[d]": 16 }],
  ["(rule).d = -017", { "[rule]": { d: -15 } }],
  ["(d) = -0", { "[d]": 0 }],
  ['(s) = "\ufffd"', { "[s]": "\ufffd" }],
  [String.raw`(b) = "\X41\400\ud83d"`, { "[b]": base64("4100eda0bd") }],
  [String.raw`(s) = "\U00110000"`, { "[s]": String.raw`\U00110000` }],
  ["(three) = { n: 0 n: 2 }", { "[three]": { n: 2 } }],
  ["(rule).(Rule.left) = 1", { "[rule]": { left: 1 } }],
  ["(rule) = { gone { x: [1, 'a'] } right: - 2 }", { "[rule]": { right: -2 } }],
])("option %s is read", async (option, expected) => {
  const { registry, file } = await load(`${HEAD}option ${option};`);
  expect(toJson(FileOptionsSchema, file.proto.options, { registry })).toEqual(expected);
});

test.each([
  ["(both).i = 1", /:8:8: Both.j is required/],
  ["(both) = { j: 1 }", /:8:17: Both.i is required/],
  ["(rule) = { d: 0x10 }", /:8:22: d takes a value of double, not 0x10/],
  ["(rule) = { left: 1 right: 2 }", /right and left are in one oneof/],
  ["(rule) = { left: 1 left: 2 }", /left is set twice/],
  ["(rule) = { nope: 1 }", /Rule has no field nope/],
  ["(rule) = 1", /is a message; write its fields in braces/],
  ["(rule).left = 2147483648", /left takes a value of int32/],
])("option %s is refused", async (option, problem) => {
  await expect(load(`${HEAD}option ${option};`)).rejects.toThrow(problem);
});

test("a string that is not UTF-8 keeps its bytes, with a warning", async () => {
  const warned = warnings();
  const { registry, file } = await load(Buffer.from(`${HEAD}option (b) = "\xe9\xc3\xa9";`, "latin1"));
  expect(toJson(FileOptionsSchema, file.proto.options, { registry })).toEqual({ "[b]": base64("e9c3a9") });
  expect(warned).toEqual([[expect.stringMatching(/:8:14: this is not UTF-8/), "ProtoWarning"]]);
});

test("a feature in the wrong place is warned of", async () => {
  const warned = warnings();
  await load(`edition = "2023"; message M { option features.enum_type = CLOSED;
    int32 n = 1 [features.message_encoding = DELIMITED]; string s = 2 [features.utf8_validation = NONE]; }`);
  expect(warned.map(([text]) => String(text).replace(/.*: /, ""))).toEqual([
    "features.message_encoding is not meant for a field such as n",
    "enum_type is not meant for this message",
  ]);
});

test("features take effect beside a language's own, and within nested messages", async () => {
  const { file } = await load(`edition = "2023"; import "google/protobuf/cpp_features.proto";
    option features = { enum_type: CLOSED [pb.cpp] { string_type: VIEW } }; enum E { ONE = 1; }
    message M { option features.json_format = LEGACY_BEST_EFFORT; message N { int32 a_b = 1; int32 aB = 2; } }`);
  expect(file.enums[0].open).toBe(false);
});

test("max is that of a message set wherever its option stands, and any number may be reserved", async () => {
  const { file } = await load(`message S { extensions 4 to max; option message_set_wire_format = true; }
    message M { reserved 536870912; extensions 4 to max; }`);
  expect(file.messages.map(({ proto }) => proto.extensionRange[0].end)).toEqual([2 ** 31 - 1, 2 ** 29]);
});

test("a comment between two declarations on one line belongs to neither", async () => {
  const { file } = await load("enum E { A = 0; /* which? */ B = 1; }");
  expect(file.proto.sourceCodeInfo.location).toMatchObject([
    { leadingComments: "", trailingComments: "", leadingDetachedComments: [" which? "] },
  ]);
});

test("an option's value may be nested only so deep", async () => {
  const deep = `${HEAD}option (rule) = { gone ${"{ x ".repeat(20_000)}${"}".repeat(20_000)} };`;
  await expect(load(deep)).rejects.toThrow(/nested more than 100 deep/);
});
