import { createRequire } from "node:module";
import { join, resolve } from "node:path";
import { fromBinary, fromJson, toBinary } from "@bufbuild/protobuf";
import { createValidator } from "@bufbuild/protovalidate";
import { expect, test } from "vitest";
import { readProtoFiles } from "../../src/contract/load/read.js";
import { openApiDocument } from "../../src/contract/openapi/document.js";
import { RouteTable } from "../../src/contract/rest/route-table.js";
import { projectWithRules } from "../support/rules.js";

const Ajv = createRequire(resolve(".tools/openapi-node/package.json"))("ajv/dist/2020");

const UUID = "123e4567-e89b-12d3-a456-426614174000";
const TEXTS = ["", "a", "ab", "abc", "a.b", "a\nb", "a\rb", "a b", "a\u00a0b", "😀😀", "b", "ab\n", UUID];
const INTEGERS = [0, 1, 2, 5, 9, 10, 11];
const REALS = [-1, 0, 0.1, 0.11, 1, 2, "NaN", "Infinity", "-Infinity"];
const LISTS = [[], [""], ["a"], ["ab"], ["ab", "ab"], ["ab", "cd"], ["ab", "cd", "ef"]];
const MAPS = [{}, { "": 1 }, { a: 0 }, { a: 1 }, { ab: 1 }, { ab: 1, cd: 2 }];
const IF_ZERO = "ignore: IGNORE_IF_ZERO_VALUE";

const each = (type: string, rules: string[]) => rules.map((rule) => `${type}: { ${rule} }`);
const STRINGS = each("string", [
  ...['const: "a"', 'in: ["", "a"]', 'not_in: ["", "a"]', "len: 2", "min_len: 2", "max_len: 2", "uuid: true"],
  ...['prefix: "a."', 'suffix: "b"', 'contains: "."', 'not_contains: "."', 'prefix: "a", suffix: "b", contains: " "'],
  ...['pattern: "^a.b$"', 'pattern: "a\\\\sb"', 'pattern: "^[a-b]*$"'],
]);
const BOUNDS = ["gt: 1", "gte: 1", "lt: 10", "lte: 0", "gt: 1, lte: 10", "gte: 10, lt: 2"];
const SETS = ["const: 1", "in: [0, 2]", "in: [1, 2]", "not_in: [0]", "not_in: [1]"];

/** The types of a field, its rules, and the values to try. Leaving it out is tried too. */
const TABLE: [types: string[], rules: string[], values: unknown[]][] = [
  [["string", "optional string", "google.protobuf.StringValue"], STRINGS, TEXTS],
  [["int32", "optional int32"], each("int32", [...BOUNDS, ...SETS]), [-1, ...INTEGERS]],
  [["uint32"], each("uint32", BOUNDS), INTEGERS],
  [["int64"], each("int64", SETS), INTEGERS.map(String)],
  [["double"], each("double", [...BOUNDS, ...SETS, "finite: true"]), REALS],
  [["float"], each("float", ["gte: 0.1", "lte: 0.1", "gt: 0.1"]), REALS],
  [["bool", "optional bool"], each("bool", ["const: true", "const: false"]), [true, false]],
  [["Kind"], each("enum", ["in: [1]", "not_in: [0]", "not_in: [1]", "defined_only: true"]), ["NONE", "ONE", "TWO"]],
  [
    ["repeated string"],
    each("repeated", [
      ...["min_items: 2", "max_items: 2", "unique: true", "items: { string: { min_len: 2 } }"],
      `items: { ${IF_ZERO}, string: { min_len: 2 } }`,
    ]),
    LISTS,
  ],
  [
    ["map<string, int32>"],
    each("map", ["min_pairs: 2", "max_pairs: 1", "keys: { string: { min_len: 2 } }", "values: { int32: { gt: 0 } }"]),
    MAPS,
  ],
  [["Inner"], [""], [{}, { n: 1 }]],
  [["repeated Inner"], ["", "repeated: { items: { ignore: IGNORE_ALWAYS } }"], [[], [{}], [{ n: 1 }]]],
];

const CASES = [
  ...TABLE.flatMap(([types, rules, values]) =>
    types.flatMap((type) =>
      rules.flatMap((rule) =>
        ["", "required: true", IF_ZERO, "ignore: IGNORE_ALWAYS"].map((more) => ({
          fields: `${type} v = 1 [(field) = { ${rule} ${more} }];`,
          requests: [{}, ...values.map((v) => ({ v }))],
        })),
      ),
    ),
  ),
  {
    fields: "oneof o { option (buf.validate.oneof).required = true; int32 a = 1 [(field).int32.gt = 0]; bool b = 2; }",
    requests: [{}, { a: 0 }, { a: 1 }, { b: false }],
  },
  {
    fields: 'option (buf.validate.message).oneof = { fields: ["a"] }; int32 a = 1 [(field).int32.gt = 1];',
    requests: [{}, { a: 0 }, { a: 1 }, { a: 2 }],
  },
];

test("by Ajv, a request's schema takes exactly what protovalidate takes", async () => {
  const { root, includeDirs } = projectWithRules(`import "google/protobuf/wrappers.proto";
    enum Kind { NONE = 0; ONE = 1; TWO = 2; }
    message Inner { int32 n = 1 [(field).int32.gt = 0]; }
    ${CASES.map(({ fields }, index) => `message M${index} { ${fields} }`).join("\n")}
    service S { ${CASES.map((_, index) => `rpc Call${index}(M${index}) returns (Inner);`).join("\n")} }`);
  const registry = await readProtoFiles([join(root, "protos/rules.proto")], includeDirs);
  const api = { services: [{ desc: registry.getService("t.S") }], routes: new RouteTable(), registry };
  const { paths, components } = JSON.parse(JSON.stringify(openApiDocument(api)));
  const ajv = new Ajv({ strict: false, validateFormats: false, code: { optimize: false } });
  ajv.addSchema({ components }, "api");
  const validator = createValidator();

  const verdicts = CASES.flatMap(({ fields, requests }, index) => {
    const desc = registry.getMessage(`t.M${index}`);
    const fits = ajv.getSchema(
      `api${paths[`/t.S/Call${index}`].post.requestBody.content["application/json"].schema.$ref}`,
    );
    return requests.map((request) => ({
      what: `${fields} ${JSON.stringify(request)}`,
      // By way of its bytes, as a server judges it, so that a float is rounded.
      rules: validator.validate(desc, fromBinary(desc, toBinary(desc, fromJson(desc, request)))).kind,
      schema: fits(request) ? "valid" : "invalid",
    }));
  });
  expect(verdicts.filter(({ rules, schema }) => rules !== schema)).toEqual([]);
  expect(verdicts.filter(({ rules }) => rules === "invalid").length).toBeGreaterThan(1000);
});
