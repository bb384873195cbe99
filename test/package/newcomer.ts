import { execFileSync } from "node:child_process";
import { once } from "node:events";
import { mkdirSync, symlinkSync } from "node:fs";
import { createServer } from "node:net";
import { delimiter, join } from "node:path";
import { tempDir } from "../support/toolkit.js";

/** The environment of someone who has Node and npm, and none of this checkout's tools. npx's cache is new, and in `npx`. */
export function newcomer() {
  const cache = tempDir();
  const downloads = join(execFileSync("npm", ["config", "get", "cache"], { encoding: "utf8" }).trim(), "_cacache");
  mkdirSync(downloads, { recursive: true });
  symlinkSync(downloads, join(cache, "_cacache"));
  const paths = process.env.PATH.split(delimiter).filter((path) => !path.includes("node_modules"));
  const env = {
    PATH: paths.join(delimiter),
    npm_config_cache: cache,
    npm_config_prefer_offline: "true",
    npm_config_audit: "false",
    npm_config_update_notifier: "false",
  };
  return { env, npx: join(cache, "_npx") };
}

/** A port that stays the same while a service restarts. */
export async function freePort(): Promise<number> {
  const server = createServer().listen(0, "127.0.0.1");
  await once(server, "listening");
  const { port } = server.address() as { port: number };
  await once(server.close(), "close");
  return port;
}
