// The size of generated code and the time that tsc takes to check it, beside ts-proto's and protobuf-es's for the same
// files. APIS lists other folders of googleapis, such as APIS=google/pubsub/v1,google/cloud/compute/v1.
import { execFileSync } from "node:child_process";
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { BUILT } from "../built.mjs";
import { interleave, median, ratio, table, whole } from "../report.mjs";

const GOOGLE = resolve("node_modules/google-proto-files");
const APIS = process.env.APIS?.split(",") ?? [
  "google/bigtable/v2",
  "google/cloud/aiplatform/v1",
  "google/cloud/kms/v1",
  "google/firestore/v1",
  "google/pubsub/v1",
  "google/spanner/v1",
  "google/storage/v2",
];
const FOLDER = join(BUILT, "generate");

// The runner keeps to one core, which tsc would inherit.
const node = (...args) =>
  execFileSync("taskset", ["-c", "0,1", process.execPath, ...args], { stdio: ["ignore", 2, 2] });

function withBuf(plugin, opt, out) {
  const plugins = [{ local: resolve("node_modules/.bin", plugin), out, opt, strategy: "all", include_imports: true }];
  const paths = APIS.flatMap((api) => ["--path", join(GOOGLE, api)]);
  const template = JSON.stringify({ version: "v2", plugins });
  node("node_modules/@bufbuild/buf/bin/buf", "generate", GOOGLE, ...paths, "--template", template);
}

/** Each writes the files and all that they import, with services and comments. ts-proto's have no descriptors. */
const GENERATORS = {
  Wirebeat(out) {
    const args = ["generate", ...APIS.map((api) => join(GOOGLE, api)), "--import-path", GOOGLE, "--out", out];
    execFileSync(process.execPath, ["dist/src/cli/main.js", ...args], { stdio: ["ignore", "ignore", 2] });
  },
  "ts-proto": (out) =>
    withBuf("protoc-gen-ts_proto", "outputServices=generic-definitions,forceLong=bigint,importSuffix=.js", out),
  "protobuf-es": (out) => withBuf("protoc-gen-es", "target=ts,import_extension=js", out),
};

function generate(name) {
  const out = join(FOLDER, name);
  mkdirSync(out, { recursive: true });
  GENERATORS[name](out);
  const paths = readdirSync(out, { recursive: true }).filter((path) => path.endsWith(".ts"));
  const texts = paths.map((path) => readFileSync(join(out, path), "latin1"));
  const compilerOptions = { strict: true, target: "es2023", module: "nodenext", types: ["node"], skipLibCheck: true };
  writeFileSync(join(out, "tsconfig.json"), JSON.stringify({ compilerOptions }));
  const sum = (measure) => texts.reduce((total, text) => total + measure(text), 0);
  return { out, files: paths.length, lines: sum((text) => text.split("\n").length), bytes: sum((text) => text.length) };
}

/** It throws if the code does not compile. */
function secondsToCheck({ out }) {
  const start = performance.now();
  node("node_modules/typescript/bin/tsc", "--project", out, "--noEmit");
  return (performance.now() - start) / 1000;
}

export default async function run() {
  rmSync(FOLDER, { recursive: true, force: true });
  const outputs = Object.fromEntries(Object.keys(GENERATORS).map((name) => [name, generate(name)]));
  const seconds = await interleave(outputs, secondsToCheck);
  table(
    `Generated code for ${APIS.join(", ")}`,
    ["", "Files", "Lines", "KB", "tsc, s", "tsc, × Wirebeat's"],
    Object.entries(outputs).map(([name, { files, lines, bytes }]) => [
      name,
      whole(files),
      whole(lines),
      whole(bytes / 1000),
      median(seconds[name]).toFixed(2),
      ratio(seconds[name], seconds.Wirebeat),
    ]),
  );
}
