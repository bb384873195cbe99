import { existsSync } from "node:fs";
import { resolve } from "node:path";
import { messageOf } from "../core/rpc-error.js";

/** Runs a user's module, in TypeScript or JavaScript, and returns its exports. */
export async function importModule(path: string): Promise<Record<string, unknown>> {
  if (!existsSync(path)) throw new Error(`cannot read ${path}: there is no such file`);
  const { createJiti } = await import("jiti");
  return createJiti(__filename, { fsCache: false })
    .import<Record<string, unknown>>(resolve(path))
    .catch((cause) => Promise.reject(new Error(`${path}: ${messageOf(cause)}`, { cause })));
}
