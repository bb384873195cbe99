import { BinaryWriter } from "@bufbuild/protobuf/wire";
import fc from "fast-check";
import { expect, test } from "vitest";
import { field, message } from "wirebeat";

/** A new type each time, since a field that has held other text than ASCII is never batched again. */
function treeType(): any {
  const Tree: any = message("Tree", {
    name: field.string(1),
    children: field.message(2, () => Tree).repeated(),
    tags: field.string(3).repeated(),
    blob: field.bytes(4),
    note: field.string(5),
  });
  return Tree;
}

function expected(writer, { name, children, tags, blob, note }) {
  if (name) writer.tag(1, 2).string(name);
  for (const child of children) expected(writer.tag(2, 2).fork(), child).join();
  for (const tag of tags) writer.tag(3, 2).string(tag);
  if (blob.length > 0) writer.tag(4, 2).bytes(blob);
  if (note) writer.tag(5, 2).string(note);
  return writer;
}

const ascii = fc
  .oneof(fc.integer({ min: 0, max: 18 }), fc.integer({ min: 125, max: 130 }))
  .chain((length) => fc.string({ unit: "binary-ascii", minLength: length, maxLength: length }));
const rarelyWide = fc.oneof(
  { weight: 60, arbitrary: ascii },
  {
    weight: 1,
    arbitrary: fc.constantFrom("Zürich", "ends in half \ud83d", "\ude00 starts with half", "語".repeat(127)),
  },
);

const trees = (text) =>
  fc.letrec((tie) => ({
    tree: fc.record({
      name: text,
      children: fc.oneof({ maxDepth: 3 }, fc.constant([]), fc.array(tie("tree"), { minLength: 1, maxLength: 3 })),
      // Enough to fill a batch, and blobs that lengthen a length, end a slab, or outgrow one.
      tags: fc.oneof(
        { weight: 6, arbitrary: fc.array(text, { maxLength: 4 }) },
        { weight: 1, arbitrary: text.map((tag) => Array.from({ length: 150 }, (_, index) => `${index}${tag}`)) },
      ),
      blob: fc.constantFrom(0, 0, 0, 100, 17_000, 70_000).map((size) => Buffer.alloc(size, 0xff)),
      note: text,
    }),
  })).tree;

test.each([
  ["ASCII", ascii],
  ["mostly ASCII", rarelyWide],
])("strings that are %s land where the standard writer puts them, and leave earlier messages alone", (_, text) => {
  const property = fc.property(fc.array(trees(text), { minLength: 1, maxLength: 3 }), (values) => {
    const Tree = treeType();
    const ours = values.map((value) => Tree.encode(value).finish());
    const theirs = values.map((value) => expected(new BinaryWriter(), value).finish());
    expect(ours.map((bytes, index) => Buffer.compare(bytes, theirs[index]))).toEqual(values.map(() => 0));
  });
  fc.assert(property, { seed: 3, numRuns: 150 });
});

test("a message is written a second time only when a field first holds other text than ASCII", () => {
  const Tree = treeType();
  const readsOf = (note) => {
    let reads = 0;
    const value = Object.defineProperty({ name: "x".repeat(100) }, "note", { get: () => ++reads && note });
    expect(Tree.decode(Tree.encode(value).finish()).note).toBe(note);
    return reads;
  };
  expect(["Geneva", "Zürich", "Zürich", "Genève"].map(readsOf)).toEqual([1, 2, 1, 1]);
});

test("a message that was refused, or one that a getter encodes, leaves no string in another", () => {
  const Tree = treeType();
  const value = { name: "x".repeat(100), children: [], tags: ["first", "second"], blob: Buffer.alloc(0), note: "" };
  expect(() => Tree.encode({ ...value, tags: ["refused tag", "überall"], note: 5 })).toThrow("note");
  const inner = () => Tree.decode(Tree.encode({ ...value, tags: ["inner tag"] }).finish()).tags[0];
  const outer = Object.defineProperty({ ...value }, "note", { get: inner });
  expect(Buffer.from(Tree.encode(outer).finish())).toEqual(
    Buffer.from(expected(new BinaryWriter(), { ...value, note: "inner tag" }).finish()),
  );
});
