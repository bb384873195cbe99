import { create, toBinary } from "@bufbuild/protobuf";
import { pathToString } from "@bufbuild/protobuf/reflect";
import { createValidator } from "@bufbuild/protovalidate";
import fc from "fast-check";
import { expect, test } from "vitest";
import { loadProto } from "wirebeat";
import { decodeFileSet, registryOf } from "../../src/contract/load/file-set.js";
import { violationsOf } from "../../src/server/validation/rule-check.js";
import { projectWithRules } from "../support/rules.js";
import { range } from "../support/toolkit.js";

const cel = (expression) => `{ id: "x", message: "breaks ${expression}", expression: "${expression}" }`;
const TREE = `import "google/protobuf/struct.proto"; import "google/protobuf/wrappers.proto";
  message Leaf { int32 n = 1 [(field).int32.lt = 9]; string pad = 2; }
  message Tree {
    option (buf.validate.message).cel = ${cel("this.leaves.all(l, l.n != 8) && this.big != -7")};
    option (buf.validate.message).cel = ${cel("!has(this.one) || size(this.leaves) == 0 || this.one != this.leaves[0]")};
    repeated Leaf leaves = 1 [(field).repeated.max_items = 3, (field).repeated.items.cel = ${cel("this.n != 7")}];
    repeated int32 numbers = 2 [(field).repeated = { unique: true, items: { int32: { lt: 9 } } }];
    map<string, Leaf> named = 3 [(field).map.keys.string.max_len = 9, (field).cel = ${cel("!('a' in this) || this['a'].n != 6")}];
    map<sint64, int32> counts = 4 [(field).map = { max_pairs: 3, values: { int32: { lt: 9 } } }];
    Leaf one = 5 [(field).cel = ${cel("this.n != 5")}];
    Leaf unchecked = 6 [(field).ignore = IGNORE_ALWAYS];
    repeated Leaf skipped = 7 [(field).repeated.items.ignore = IGNORE_ALWAYS];
    oneof pick { option (buf.validate.oneof).required = true; Leaf leaf = 8; int32 number = 9 [(field).int32.lt = 9]; }
    google.protobuf.Int32Value wrapped = 10 [(field).int32.lt = 9];
    google.protobuf.Struct free = 11 [(field).cel = ${cel("this.a[0].b != 9.0")}];
    repeated Tree branches = 12;
    sfixed64 big = 13;
    Leaf grouped = 14 [features.message_encoding = DELIMITED, (field).required = true];
    repeated int32 many = 15 [(field).repeated.items.int32.lt = 9];
  }
  service S { rpc Put(Tree) returns (Tree); }`;

const rarely = (usual, odd) => fc.oneof({ weight: 12, arbitrary: usual }, { weight: 1, arbitrary: odd });
const small = rarely(fc.integer({ min: -300, max: 4 }), fc.integer({ min: 5, max: 9 }));
const leaf = fc.record({ n: small, pad: fc.constantFrom("", "p".repeat(70)) });
const some = (item) => rarely(fc.array(item, { maxLength: 2 }), fc.array(item, { minLength: 4, maxLength: 4 }));
const mapOf = (key, value) => some(fc.tuple(key, value)).map(Object.fromEntries);
const tree = (depth) =>
  fc.record({
    leaves: some(leaf),
    numbers: some(small),
    named: mapOf(rarely(fc.constantFrom("", "a", "__proto__"), fc.constant("far too long")), leaf),
    counts: mapOf(fc.constantFrom("0", "-1", "9007199254740993", "4", "5"), small),
    one: fc.option(leaf, { nil: undefined }),
    unchecked: fc.constant({ n: 9 }),
    skipped: fc.constant([{ n: 9 }]),
    pick: rarely(
      fc.oneof(
        fc.record({ case: fc.constant("leaf"), value: leaf }),
        fc.record({ case: fc.constant("number"), value: small }),
      ),
      fc.constant(undefined),
    ),
    wrapped: fc.option(small, { nil: undefined }),
    free: small.map((b) => ({ a: [{ b }, null, "c".repeat(70)] })),
    branches: depth > 0 ? fc.array(tree(depth - 1), { maxLength: 1 }) : fc.constant([]),
    big: rarely(fc.constant(1n), fc.constant(-7n)),
    grouped: rarely(leaf, fc.constant(undefined)),
    many: rarely(
      fc.constant([]),
      fc.nat(1100).map((bad) => range(1100).map((at) => (at === bad ? 9 : 1))),
    ),
  });

test("a request judged piece by piece has the violations that protovalidate finds in the whole", async () => {
  const { includeDirs } = projectWithRules(TREE, 'edition = "2023"');
  const { descriptorSet } = (await loadProto("rules.proto", { includeDirs })).service("t.S");
  const desc = registryOf(decodeFileSet(descriptorSet)).getMessage("t.Tree");
  const [reference, ours] = [createValidator(), createValidator()];
  const listed = (violations) => violations.map(({ field, message }) => `${pathToString(field)} ${message}`).sort();
  const kinds = new Set();
  fc.assert(
    fc.property(fc.noBias(tree(1)), (init) => {
      const message = create(desc, init as never);
      const verdict = reference.validate(desc, message);
      const expected = listed(verdict.violations ?? []);
      const [pieces, mixed, whole] = [0, 200, Infinity].map((wholeBytes) =>
        listed(violationsOf(ours, desc, toBinary(desc, message), wholeBytes)),
      );
      kinds.add(verdict.kind);
      expect(whole).toEqual(expected);
      for (const found of [pieces, mixed]) {
        // Nothing else is looked for in a message with a list that is too long.
        if (!expected.some((each) => /no more than|at most \d+ entries/.test(each))) expect(found).toEqual(expected);
        else expect([found.length > 0, expected]).toEqual([true, expect.arrayContaining(found)]);
      }
    }),
    { seed: 19, numRuns: 150 },
  );
  expect(kinds).toEqual(new Set(["valid", "invalid"]));
});
