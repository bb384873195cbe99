import type { DescFile, FileRegistry } from "@bufbuild/protobuf";
import { builtInFile, builtInRegistry } from "../load/file-set.js";
import { embeddedDescriptor } from "./embedded.js";
import { ModulePrinter } from "./module.js";
import { type ImportExtension, modulePathOf } from "./paths.js";

/**
 * The text of a module for each file, by path. protobuf's own files are taken from the runtime, and get a module only
 * if they are `named` or another module needs a type of theirs.
 */
export function generateModules(
  registry: FileRegistry,
  named: ReadonlySet<string>,
  extension: ImportExtension,
): Map<string, string> {
  const protobuf = builtInRegistry();
  const files = new Set<DescFile>();
  for (const file of registry.files) {
    const { name } = file.proto;
    if (!builtInFile(name) || named.has(name)) files.add(protobuf.getFile(name) ?? file);
  }
  const modules = new Map<string, string>();
  const owners = new Map<string, string>();
  // The loop also visits what it adds.
  for (const file of files) {
    const { name } = file.proto;
    const path = modulePathOf(name);
    // Many file systems do not tell cases apart.
    const other = owners.get(path.toLowerCase());
    if (other) throw new Error(`${other} and ${name} would both be written to ${path}; rename one`);
    owners.set(path.toLowerCase(), name);

    const printer = new ModulePrinter(file, extension);
    modules.set(path, printer.print(builtInFile(name) ? undefined : embeddedDescriptor(file, registry)));
    for (const { file: home, typeName } of printer.borrowed) {
      const own = protobuf.getFile(home.proto.name);
      if (!own) continue;
      if (protobuf.get(typeName)?.file !== own) {
        throw new Error(
          `${name} uses ${typeName}, which Wirebeat's ${own.proto.name} lacks; upgrade @bufbuild/protobuf`,
        );
      }
      files.add(own);
    }
  }
  return new Map([...modules].sort(([one], [other]) => (one < other ? -1 : 1)));
}
