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
  /** Whether a module's path lies in the part of the contract that was given. If not, it may be another command's. */
  covers(path: string): boolean;
}

export const isFolder = (path: string): boolean => statSync(path, { throwIfNoEntry: false })?.isDirectory() ?? false;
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
    const paths = protoFilesIn(folder);
    if (paths.length === 0) throw new Error(`there is no .proto file in ${folder}`);
    return paths;
  });
  // A file is named from the first root that holds it, so protos/third_party goes before protos.
  const own = folders.filter((folder) => !importPaths.some((path) => nameWithin(path, folder) !== undefined));
  const inner = importPaths.filter((path) => own.some((folder) => relative(folder, path) && nameWithin(folder, path)));
  const roots = [...new Set([...inner, ...own, ...importPaths])];
  // "" for a folder that is a root, and "shop" for protos/shop in the root protos.
  const prefixes = folders.flatMap((folder) => roots.flatMap((root) => nameWithin(root, folder) ?? []).slice(0, 1));
  const covers = (path: string): boolean =>
    files.length === 0 && prefixes.some((prefix) => prefix === "" || path.startsWith(`${prefix}/`));
  return { roots, found, files, covers };
}

/** It follows links, and leaves out node_modules and hidden names, which editors give to their own files. */
function protoFilesIn(top: string): string[] {
  const [paths, links, seen] = [[] as string[], [] as string[], new Set<string>()];
  const visit = (folder: string): void => {
    const real = realpathSync(folder);
    if (seen.has(real)) return;
    seen.add(real);
    const entries = readdirSync(folder, { withFileTypes: true });
    for (const entry of entries.sort((one, other) => (one.name < other.name ? -1 : 1))) {
      const path = join(folder, entry.name);
      if (entry.name.startsWith(".") || entry.name === "node_modules") continue;
      if (entry.isSymbolicLink()) links.push(path);
      else if (entry.isDirectory()) visit(path);
      else if (isProto(path)) paths.push(path);
    }
  };
  visit(top);
  // A file keeps the first name by which it is reached, so links go last. The loop also visits what it adds.
  for (const link of links) {
    if (isFolder(link)) visit(link);
    else if (isProto(link) && !existsSync(link)) throw new Error(`${link} is a link to nothing; mend or remove it`);
    else if (isProto(link)) paths.push(link);
  }
  return paths;
}
