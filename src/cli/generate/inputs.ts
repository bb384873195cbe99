import { existsSync, readdirSync, realpathSync, statSync } from "node:fs";
import { join, relative } from "node:path";
import { nameWithin } from "../../contract/proto-files/sources.js";

/** What the command's arguments stand for. */
export interface Inputs {
  /** Where imports are looked for, in order. */
  readonly roots: readonly string[];
  /** The paths of the files in the folders that were given. */
  readonly found: readonly string[];
  /** The files that were given by name. */
  readonly files: readonly string[];
}

const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
const isProto = (path: string): boolean => /\.proto$/i.test(path);

export function inputsOf(sources: readonly string[], importPaths: readonly string[]): Inputs {
  const missing = importPaths.find((path) => !isFolder(path));
  if (missing !== undefined) throw new Error(`--import-path: there is no folder ${missing}`);
  const folders = sources.filter(isFolder);
  const files = sources.filter((path) => !folders.includes(path)).sort();
  const other = files.find((path) => !isProto(path));
  if (other !== undefined) {
    throw new Error(existsSync(other) ? `${other} is not a .proto file or a folder` : `there is no folder ${other}`);
  }
  const found = folders.flatMap((folder) => {
    const paths = protoFilesIn(folder, new Set());
    if (paths.length === 0) throw new Error(`there is no .proto file in ${folder}`);
    return paths;
  });
  // A file is named from the first root that holds it, so protos/third_party goes before protos.
  const own = folders.filter((folder) => !importPaths.some((path) => nameWithin(path, folder) !== undefined));
  const inner = importPaths.filter((path) => own.some((folder) => relative(folder, path) && nameWithin(folder, path)));
  return { roots: [...new Set([...inner, ...own, ...importPaths])], found, files };
}

/** It follows links, and leaves out node_modules and hidden names, which editors give to their own files. */
function protoFilesIn(folder: string, seen: Set<string>): string[] {
  const real = realpathSync(folder);
  if (seen.has(real)) return [];
  seen.add(real);
  const entries = readdirSync(folder, { withFileTypes: true }).sort((one, other) => (one.name < other.name ? -1 : 1));
  return entries.flatMap((entry) => {
    const path = join(folder, entry.name);
    if (entry.name.startsWith(".") || entry.name === "node_modules") return [];
    if (entry.isDirectory() || (entry.isSymbolicLink() && isFolder(path))) return protoFilesIn(path, seen);
    return isProto(path) ? path : [];
  });
}
