// Fails on an import that points the wrong way. Biome checks for cycles, and in client/balancing counts types too.
import { readdirSync, readFileSync } from "node:fs";
import { dirname, join, relative } from "node:path";

/** What each part of src/ may import, besides itself, core and the generated code. */
const MAY_IMPORT = {
  core: [],
  contract: [],
  interceptors: [],
  wire: [],
  server: ["wire", "contract"],
  client: ["wire", "contract"],
  "queue-client": ["client/index"],
  flags: ["server", "interceptors"],
  run: ["flags", "server", "interceptors"],
  testing: ["client", "server", "contract", "interceptors", "run"],
  compat: ["client", "server", "wire", "contract"],
  "index.ts": ["client", "contract", "interceptors", "queue-client", "run", "server"],
  "shipped-contracts.ts": [],
  "generated.ts": ["contract"],
  "testing.ts": ["testing"],
  cli: ["index", "shipped-contracts", "client", "contract", "flags", "interceptors", "run", "server"],
  // Nothing else may import it: the toolkit is also packed without it.
  service: [
    "index",
    "shipped-contracts",
    "cli",
    "client",
    "contract/codec",
    "flags",
    "interceptors",
    "run",
    "server",
    "wire",
  ],
};
const SERVICES = ["customer", "echo", "heartbeat", "queue"];
/** They see the toolkit only as its users do. */
const SERVICES_MAY_IMPORT = ["index", "shipped-contracts"];
const TRANSPORTS = /^(@grpc\/|node:(http|http2|https|tls)$)/;

function problemWith(file, specifier) {
  const [part, folder] = file.split("/");
  if (!specifier.startsWith("."))
    return part === "core" && TRANSPORTS.test(specifier) ? "core knows no transport" : undefined;
  const target = relative("src", join("src", dirname(file), specifier)).replace(/\.js$/, "");
  const [targetPart, targetFolder] = target.split("/");
  const isService = part === "service" && SERVICES.includes(folder);
  if (isService && targetPart === part && SERVICES.includes(targetFolder) && targetFolder !== folder)
    return "no service imports another";
  const allowed = [part, "core", "../gen", ...(isService ? SERVICES_MAY_IMPORT : (MAY_IMPORT[part] ?? []))];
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
