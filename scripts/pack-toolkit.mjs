// npm run pack:toolkit -- DIR writes a tarball of the library and its commands, without the shipped service.
import { execFileSync } from "node:child_process";
import { cpSync, mkdirSync, mkdtempSync, readdirSync, readFileSync, rmSync, symlinkSync, writeFileSync } from "node:fs";
import { tmpdir } from "node:os";
import { join, resolve } from "node:path";
import { bundle } from "./bundle.mjs";

const destination = resolve(process.env.INIT_CWD ?? ".", process.argv[2] ?? ".");
const { scripts, devDependencies, optionalDependencies, allowScripts, ...manifest } = JSON.parse(
  readFileSync("package.json", "utf8"),
);
const stage = mkdtempSync(join(tmpdir(), "wirebeat-toolkit-"));
try {
  const filter = (path) => path !== join("src", "service");
  const sources = [...manifest.files.filter((path) => path !== "dist"), "README.md", "package.json", "tsconfig.json"];
  for (const path of sources) cpSync(path, join(stage, path), { recursive: true, filter });
  symlinkSync(resolve("node_modules"), join(stage, "node_modules"), "junction");
  process.chdir(stage);
  await bundle("src/cli/toolkit-main.ts");

  // It depends on whatever its code loads, and on nothing that only the service needs.
  const code = readdirSync(join(stage, "dist"), { recursive: true })
    .filter((name) => name.endsWith(".js"))
    .map((name) => readFileSync(join(stage, "dist", name), "utf8"))
    .join("\n");
  const isLoaded = ([name]) => code.includes(`require("${name}")`) || code.includes(`require("${name}/`);
  manifest.dependencies = Object.fromEntries(Object.entries(manifest.dependencies).filter(isLoaded));
  writeFileSync(join(stage, "package.json"), `${JSON.stringify(manifest, undefined, 2)}\n`);

  const packed = execFileSync("npm", ["pack", "--silent"], {
    cwd: stage,
    encoding: "utf8",
    shell: process.platform === "win32",
  }).trim();
  const tarball = join(destination, packed.replace("wirebeat-", "wirebeat-toolkit-"));
  mkdirSync(destination, { recursive: true });
  cpSync(join(stage, packed), tarball);
  console.log(tarball);
} finally {
  process.chdir(tmpdir());
  rmSync(stage, { recursive: true, force: true });
}
