import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { expect, test } from "vitest";
import { MessageReader } from "../../src/contract/codec/message-reader.js";
import { SlabWriter } from "../../src/contract/codec/slab-writer.js";

const long = (value) => fc.tuple(value, fc.constantFrom(1, 1, 30, 3000));
const VALUES = {
  uint32: fc.integer({ min: 0, max: 2 ** 32 - 1 }),
  int32: fc.integer(),
  sint32: fc.integer(),
  sfixed32: fc.integer(),
  fixed32: fc.nat(),
  int64: fc.oneof(
    fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n }),
    fc.bigInt({ min: 0n, max: 2n ** 33n }),
    fc.integer(),
  ),
  ...Object.fromEntries(["uint64", "fixed64"].map((name) => [name, fc.bigInt({ min: 0n, max: 2n ** 64n - 1n })])),
  ...Object.fromEntries(
    ["sint64", "sfixed64"].map((name) => [name, fc.bigInt({ min: -(2n ** 63n), max: 2n ** 63n - 1n })]),
  ),
  float: fc.float(),
  double: fc.double(),
  bool: fc.boolean(),
  string: long(fc.oneof(fc.string(), fc.string({ unit: "binary" }), fc.constant("a\ud800"))).map(([text, times]: any) =>
    text.repeat(times),
  ),
  bytes: long(fc.uint8Array()).map(([bytes, times]: any) => Buffer.concat(Array(times).fill(bytes))),
};

const { steps } = fc.letrec((tie) => ({
  steps: fc.array(tie("step"), { maxLength: 8 }),
  step: fc.oneof(
    { maxDepth: 4 },
    fc.oneof(...Object.entries(VALUES).map(([name, value]) => fc.tuple(fc.constant(name), value))),
    fc.tuple(fc.constant("fork"), tie("steps")),
  ),
}));

function write(writer, each) {
  for (const [name, value] of each)
    name === "fork" ? write(writer.tag(1, 2).fork(), value).join() : writer[name](value);
  return writer;
}

test("it writes what BinaryWriter writes, and never touches a message that it has handed out", () => {
  const writer = new SlabWriter();
  const property = fc.property(fc.array(steps), (messages) => {
    const ours = messages.map((each) => write(writer.reset(), each).finish());
    expect(
      messages.map((each, index) => Buffer.compare(ours[index], write(new BinaryWriter(), each).finish())),
    ).toEqual(messages.map(() => 0));
  });
  fc.assert(property, { seed: 8, numRuns: 300 });
});

test("it refuses the same values, and a failed message leaves nothing in the next", () => {
  const writer = new SlabWriter();
  for (const [name, value] of [
    ["uint32", -1],
    ["uint32", 0.5],
    ["int32", 2 ** 31],
    ["int32", undefined],
    ["int64", 2n ** 63n],
  ]) {
    expect(() => writer.reset().fork().string("left over")[name as string](value)).toThrow();
  }
  expect([...writer.reset().fork().bool(true).join().finish()]).toEqual([1, 1]);
});

test("the reader gives what BinaryReader gives, from any bytes, and fails where it fails", () => {
  const attempt = (reader, name) => {
    try {
      const value = reader[name]();
      return reader.pos > reader.len ? "failed" : [value instanceof Uint8Array ? [...value] : value, reader.pos];
    } catch {
      return "failed";
    }
  };
  const written = fc.oneof(
    ...Object.entries(VALUES).map(([name, value]) =>
      value.map((each) => [name, new BinaryWriter()[name](each).finish()]),
    ),
  );
  const random = fc.tuple(fc.constantFrom(...Object.keys(VALUES)), fc.uint8Array({ maxLength: 12 }));
  const property = fc.property(fc.oneof(written, random), ([name, bytes]: any) => {
    expect(attempt(new MessageReader(Buffer.from(bytes)), name)).toEqual(attempt(new BinaryReader(bytes), name));
  });
  fc.assert(property, { seed: 8, numRuns: 3000 });
});
