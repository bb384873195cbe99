import { lstatSync, mkdirSync, readdirSync, readFileSync, renameSync, rmdirSync, rmSync, writeFileSync } from "node:fs";
import { dirname, join, posix } from "node:path";
import { modulePathOf } from "../../contract/generate/paths.js";
import { sourceNamedIn } from "../../contract/generate/text.js";

/** How the folder differs from fresh modules, by their paths in it. */
interface Differences {
  readonly missing: readonly string[];
  readonly changed: readonly string[];
  /** Generated modules that are not among the fresh ones. */
  readonly stale: readonly string[];
}

/** It throws if something that we did not write is in a module's place. */
export function compare(out: string, modules: ReadonlyMap<string, string>): Differences {
  const [missing, changed]: [string[], string[]] = [[], []];
  for (const [path, text] of modules) {
    const target = join(out, path);
    const found = lstatSync(target, { throwIfNoEntry: false });
    const old = found?.isFile() ? readFileSync(target, "utf8") : "";
    if (!found) missing.push(path);
    else if (sourceNamedIn(old) === undefined) {
      throw new Error(
        `${target} was not written by wirebeat generate. Nothing was written; move it, or choose another --out`,
      );
    }
    // git may check files out with CRLF.
    else if (old.replaceAll("\r\n", "\n") !== text) changed.push(path);
  }
  const stale = typeScriptIn(out, "").filter((path) => !modules.has(path) && isGeneratedAs(out, path));
  return { missing, changed, stale: stale.sort() };
}

function typeScriptIn(out: string, folder: string): string[] {
  if (!lstatSync(join(out, folder), { throwIfNoEntry: false })) return [];
  return readdirSync(join(out, folder), { withFileTypes: true }).flatMap((entry) => {
    const path = posix.join(folder, entry.name);
    if (entry.isDirectory()) return /^(\.|node_modules$)/.test(entry.name) ? [] : typeScriptIn(out, path);
    return entry.isFile() && path.endsWith(".ts") ? path : [];
  });
}

/** A module that lies elsewhere than its header says is a user's copy, or in another command's folder inside ours. */
function isGeneratedAs(out: string, path: string): boolean {
  const source = sourceNamedIn(readFileSync(join(out, path), "utf8"));
  try {
    return source !== undefined && modulePathOf(source) === path;
  } catch {
    return false;
  }
}

/** No module is replaced until all have been written beside their places, so a full disk leaves the old ones whole. */
export function write(out: string, modules: ReadonlyMap<string, string>, paths: readonly string[]): void {
  const staged = new Map<string, string>();
  try {
    for (const path of paths) {
      const target = join(out, path);
      const temporary = join(dirname(target), `.wirebeat-${process.pid}-${staged.size}.tmp`);
      mkdirSync(dirname(target), { recursive: true });
      staged.set(temporary, target);
      writeFileSync(temporary, modules.get(path) as string);
    }
    for (const [temporary, target] of staged) renameSync(temporary, target);
  } catch (error) {
    for (const temporary of staged.keys()) rmSync(temporary, { force: true });
    throw error;
  }
}

/** Removes a module, and the folders that this leaves empty. Returns whether it did. */
export function remove(out: string, path: string): boolean {
  // Where case is not told apart, a module that was renamed only in case has just taken this one's place.
  if (!isGeneratedAs(out, path)) return false;
  rmSync(join(out, path));
  for (let folder = dirname(path); folder !== "."; folder = dirname(folder)) {
    if (readdirSync(join(out, folder)).length > 0) break;
    rmdirSync(join(out, folder));
  }
  return true;
}
