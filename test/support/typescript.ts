import { mkdirSync, symlinkSync, writeFileSync } from "node:fs";
import { dirname, join, resolve } from "node:path";
import { run, start } from "./processes.js";
import { tempDir } from "./toolkit.js";

export const JITI = resolve("node_modules/jiti/lib/jiti-cli.mjs");

export const runTypeScript = (args: string[], options?) => start(process.execPath, [JITI, ...args], options);

/** A user's project with these files, in which `wirebeat` is the built package. */
export function userProject(files: Record<string, string> = {}) {
  const root = tempDir();
  for (const [name, text] of Object.entries({ "package.json": '{"type":"module"}', ...files })) {
    mkdirSync(dirname(join(root, name)), { recursive: true });
    writeFileSync(join(root, name), text);
  }
  mkdirSync(join(root, "node_modules"));
  symlinkSync(resolve("."), join(root, "node_modules/wirebeat"));
  for (const name of [
    "@types",
    "@bufbuild",
    "@opentelemetry",
    "@grpc",
    "@msgpack",
    "@nestjs",
    "@hono",
    "express",
    "fastify",
    "hono",
    "rxjs",
    "lz4js",
    "zod",
  ]) {
    symlinkSync(resolve("node_modules", name), join(root, "node_modules", name));
  }
  return root;
}

/** What a strict compiler has to say about a project. */
export async function typeErrors(root: string, compilerOptions = {}) {
  const strict = { strict: true, target: "es2023", module: "nodenext", types: ["node"], noEmit: true };
  writeFileSync(join(root, "tsconfig.json"), JSON.stringify({ compilerOptions: { ...strict, ...compilerOptions } }));
  const { stdout, stderr } = await run(process.execPath, [resolve("node_modules/typescript/bin/tsc")], { cwd: root });
  return stdout + stderr;
}
