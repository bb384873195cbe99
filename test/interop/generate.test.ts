import { mkdirSync, readdirSync } from "node:fs";
import { join, resolve } from "node:path";
import { build } from "esbuild";
import { expect, test } from "vitest";
import { filesIn, PLUGIN, projectForPlugin, STRICTEST } from "../support/generated.js";
import { CLI, succeeding } from "../support/processes.js";
import { GOOGLE } from "../support/protos.js";
import { range } from "../support/toolkit.js";
import { typeErrors, userProject } from "../support/typescript.js";
import { PYTHONS } from "./tools.js";

test("under protoc, the plugin gives the bytes that the command gives", async () => {
  const cwd = await projectForPlugin();
  mkdirSync(join(cwd, "by-protoc"));
  const flags = ["-Iprotos", `--plugin=protoc-gen-wirebeat=${PLUGIN}`, "--wirebeat_out=by-protoc"];
  const files = Object.keys(filesIn(join(cwd, "protos")));
  await succeeding(PYTHONS.PyPI, ["-m", "grpc_tools.protoc", ...flags, ...files], { cwd });
  expect(filesIn(join(cwd, "by-protoc"))).toEqual(filesIn(join(cwd, "gen")));
});

/** All but google/protobuf, which has protobuf's own tests, with imports that the package lacks. */
function googleFiles() {
  const paths = ["gapic", "google", "grafeas"].flatMap((top) =>
    readdirSync(join(GOOGLE, top), { recursive: true, encoding: "utf8" }).map((path) => `${top}/${path}`),
  );
  return paths.filter((path) => path.endsWith(".proto") && !path.startsWith("google/protobuf/")).sort();
}

async function checkPart(files: string[]) {
  const cwd = userProject();
  const node = (...args: string[]) => succeeding(process.execPath, ["--max-semi-space-size=64", ...args], { cwd });
  const written = await node(CLI, "generate", ...files, "--import-path", GOOGLE, "--out", "gen");
  expect(await typeErrors(cwd, { ...STRICTEST, verbatimModuleSyntax: true })).toBe("");

  const entryPoints = written.trimEnd().split("\n");
  await build({ absWorkingDir: cwd, entryPoints, outbase: "gen", outdir: "out" });
  await build({
    entryPoints: [resolve("test/interop/generated-values.ts")],
    outfile: join(cwd, "check.js"),
    format: "esm",
    platform: "node",
    bundle: true,
    external: ["@bufbuild/*"],
  });
  return JSON.parse(await node("check.js", ...files));
}

test("every file of googleapis gives a module that compiles, loads and agrees with protobuf-es", async () => {
  const files = googleFiles();
  // A process that held them all would spend half its time collecting garbage.
  const PARTS = 6;
  const size = Math.ceil(files.length / PARTS);
  const parts = range(PARTS).map((index) => files.slice(index * size, (index + 1) * size));
  const results = [];
  await Promise.all(
    range(2).map(async () => {
      while (parts.length > 0) results.push(await checkPart(parts.pop()));
    }),
  );
  const total = (key: string) => results.reduce((sum, each) => sum + each[key], 0);
  expect(results.flatMap(({ differing }) => differing)).toEqual([]);
  expect(total("modules")).toBe(files.length);
  expect(files.length).toBeGreaterThan(8000);
  expect(total("compared")).toBeGreaterThan(7000);
}, 600_000);
