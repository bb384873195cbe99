// Turns src/ and gen/ into the package's JavaScript and types.
//
// The library is CommonJS, which every Node, bundler and test runner loads. The entries for `import` only pass its
// exports on, so that a program that loads it both ways has one copy. It is bundled into a few files, since most of
// the time that loading takes is spent for each file.
import { execFileSync } from "node:child_process";
import { chmodSync, cpSync, readdirSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { dirname, isAbsolute, join, posix } from "node:path";
import { build } from "rolldown";
import { toolkitRecord } from "./toolkit-record.mjs";

/** The programs in dist/, and their sources. */
const COMMANDS = {
  "src/cli/main": "src/service/cli/main.ts",
  "src/cli/toolkit-main": "src/cli/toolkit-main.ts",
  "src/cli/generate/plugin-main": "src/cli/generate/plugin-main.ts",
};

/** Each takes longer to load than the whole library, and many programs never use it. */
const LAZY = /^(@bufbuild\/protobuf(\/(wkt|reflect))?|@grpc\/grpc-js|grpc-js-engine(\/.+)?|@opentelemetry\/api|pino)$/;

/** Loads those at their first use. It keeps each line where it is, so the source maps stay true. */
const lazyDependencies = {
  name: "lazy-dependencies",
  renderChunk(code) {
    const lazily = (line, name, id) =>
      LAZY.test(id) && !code.includes(`__toESM(${name}`)
        ? `let ${name} = new Proxy({}, { get: (_, key) => (${name} = require("${id}"))[key] });`
        : line;
    const lazy = code.replace(/^let ([\w$]+) = require\("([^"]+)"\);$/gm, lazily);
    return { code: lazy.replace(/^require\("([^"]+)"\);$/gm, (line, id) => (LAZY.test(id) ? "" : line)), map: null };
  },
};

const READERS = `import { BinaryReader, BinaryWriter } from "@bufbuild/protobuf/wire";
import { standInFor } from "../src/contract/codec/message-reader.js";

standInFor(BinaryReader, BinaryWriter);
`;

/** Deletes the declarations that no entry leads to. They are most of them, and each would take a block of a user's disk. */
function pruneTypes(dist, entries) {
  const reached = new Set(entries.map((entry) => join(entry.require.replace(/js$/, "d.ts"))));
  const all = readdirSync(dist, { recursive: true }).map((name) => join(dist, name));
  for (const path of reached) {
    for (const [, name] of readFileSync(path, "utf8").matchAll(/["'](\.\.?\/[^"']+)\.js["']/g)) {
      const imported = join(dirname(path), `${name}.d.ts`);
      if (all.includes(imported)) reached.add(imported);
    }
  }
  for (const path of all) if (path.endsWith(".d.ts") && !reached.has(path)) rmSync(path);
}

/** Writes dist/. */
export async function bundle() {
  const dist = "dist";
  const manifest = JSON.parse(readFileSync("package.json", "utf8"));
  const entries = Object.values(manifest.exports).filter((each) => each.import);
  const nameOf = (entry) => entry.require.replace(/^\.\/dist\/|\.js$/g, "");
  const sources = [...entries.map(nameOf), "src/contract/codec/message-reader"].map((name) => [name, `${name}.ts`]);

  rmSync(dist, { recursive: true, force: true });
  const compiler = ["node_modules/typescript/bin/tsc", "--emitDeclarationOnly"];
  execFileSync(process.execPath, compiler, { stdio: ["ignore", 2, 2] });
  pruneTypes(dist, entries);
  // The types once more as ES modules, since what they take from other packages differs between the two kinds.
  for (const folder of ["src", "gen"]) cpSync(join(dist, folder), join(dist, "esm", folder), { recursive: true });

  const { output } = await build({
    input: { ...Object.fromEntries(sources), ...COMMANDS },
    platform: "node",
    external: (id) => !id.startsWith(".") && !id.startsWith("src/") && !isAbsolute(id),
    plugins: [lazyDependencies],
    output: {
      dir: dist,
      format: "cjs",
      chunkFileNames: "src/chunks/[name].js",
      postBanner: ({ name }) => (name in COMMANDS ? "#!/usr/bin/env node" : ""),
      exports: "named",
      dynamicImportInCjs: false,
      sourcemap: true,
      sourcemapExcludeSources: true,
    },
  });
  for (const name of Object.keys(COMMANDS)) chmodSync(join(dist, `${name}.js`), 0o755);
  writeFileSync(join(dist, "toolkit.json"), JSON.stringify(toolkitRecord(manifest, output)));
  writeFileSync(join(dist, "package.json"), '{ "type": "commonjs" }\n');
  writeFileSync(join(dist, "esm/package.json"), '{ "type": "module" }\n');
  writeFileSync(join(dist, "esm/readers.js"), READERS);

  for (const entry of entries) {
    const from = (path) => JSON.stringify(posix.relative(posix.dirname(entry.import), path));
    const { exports } = output.find(({ name }) => name === nameOf(entry));
    const named = exports.filter((name) => name !== "default").join(", ");
    const lines = [`import ${from("dist/esm/readers.js")};`, `export { ${named} } from ${from(entry.require)};`];
    if (exports.includes("default")) lines.push(`export { default } from ${from(entry.require)};`);
    writeFileSync(entry.import, `${lines.join("\n")}\n`);
  }
}
