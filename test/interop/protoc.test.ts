import { existsSync, readFileSync } from "node:fs";
import { join } from "node:path";
import { fromBinary, toJson } from "@bufbuild/protobuf";
import { FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import { expect, onTestFinished, test, vi } from "vitest";
import { compile } from "../../src/contract/proto-files/compile.js";
import { elementsOf } from "../../src/contract/proto-files/elements.js";
import { run } from "../support/processes.js";
import { folderWith } from "../support/protos.js";
import { range } from "../support/toolkit.js";
import { caseMakers, IMPORTS, RARE_CASES } from "./proto-cases.js";
import { PYTHONS } from "./tools.js";

const RUNS = Number(process.env.FUZZ_RUNS ?? 25);
const SEED = Number(process.env.FUZZ_SEED ?? 1);

/** protoc's words for the mistakes that src/contract/proto-files/compile.ts says we let pass. */
const LET_PASS = [
  // Rules of style, and of what an edition has.
  /enforce_naming_style|ignore case and strip|is not visible from|default JSON name|JSON names may not/,
  /allow_alias|wasn't introduced until|not allowed under edition|weak import|should precede any option imports/,
  /MessageSet|lazy = true|jstype is only|must resolve to a known value|Required presence can't/,
  /Implicit presence .*(defaults|must always be open)|is not imported by/,
  // Other spellings of an option's value.
  /for boolean option|Value must be number|Need space between number|leading zero must|Integer out of range/,
  /Expected integer, got: -|Value must be integer, from 0|Unsigned field can't have negative|invalid UTF-8/,
  /stored in google.protobuf.Any|Invalid identifier in type name|was already set|must be inf or nan/,
  // What its own parser cannot tell apart.
  /Expected (field name|message type|type name|enum value or|"required")|missing type_name|Group syntax is no longer/,
  /is not a message type|inside block comment|non ascii codepoint/,
];

function seeded(seed: number) {
  let state = seed;
  return () => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0;
    return state / 2 ** 32;
  };
}

/** Comments are kept for declarations only, and as buf has them: without the line's end after a trailing one. */
function comparable(proto, registry) {
  const { sourceCodeInfo, ...json } = toJson(FileDescriptorProtoSchema, proto, { registry }) as any;
  const declared = new Set(["2", ...elementsOf(proto).map(({ path }) => path.join())]);
  const comments = (sourceCodeInfo?.location ?? []).flatMap(({ path = [], ...each }) => {
    const { leadingComments = "", trailingComments = "", leadingDetachedComments = [] } = each;
    const texts = [leadingComments, trailingComments.replace(/\n$/, ""), ...leadingDetachedComments];
    return declared.has(path.join()) && texts.join() !== "," ? [[path.join(), texts]] : [];
  });
  return { ...json, comments: Object.fromEntries(comments) };
}

/** Returns how many of the files protoc took. */
async function compare(texts: string[]) {
  const cases = Object.fromEntries(texts.map((text, n) => [`case${n}.proto`, text]));
  const dir = folderWith({ ...IMPORTS, ...cases });
  const { code, stderr } = await run(PYTHONS.PyPI, ["test/interop/python/protoc_each.py", dir, ...Object.keys(cases)]);
  expect(code, stderr).toBe(0);
  const warn = vi.spyOn(process, "emitWarning").mockImplementation(() => {});
  onTestFinished(() => warn.mockRestore());
  let taken = 0;
  for (const [name, text] of Object.entries(cases)) {
    warn.mockClear();
    const ours = await compile([name], [dir]).catch((error) => error);
    const complaint = ours instanceof Error ? ours.message : warn.mock.calls[0]?.[0];
    if (existsSync(join(dir, `${name}.binpb`))) {
      taken++;
      expect.soft(complaint, text).toBeUndefined();
      if (complaint) continue;
      const [theirs] = fromBinary(FileDescriptorSetSchema, readFileSync(join(dir, `${name}.binpb`))).file;
      expect.soft(comparable(ours.getFile(name).proto, ours), text).toEqual(comparable(theirs, ours));
    } else if (complaint) {
      expect.soft(complaint, text).toMatch(/\.proto:\d+:\d+: /);
    } else {
      const said = readFileSync(join(dir, `${name}.log`), "utf8");
      expect
        .soft(
          LET_PASS.some((mistake) => mistake.test(said)),
          `${text}\n${said}`,
        )
        .toBe(true);
    }
  }
  return taken;
}

test.each(Object.keys(caseMakers(Math.random)))(
  "generated files are taken, refused and described as by protoc: %s",
  async (kind) => {
    const taken = await compare(range(RUNS).map(caseMakers(seeded(SEED))[kind]));
    expect(taken).toBeGreaterThan(0);
  },
);

test("so are rare ones", async () => {
  expect(await compare(RARE_CASES)).toBe(RARE_CASES.length);
});
