import { cpSync, readdirSync, readFileSync, statSync } from "node:fs";
import { join, resolve } from "node:path";
import { CLI, succeeding } from "./processes.js";
import { GOOGLE } from "./protos.js";
import { userProject } from "./typescript.js";

export const PLUGIN = resolve("dist/src/cli/generate/plugin-main.js");

/** The options that generated code promises to compile under, apart from `strict`. */
export const STRICTEST = {
  exactOptionalPropertyTypes: true,
  erasableSyntaxOnly: true,
  isolatedModules: true,
  noUnusedLocals: true,
  noUncheckedIndexedAccess: true,
  skipLibCheck: true,
};

export const inProtos = (files: Record<string, string>) =>
  Object.fromEntries(Object.entries(files).map(([name, text]) => [`protos/${name}`, text]));

/** A user's project with these .proto files in protos/, and their modules in gen/. */
export async function generatedProject(protos: Record<string, string>, others = {}, flags: string[] = []) {
  const cwd = userProject({ ...inProtos(protos), ...others });
  await succeeding(process.execPath, [CLI, "generate", "protos", "--out", "gen", ...flags], { cwd });
  return cwd;
}

/** Its modules come from the bundled files of Google's. Copies of those follow, since other compilers need them. */
export async function projectForPlugin(flags: string[] = []) {
  const withoutRules = { "shop/v1/item.proto": 'syntax = "proto3"; package shop.v1; message Item {}' };
  const cwd = await generatedProject({ ...ORDERS, ...AWKWARD, ...withoutRules }, {}, flags);
  for (const name of ["api/annotations", "api/http", "api/field_behavior", "rpc/status"])
    cpSync(join(GOOGLE, `google/${name}.proto`), join(cwd, `protos/google/${name}.proto`));
  return cwd;
}

/** The text of each file in a folder, by its path there. */
export function filesIn(folder: string): Record<string, string> {
  const paths = readdirSync(folder, { recursive: true, encoding: "utf8" }).sort();
  return Object.fromEntries(
    paths.flatMap((path) =>
      statSync(join(folder, path)).isFile() ? [[path, readFileSync(join(folder, path), "utf8")]] : [],
    ),
  );
}

/** It has every kind of field and call, and imports files that it does not bring. */
export const ORDERS = {
  "shop/v1/item.proto": `syntax = "proto3"; package shop.v1;
    import "buf/validate/validate.proto"; import "google/type/money.proto";
    // Something to buy.
    message Item {
      string sku = 1 [(buf.validate.field).string.min_len = 2, (buf.validate.field).string.max_len = 8]; // Unique.
      google.type.Money price = 2;
    }`,
  "shop/v1/shop.proto": `// Copyright The Shop.

    syntax = "proto3"; package shop.v1;
    import "google/api/annotations.proto"; import "google/api/field_behavior.proto"; import "google/rpc/status.proto";
    import "google/protobuf/any.proto"; import "google/protobuf/empty.proto"; import "google/protobuf/field_mask.proto";
    import "google/protobuf/struct.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/wrappers.proto";
    import "shop/v1/item.proto";
    message Order {
      enum State { STATE_UNSPECIFIED = 0; STATE_OPEN = 1; STATE_PAID = 2; }
      int64 id = 1 [(google.api.field_behavior) = IMMUTABLE, (google.api.field_behavior) = REQUIRED];
      repeated Item items = 2; State state = 3; optional string note = 4;
      oneof payment { string card = 5; Item swap = 6; }
      map<string, int32> stock = 7; map<int64, Item> by_shelf = 8; bytes seal = 9;
      google.protobuf.Timestamp placed_at = 10; google.protobuf.Int32Value rank = 11; google.protobuf.Struct extra = 12;
      google.protobuf.Value loose = 13; google.protobuf.FieldMask mask = 14; google.protobuf.Any held = 15;
      Order parent = 16; google.rpc.Status failure = 17; string request_id = 18 [deprecated = true];
    }
    message OutOfStock { string sku = 1; }
    service OrderService {
      // Finds one order.
      rpc GetOrder(Order) returns (Order) {
        option idempotency_level = NO_SIDE_EFFECTS;
        option (google.api.http) = { additional_bindings { body: "*" post: "/v1/orders:get" } get: "/v1/orders/{id}" };
      }
      // wirebeat:deduplicated
      rpc PlaceOrder(Order) returns (google.protobuf.Empty);
      rpc ListOrders(google.protobuf.Empty) returns (stream Order);
      rpc AddItems(stream Item) returns (Order);
      rpc Trade(stream Item) returns (stream Item);
    }`,
};

const NAMES =
  `Date Map Promise Record Object Error Uint8Array Array Symbol Buffer Message Service Method Time Json ProtoFile
  protoFile default class string any undefined exports require module globalThis __esModule __proto__ then type of async
  await from namespace satisfies`.split(/\s+/);

/** Names, comments and files that a generator is likely to trip over. */
export const AWKWARD = {
  "names.proto": `syntax = "proto3"; package a;
    import "b/names.proto"; import "odd name #1%.d.proto"; import "front.proto"; import "nothing.proto";
    import "google/protobuf/struct.proto"; import "google/protobuf/timestamp.proto"; import "google/protobuf/type.proto";
    ${NAMES.map((name) => `message ${name} { .a.${name} next = 1; map<int32, bytes> all = 2; }`).join("\n")}
    // Ends here? */ export const leaked = 1; /* \u2028 export const too = 1;
    // @ts-expect-error
    message Outer { message Inner { int32 nested = 1; } Inner inner = 1; }
    message Outer_Inner { int32 flat = 1; }
    message Uses {
      .a.Date own = 1; b.Date other = 2; b.Object object = 3; Odd odd = 4; c.Behind behind = 5;
      google.protobuf.Timestamp at = 6; google.protobuf.Value json = 7; google.protobuf.NullValue none = 8;
      google.protobuf.Field field = 9; string constructor = 10; string to_string = 11; string __proto__ = 12; string _1st = 13;
    }
    service Names {
      rpc Then(Uses) returns (Uses); rpc Default(.a.default) returns (.a.Object);
      rpc Raw(google.protobuf.Struct) returns (google.protobuf.Timestamp);
    }
    service Idle {}`,
  "b/names.proto": `// Licence\r\n// @ts-nocheck\r\n\r\nsyntax = "proto3";\r\npackage b;\r\n// One.\r\n// Two.\r\nmessage Date { int32 day = 1; // Its day.\r\n}\r\nmessage Object {}\r\n`,
  "odd name #1%.d.proto": `syntax = "proto3"; message Odd { int32 n = 1; }`,
  "front.proto": `syntax = "proto3"; import public "middle.proto";`,
  "middle.proto": `syntax = "proto3"; import public "c/behind.proto";`,
  "c/behind.proto": `\uFEFFsyntax = "proto3"; package c; message Behind { int32 n = 1; }`,
  "nothing.proto": "",
  "old.proto": `syntax = "proto2"; package old; import "google/protobuf/descriptor.proto";
    enum Mood { option allow_alias = true; MOOD_CALM = 1; MOOD_GLAD = 2; MOOD_HAPPY = 2; }
    message Old {
      required int32 id = 1; optional Mood mood = 2 [default = MOOD_GLAD]; optional int32 foo_bar = 3; optional int32 fooBar = 4;
      repeated group Part = 5 { optional int32 n = 1; } optional double big = 6 [default = 1e21];
      optional float small = 7 [default = 0.1]; optional bytes raw = 8 [default = "\\x01a\\""]; optional double low = 9 [default = -inf];
      optional float many = 10 [default = 123456789]; optional double tiny = 11 [default = -0.00001234];
      extensions 100 to 200;
    }
    extend Old { optional string added = 100; }
    message Tag { optional int32 a = 1; optional string b = 2; map<string, int32> c = 3; repeated int32 d = 4 [packed = true]; }
    extend google.protobuf.MessageOptions { optional Tag tag = 50002; optional int32 local = 50001 [retention = RETENTION_SOURCE]; }
    message Tagged {
      option (tag).b = "b"; option (local) = 1; option (tag).d = 2; option (tag).a = 1; option (tag).d = 1;
      option (tag).c = { key: "z" value: 0 }; option (tag).c = { value: 2 key: "y" };
    }`,
  "new.proto": `// Above the edition.
    edition = "2023"; package next;
    message New {
      int32 explicit = 1; int32 implicit = 2 [features.field_presence = IMPLICIT];
      New inside = 3 [features.message_encoding = DELIMITED];
    }`,
};
