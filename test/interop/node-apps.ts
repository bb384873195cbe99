import { cpSync, mkdirSync, symlinkSync } from "node:fs";
import { join, resolve } from "node:path";
import { expect } from "vitest";
import { run } from "../support/processes.js";
import { tempDir } from "../support/toolkit.js";

export const IMPORT_FLAG = ["--import", "wirebeat/register"];
export const REQUIRE_FLAG = ["--require", "wirebeat/register"];

/** A folder that scripts/interop/node-apps.sh installed. Nest 12 is among our own packages. */
export const packagesOf = (set: string) => resolve(set === "nest-12" ? "." : `.tools/node-apps/${set}`, "node_modules");

/** Runs one of node-apps/ among a set of packages, and gives the JSON that it printed. It must warn of nothing. */
export async function runApp(set: string, args: string[], env: Record<string, string> = {}) {
  const root = tempDir();
  const cwd = join(root, "app");
  symlinkSync(packagesOf(set), join(root, "node_modules"));
  cpSync("test/interop/node-apps", cwd, { recursive: true });
  // A copy, so that it finds the app's Nest and grpc-js, as an installed package does.
  const own = join(cwd, "node_modules/wirebeat");
  for (const part of ["package.json", "dist"])
    cpSync(part, join(own, part), { recursive: true, filter: (path) => !/\.(d\.ts|map)$/.test(path) });
  mkdirSync(join(own, "node_modules"));
  for (const name of ["@bufbuild", "pino", "prom-client"])
    symlinkSync(resolve("node_modules", name), join(own, "node_modules", name));
  // Nest 10 calls a method that grpc-js has deprecated.
  const flags = ["--no-deprecation", "--require", "./loopback-only.cjs"];
  const { code, stdout, stderr } = await run(process.execPath, [...flags, ...args], {
    cwd,
    env: { no_grpc_proxy: "127.0.0.1", ...env },
  });
  expect({ code, stderr }).toEqual({ code: 0, stderr: "" });
  return JSON.parse(stdout);
}

/** Whose channel sent a user-agent. */
export const channelOf = (agent: string) => /wirebeat|grpc-node-js/.exec(agent)?.[0];
