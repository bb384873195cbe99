import { existsSync, mkdirSync, readdirSync, readFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { build } from "esbuild";
import { expect, onTestFinished, test, vi } from "vitest";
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

/** With Node's defaults, collecting garbage takes much of the time. */
const FEW_COLLECTIONS = [
  "--min-semi-space-size=128",
  "--max-semi-space-size=128",
  "--initial-old-space-size=1500",
  "--single-threaded-gc",
];

async function checkPart(files: string[]) {
  const cwd = userProject();
  const node = (...args: string[]) => succeeding(process.execPath, [...FEW_COLLECTIONS, ...args], { cwd });
  await node(CLI, "generate", ...files, "--import-path", GOOGLE, "--out", "gen");
  expect(await typeErrors(cwd, { ...STRICTEST, verbatimModuleSyntax: true, singleThreaded: true })).toBe("");

  // Running them all would double the test's time.
  const sample = files.filter((_, index) => index % 50 === 0);
  const modules = new Set(sample.map((name) => join(cwd, "gen", name.replace(/proto$/, "ts"))));
  for (const path of modules) {
    for (const [, imported] of readFileSync(path, "utf8").matchAll(/^import .* from "(\..*)\.js";$/gm))
      modules.add(join(dirname(path), `${imported}.ts`));
  }
  await build({ absWorkingDir: cwd, entryPoints: [...modules], outbase: "gen", outdir: "out" });
  await build({
    entryPoints: [resolve("test/interop/generated-values.ts")],
    outfile: join(cwd, "check.js"),
    format: "esm",
    platform: "node",
    bundle: true,
    external: ["@bufbuild/*"],
  });
  const written = files.filter((name) => existsSync(join(cwd, "gen", name.replace(/proto$/, "ts")))).length;
  return { written, ...JSON.parse(await node("check.js", ...sample)) };
}

test("every file of googleapis gives a module that compiles, and a sample of them load and agree with protobuf-es", async () => {
  const files = googleFiles();
  // The same for tsc, which is written in Go.
  vi.stubEnv("GOGC", "400");
  onTestFinished(() => void vi.unstubAllEnvs());
  // A process that held them all would spend half its time collecting garbage.
  const PARTS = 4;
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
  expect(total("written")).toBe(files.length);
  expect(files.length).toBeGreaterThan(8000);
  expect(total("compared")).toBeGreaterThan(120);
}, 600_000);
