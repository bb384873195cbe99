import { isDeepStrictEqual } from "node:util";
import { expect, test } from "vitest";
import { field, message } from "wirebeat";
import { decode, encode } from "../../src/contract/codec/codec.js";
import { messageType } from "../../src/contract/message.js";
import { SCALARS } from "../../src/contract/scalars.js";
import { recycle } from "../../src/core/spare-memory.js";
import { run } from "../support/processes.js";

const write = (type, value): Uint8Array => type.encode(value).finish();

const Newer = message("Item", {
  name: field.string(1),
  parts: field.message(2, () => Newer).repeated(),
  colour: field.string(3),
  data: field.bytes(4),
  sizes: field.uint32(5).repeated(),
  weight: field.float(6),
});
const Older = message("Item", { name: field.string(1), parts: field.message(2, () => Older).repeated() });

test("unknown fields survive a read, a change and a write, and stay out of sight", () => {
  const item = Older.decode(write(Newer, { colour: "blå", parts: [{ name: "lid", sizes: [300] }] }));
  expect([Object.keys(item), JSON.stringify(item.parts)]).toEqual([["name", "parts"], '[{"name":"lid","parts":[]}]']);
  const changed = { ...item, name: "pot", parts: item.parts.map((part) => ({ ...part, name: "cap" })) };
  for (const each of [changed, Older.fromPartial(changed)]) {
    const expected = { name: "pot", colour: "blå", parts: [{ name: "cap", sizes: [300] }] };
    expect(Newer.decode(encode(Older, each))).toMatchObject(expected);
  }
  expect(Reflect.ownKeys(Older.decode(write(Newer, { name: "mug" })))).toEqual(["name", "parts"]);
});

test("a request's unknown fields cannot become fields of another type that it is spread into", () => {
  const User = message("User", { name: field.string(1), role: field.string(3) });
  const request = Older.decode(write(Newer, { name: "eve", colour: "admin" }));
  expect(User.decode(write(User, { ...request }))).toEqual({ name: "eve", role: "" });
});

test.each(["__proto__", "constructor", "toString", '"]); throw 1; //', "a\nb\u2028\\", "`$`'"])(
  "the name %j is only ever text",
  (key) => {
    const names = { package: undefined, name: key, homes: new Set<string>() };
    const base = { key, name: key, number: 1, kind: SCALARS.string, label: "single" } as const;
    const typeWith = (only): any => messageType(key, { is: "message", ...names, fields: [only] }, () => key);
    for (const [type, value] of [
      [typeWith(base), "text"],
      [typeWith({ ...base, oneof: { key, name: key } }), { $case: key, value: "text" }],
      [typeWith({ ...base, label: "map", mapKey: SCALARS.string }), { [key]: "text" }],
    ]) {
      for (const back of [type.decode(write(type, { [key]: value })), type.fromPartial({ [key]: value })]) {
        expect(JSON.stringify(back)).toBe(JSON.stringify({ [key]: value }));
        expect(Object.getPrototypeOf(back)).toBe(Object.prototype);
      }
      expect(write(type, {})).toHaveLength(0);
    }
  },
);

test("a getter that encodes, or a value that was refused, corrupts no message", () => {
  let inner;
  const meddler = {
    name: "before",
    get colour() {
      inner = encode(Newer, { name: "x".repeat(100_000) });
      expect(() => write(Newer, { name: "half", sizes: [1, -1] })).toThrow("sizes[1] must be a whole number");
      return "red";
    },
  };
  const outer = encode(Newer, { name: "outer", parts: [meddler] });
  expect(Newer.decode(outer)).toMatchObject({ name: "outer", parts: [{ name: "before", colour: "red" }] });
  expect(Newer.decode(inner).name).toBe("x".repeat(100_000));
});

test("messages stay whole across the ends of slabs, and while large memory is used again", () => {
  const values = Array.from({ length: 400 }, (_, index) => {
    const size = index % 20 === 0 ? 30_000 + index * 300 : 1 + index * 3;
    const part = { name: "é".repeat(size), data: Buffer.alloc(size, index), sizes: Array(size % 999).fill(index ** 3) };
    return Newer.fromPartial({ parts: [{ parts: [part] }, part] });
  });
  const written = values.map((value) => {
    recycle(encode(Newer, value));
    return encode(Newer, value);
  });
  expect(written.findIndex((bytes, index) => !isDeepStrictEqual(decode(Newer, bytes), values[index]))).toBe(-1);
});

test("a lone surrogate is sent as U+FFFD, and fromPartial neither rounds nor copies", () => {
  for (const name of ["\ud800", "a\udc00\ud800b\ufffd", `\ufeff${"a".repeat(99)}\ud800`]) {
    expect(Newer.decode(write(Newer, { name })).name).toBe(name.toWellFormed());
  }
  const data = Uint8Array.of(1);
  const filled = Newer.fromPartial({ weight: 0.1, data });
  expect([filled.weight, filled.data === data]).toEqual([0.1, true]);
});

test("a kept string, bytes or unknown field does not keep a large message alive", async () => {
  const program = `
    import { field, message } from "./dist/src/index.js";
    const fields = { name: field.string(1), data: field.bytes(2) };
    const Small = message("Small", fields);
    const Part = message("Part", { ...fields, more: field.string(3) });
    const holder = (part) => message("Holder", { part: field.message(1, part), bulk: field.string(2) });
    const [Sent, Read] = [holder(Part), holder(Small)];
    const value = { part: { name: "n".repeat(30), data: Buffer.alloc(30), more: "m".repeat(30) }, bulk: "b".repeat(2 ** 20) };
    const used = () => (gc(), gc(), process.memoryUsage().heapUsed + process.memoryUsage().arrayBuffers);
    const before = used();
    const kept = Array.from({ length: 64 }, () => Read.decode(Sent.encode(value).finish()).part);
    console.log((used() - before) / 2 ** 20, kept.length);`;
  const { stdout, stderr } = await run(process.execPath, ["--expose-gc", "--input-type=module", "-e", program]);
  expect(Number.parseFloat(stdout), stderr).toBeLessThan(16);
});
