import { join, resolve } from "node:path";
import { expect } from "vitest";
import { BUF, run } from "./processes.js";
import { userProject } from "./typescript.js";

function numberRules(name: string) {
  const type = name.toLowerCase();
  return `message ${name}Rules {
    optional ${type} const = 1; optional ${type} lt = 2; optional ${type} lte = 3; optional ${type} gt = 4;
    optional ${type} gte = 5; repeated ${type} in = 6; repeated ${type} not_in = 7;
    ${name.includes("Int") ? "" : "optional bool finite = 8;"}
  }`;
}

/** As much of buf.validate as the tests use, under its own numbers. */
export const VALIDATE = `syntax = "proto2"; package buf.validate; import "google/protobuf/descriptor.proto";
  extend google.protobuf.MessageOptions { optional MessageRules message = 1159; }
  extend google.protobuf.OneofOptions { optional OneofRules oneof = 1159; }
  extend google.protobuf.FieldOptions { optional FieldRules field = 1159; }
  message Rule { optional string id = 1; optional string message = 2; optional string expression = 3; }
  message MessageRules { repeated Rule cel = 3; repeated MessageOneofRule oneof = 4; }
  message MessageOneofRule { repeated string fields = 1; }
  message OneofRules { optional bool required = 1; }
  enum Ignore { IGNORE_UNSPECIFIED = 0; IGNORE_IF_ZERO_VALUE = 1; IGNORE_ALWAYS = 3; }
  message FieldRules {
    repeated Rule cel = 23; optional bool required = 25; optional Ignore ignore = 27;
    optional Int32Rules int32 = 3; optional StringRules string = 14; optional EnumRules enum = 16;
    optional RepeatedRules repeated = 18; optional MapRules map = 19;
    optional FloatRules float = 1; optional DoubleRules double = 2; optional Int64Rules int64 = 4;
    optional UInt32Rules uint32 = 5; optional BoolRules bool = 13;
  }
  ${["Int32", "UInt32", "Int64", "Float", "Double"].map(numberRules).join("\n")}
  message BoolRules { optional bool const = 1; }
  message StringRules {
    optional string const = 1; optional uint64 min_len = 2; optional uint64 max_len = 3; optional string pattern = 6;
    optional string prefix = 7; optional string suffix = 8; optional string contains = 9; repeated string in = 10;
    repeated string not_in = 11; optional bool email = 12; optional uint64 len = 19; optional bool uuid = 22;
    optional string not_contains = 23;
  }
  message EnumRules { optional bool defined_only = 2; repeated int32 in = 3; repeated int32 not_in = 4; }
  message RepeatedRules {
    optional uint64 min_items = 1; optional uint64 max_items = 2; optional bool unique = 3; optional FieldRules items = 4;
  }
  message MapRules {
    optional uint64 min_pairs = 1; optional uint64 max_pairs = 2; optional FieldRules keys = 4; optional FieldRules values = 5;
  }`;

/** A user's project in which `protos/rules.proto` has these declarations, in the package `t`. */
export function projectWithRules(declarations: string, syntax = 'syntax = "proto3"', files = {}) {
  const root = userProject({
    ...files,
    "protos/buf/validate/validate.proto": VALIDATE,
    "protos/rules.proto": `${syntax}; package t; import "buf/validate/validate.proto";
      ${declarations.replaceAll("(field)", "(buf.validate.field)")}`,
  });
  return { root, includeDirs: [join(root, "protos")] };
}

/** Writes `gen/rules.ts` with ts-proto, and `gen/rules_pb.ts` with protobuf-es. */
export async function generateIn(root: string) {
  const plugins = [
    ["ts_proto", "importSuffix=.js,outputServices=generic-definitions"],
    ["es", "target=ts,import_extension=js"],
  ].map(([name, opt]) => ({
    local: resolve(`node_modules/.bin/protoc-gen-${name}`),
    out: "gen",
    opt,
    strategy: "all",
  }));
  const template = JSON.stringify({ version: "v2", plugins });
  expect(await run(BUF, ["generate", "protos", "--template", template], { cwd: root })).toMatchObject({ code: 0 });
}

/** A definition like this one, whose requests are given as bytes. */
export function sendingBytes(definition): any {
  const requestType = {
    encode: (bytes) => ({ finish: () => bytes }),
    decode: (bytes) => bytes,
    fromPartial: (bytes) => bytes,
  };
  const methods = Object.entries<object>(definition.methods).map(([key, method]) => [key, { ...method, requestType }]);
  return { ...definition, methods: Object.fromEntries(methods) };
}
