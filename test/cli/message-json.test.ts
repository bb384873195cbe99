import fc from "fast-check";
import { expect, test } from "vitest";
import { indented } from "../../src/cli/message-json.js";

test("a response is laid out as JSON.stringify would, and no value is respelt", () => {
  for (const value of [...fc.sample(fc.jsonValue(), { seed: 1, numRuns: 300 }), { 'a\\"{:,': ["[]", "\\", {}] }])
    expect(indented(JSON.stringify(value))).toBe(JSON.stringify(value, null, 2));
  expect(indented("[-0]")).toBe("[\n  -0\n]");
});
