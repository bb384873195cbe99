// Fails on an import that points the wrong way. Biome checks for cycles.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** What each part of src/ may import, besides itself, core and the generated code. */
const MAY_IMPORT = {
  core: [],
  contract: [],
  interceptors: [],
  storage: [],
  wire: [],
  engines: ["wire"],
  // For linking descriptors, which it does as `loadProto` does.
  server: ["engines", "contract/load/file-set"],
  // For the conversion of metadata to and from grpc-js's.
  client: ["wire", "engines/grpc-js/metadata"],
  testing: ["client", "server"],
  ops: ["server", "engines", "wire", "contract"],
  // The toolkit only as its users see it, but for one function that `sendDirect` shares.
  services: ["index", "contracts", "storage", "client/queue/direct"],
  "index.ts": ["client", "contract", "interceptors", "ops", "server"],
  "contracts.ts": [],
  "testing.ts": ["testing"],
  cli: ["index", "contracts", "client", "contract", "engines", "interceptors", "server", "services", "storage"],
};
const TRANSPORTS = /^(@grpc\/|node:(http|http2|https|tls)$)/;

function problemWith(file, specifier) {
  const [part, folder] = file.split("/");
  if (!specifier.startsWith("."))
    return part === "core" && TRANSPORTS.test(specifier) ? "core knows no transport" : undefined;
  const target = relative("src", join("src", dirname(file), specifier)).replace(/\.js$/, "");
  const [targetPart, targetFolder, deeper] = target.split("/");
  if (part === "services" && targetPart === part && deeper && targetFolder !== folder)
    return "no service imports another";
  const allowed = [part, "core", "../gen", ...(MAY_IMPORT[part] ?? [])];
  return allowed.some((each) => `${target}/`.startsWith(`${each}/`))
    ? undefined
    : `${part} may not import ${targetPart}`;
}

for (const file of readdirSync("src", { recursive: true }).filter((name) => name.endsWith(".ts"))) {
  for (const [, specifier] of readFileSync(join("src", file), "utf8").matchAll(/(?:\bfrom |\bimport[ (])"([^"]+)"/g)) {
    const problem = problemWith(file, specifier);
    if (!problem) continue;
    console.error(`src/${file} imports ${specifier}: ${problem}`);
    process.exitCode = 1;
  }
}
