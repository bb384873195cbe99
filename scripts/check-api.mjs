// Compares what users rely on with its record in api/: the types of each entry point, the command line and the
// contracts. With --update, writes the record anew. It reads dist/, so build first.
import { execFileSync } from "node:child_process";
import { mkdtempSync, readFileSync, rmSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { Extractor, ExtractorConfig } from "@microsoft/api-extractor";

const scratch = mkdtempSync(join(tmpdir(), "wirebeat-api-"));
const node = (...args) =>
  execFileSync(process.execPath, args, { encoding: "utf8", stdio: ["ignore", "pipe", "inherit"] });

function typesOf(entry, path) {
  // The extractor never finishes with a module that exports itself, so it reads a copy without that line.
  const copy = path.replace(/js$/, "api.d.ts");
  writeFileSync(copy, readFileSync(path.replace(/js$/, "d.ts"), "utf8").replace(/^export \* as default .*$/m, ""));
  const config = ExtractorConfig.prepare({
    configObjectFullPath: undefined,
    packageJsonFullPath: resolve("package.json"),
    configObject: {
      projectFolder: resolve("."),
      mainEntryPointFilePath: copy,
      newlineKind: "lf",
      compiler: {
        overrideTsconfig: {
          compilerOptions: { module: "nodenext", target: "esnext", types: ["node"], skipLibCheck: true },
        },
      },
      apiReport: {
        enabled: true,
        reportFileName: entry,
        reportFolder: scratch,
        reportTempFolder: scratch,
        includeForgottenExports: true,
      },
      messages: {
        extractorMessageReporting: { default: { logLevel: "none" } },
        tsdocMessageReporting: { default: { logLevel: "none" } },
      },
    },
  });
  const quiet = (message) => Object.assign(message, { handled: message.logLevel !== "error" });
  const { succeeded } = Extractor.invoke(config, { localBuild: true, messageCallback: quiet });
  rmSync(copy);
  if (!succeeded) throw new Error(`cannot read ${entry}`);
  const [, report] = readFileSync(join(scratch, `${entry}.api.md`), "utf8").split(/^```.*\n/m);
  return report.replace(/^\s*\/\/.*\n/gm, "");
}

/** Each command's usage line and flags. */
function commandLine(...words) {
  const help = node("dist/src/cli/main.js", ...words, "--help");
  const flags = help.match(/(?<=^ {2})-.*?(?= {2}|$)/gm).filter((flag) => !flag.includes("--help"));
  const commands = help.split("\nCommands:\n")[1]?.match(/(?<=^ {2})(?!help)[\w-]+/gm) ?? [];
  return [
    help.split("\n")[0],
    ...flags.map((flag) => `  ${flag}`),
    ...commands.map((name) => commandLine(...words, name)),
  ].join("\n");
}

try {
  const records = { "api/command-line.txt": `${commandLine()}\n` };
  for (const [subpath, { require }] of Object.entries(JSON.parse(readFileSync("package.json", "utf8")).exports)) {
    const entry = subpath.slice(2) || "index";
    if (require) records[`api/${entry}.txt`] = typesOf(entry, require);
  }
  const buf = "node_modules/@bufbuild/buf/bin/buf";
  if (process.argv.includes("--update")) {
    for (const [path, text] of Object.entries(records)) writeFileSync(path, text);
  }
  // No update gets past this: a contract may only grow.
  execFileSync(process.execPath, [buf, "breaking", "protos", "--against", "api/protos.binpb"], { stdio: "inherit" });
  const image = process.argv.includes("--update") ? "api/protos.binpb" : join(scratch, "protos.binpb");
  node(buf, "build", "protos", "--exclude-source-info", "-o", image);
  records["api/protos.binpb"] = readFileSync(image, "utf8");

  const changed = Object.keys(records).filter((path) => readFileSync(path, "utf8") !== records[path]);
  if (changed.length > 0) {
    console.error(`The public API differs from ${changed.join(", ")}.`);
    console.error("Run `npm run api`, and commit the result if its diff breaks no program that works today.");
    process.exitCode = 1;
  }
} finally {
  rmSync(scratch, { recursive: true, force: true });
}
