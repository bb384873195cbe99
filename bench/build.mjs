// Makes the stubs, the files and the peers that suites need, under .tools/bench/, again only when their sources change.
// `node bench/build.mjs` makes them all, for running the programs by hand.
import { execFileSync, spawnSync } from "node:child_process";
import { createHash } from "node:crypto";
import { cpSync, existsSync, mkdirSync, readdirSync, readFileSync, rmSync, statSync, writeFileSync } from "node:fs";
import { join, resolve } from "node:path";
import { fileURLToPath } from "node:url";
import { buildSync } from "esbuild";
import { BUILT, CERTIFICATE, DESCRIPTORS, KEY, orderFile } from "./built.mjs";
import { ORDERS } from "./peers/sample-orders.mjs";

const PROTOS = resolve("bench/protos");
const BUF = resolve("node_modules/@bufbuild/buf/bin/buf");

// The runner keeps to one core, which a compiler would inherit.
const run = (command, args, options) =>
  execFileSync("taskset", ["-c", "0,1", command, ...args], { stdio: ["ignore", 2, 2], ...options });
const buf = (args, options) => run(process.execPath, [BUF, ...args], options);

function digest(path) {
  if (!statSync(path).isDirectory()) return createHash("sha256").update(readFileSync(path)).digest("hex");
  return readdirSync(path)
    .sort()
    .map((name) => digest(join(path, name)))
    .join("\n");
}

async function cached(name, sources, make) {
  const folder = join(BUILT, name);
  const [stampFile, stamp] = [join(folder, "stamp"), ["bench/build.mjs", ...sources].map(digest).join("\n")];
  if (existsSync(stampFile) && readFileSync(stampFile, "utf8") === stamp) return folder;
  console.error(`Building ${folder}`);
  rmSync(stampFile, { force: true });
  mkdirSync(folder, { recursive: true });
  await make(folder);
  writeFileSync(stampFile, stamp);
  return folder;
}

function isInstalled(compiler, peer) {
  const found = spawnSync(compiler, ["version"]).status === 0;
  if (!found) console.log(`\n${peer} is left out: \`${compiler}\` is not installed.`);
  return found;
}

/** Our stubs; ts-proto's, with the project's own options; the descriptors; and the sample orders, encoded. */
export function buildContract() {
  const sources = [
    PROTOS,
    "buf.gen.yaml",
    "package-lock.json",
    "src/contract/generate",
    "bench/peers/sample-orders.mjs",
  ];
  return cached("contract", sources, async (folder) => {
    buf(["generate", PROTOS, "--template", "buf.gen.yaml", "--output", folder]);
    buf(["build", PROTOS, "--as-file-descriptor-set", "-o", DESCRIPTORS]);
    run(process.execPath, ["dist/src/cli/main.js", "generate", PROTOS, "--out", join(folder, "own")]);
    const own = { entryPoints: [join(folder, "own/bench/v1/orders.ts")], outfile: join(folder, "generated.mjs") };
    buildSync({ ...own, format: "esm" });
    const stubs = join(folder, "orders.mjs");
    buildSync({ entryPoints: [join(folder, "gen/bench/v1/orders.ts")], outfile: stubs, format: "esm" });
    const { Order } = await import(stubs);
    for (const [name, order] of Object.entries(ORDERS)) writeFileSync(orderFile(name), Order.encode(order).finish());
  });
}

export function buildCertificate() {
  return cached("tls", [], () =>
    run("openssl", [
      ...["req", "-x509", "-newkey", "ec", "-pkeyopt", "ec_paramgen_curve:P-256", "-nodes", "-days", "3650"],
      ...["-subj", "/CN=bench", "-addext", "subjectAltName=IP:127.0.0.1", "-keyout", KEY, "-out", CERTIFICATE],
    ]),
  );
}

/** Resolves to the path of the Go programs' binary, or to undefined where there is no Go. */
export async function buildGo() {
  if (!isInstalled("go", "grpc-go")) return undefined;
  const folder = await cached("go", [PROTOS, "bench/go"], (folder) => {
    // The stubs must lie inside the module, so it is built from a copy.
    const cwd = join(folder, "source");
    rmSync(cwd, { recursive: true, force: true });
    cpSync("bench/go", cwd, { recursive: true });
    buf(["generate", PROTOS], { cwd });
    run("go", ["build", "-buildvcs=false", "-o", "../peer"], { cwd });
  });
  return join(folder, "peer");
}

/** Resolves to the path of the tonic server, or to undefined where there is no Rust. */
export async function buildTonic() {
  if (!isInstalled("cargo", "tonic")) return undefined;
  await buildContract();
  const folder = await cached("rust", [PROTOS, "bench/rust"], (folder) =>
    run("cargo", ["build", "--release", "--locked", "--quiet", "--target-dir", folder], {
      cwd: "bench/rust",
      env: { ...process.env, DESCRIPTORS },
    }),
  );
  return join(folder, "release/tonic-orders");
}

if (process.argv[1] === fileURLToPath(import.meta.url)) {
  for (const build of [buildContract, buildCertificate, buildGo, buildTonic]) await build();
}
