import { lstatSync } from "node:fs";
import { join } from "node:path";
import { generateModules } from "../../contract/generate/generate.js";
import type { ImportExtension } from "../../contract/generate/paths.js";
import { compileSources } from "../../contract/proto-files/compile.js";
import { Sources } from "../../contract/proto-files/sources.js";
import { RouteTable } from "../../contract/rest/route-table.js";
import { describedRoutes } from "../../contract/rest/service-routes.js";
import { note, print } from "../output.js";
import { type Inputs, inputsOf, isFolder } from "./inputs.js";
import { compare, remove, write } from "./out-folder.js";
import { watch } from "./watch.js";

export interface GenerateFlags {
  readonly out: string;
  readonly importPath?: string[];
  readonly importExtension: ImportExtension;
  readonly watch?: boolean;
  readonly check?: boolean;
}

export async function runGenerate(paths: readonly string[], flags: GenerateFlags): Promise<void> {
  if (flags.out === "") throw new Error("--out needs a folder");
  if (lstatSync(flags.out, { throwIfNoEntry: false }) && !isFolder(flags.out))
    throw new Error(`--out: ${flags.out} is not a folder; move it, or choose another`);
  const list = (): Inputs => inputsOf(paths, flags.importPath ?? []);
  if (flags.watch) return watch(list, (inputs, sources) => generate(inputs, sources, flags));
  const inputs = list();
  await generate(inputs, new Sources(inputs.roots), flags);
}

async function generate({ found, files, covers }: Inputs, sources: Sources, flags: GenerateFlags): Promise<void> {
  const { out } = flags;
  const named = new Set<string>();
  for (const path of found) named.add(await sources.addPath(path));
  for (const file of files) named.add(await sources.add(file));
  const registry = compileSources(sources);
  const modules = generateModules(registry, named, flags.importExtension);
  // Not an error, since a client has no use for the routes.
  for (const service of [...named].flatMap((name) => registry.getFile(name)?.services ?? [])) {
    for (const fault of describedRoutes(service, new RouteTable()).faults)
      note(`a REST route cannot be served: ${fault}`);
  }

  const { missing, changed, stale: others } = compare(out, modules);
  const stale = others.filter(covers);
  const left = others.filter((path) => !covers(path)).map((path) => join(out, path));
  if (left.length > 0) note(`left as they are, though these files do not give them: ${left.join(", ")}`);
  if (flags.check) {
    for (const [state, paths] of Object.entries({ missing, changed, stale })) {
      for (const path of paths) await print(`${state}: ${join(out, path)}`);
    }
    if (missing.length + changed.length + stale.length > 0)
      throw new Error(`${out} is out of date; run this without --check`);
    return note(`${out} is up to date.`);
  }
  const due = [...missing, ...changed].sort();
  write(out, modules, due);
  const removed = stale.filter((path) => remove(out, path));
  for (const path of due) await print(join(out, path));
  for (const path of removed) note(`removed ${join(out, path)}, which the contract no longer gives`);
  if (due.length + stale.length === 0) note(`${out} is up to date.`);
}
