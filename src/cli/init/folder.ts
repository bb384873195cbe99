import { closeSync, mkdirSync, openSync, readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { messageOf } from "../../core/rpc-error.js";
import type { Files } from "./template.js";

/** What may already be in a new project's folder. The tarball is the one that `init` itself was run from. */
const HARMLESS = /^(\.git|\.DS_Store|wirebeat-.*\.tgz)$/;

/** Throws unless the folder is missing or empty. */
export function checkFolder(folder: string): void {
  const stats = statSync(folder, { throwIfNoEntry: false });
  if (!stats) return;
  if (!stats.isDirectory()) throw new Error(`${folder} is a file; name a new or an empty folder`);
  const other = readdirSync(folder).find((name) => !HARMLESS.test(name));
  if (other) throw new Error(`${folder} is not empty (it has ${other}); name a new or an empty folder`);
}

/** Writes all the files, or leaves things as they were. It replaces none. */
export function writeFolder(folder: string, files: Files): void {
  const made: string[] = [];
  try {
    for (const [name, content] of files) {
      const path = join(folder, name);
      const firstMade = mkdirSync(dirname(path), { recursive: true });
      if (firstMade) made.push(firstMade);
      closeSync(openSync(path, "wx"));
      made.push(path);
      writeFileSync(path, content);
    }
  } catch (cause) {
    for (const path of made.reverse()) rmSync(path, { recursive: true, force: true });
    throw new Error(`cannot write the project, so nothing was kept: ${messageOf(cause)}`, { cause });
  }
}
