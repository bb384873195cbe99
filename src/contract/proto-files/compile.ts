import type { FileRegistry } from "@bufbuild/protobuf";
import { registryOf } from "../load/file-set.js";
import { checkFeatures, checkMembers } from "./checks.js";
import { elementsOf } from "./elements.js";
import { link } from "./link.js";
import { OptionReader } from "./options.js";
import { sourceInfoOf } from "./source-info.js";
import { Sources } from "./sources.js";
import { Symbols } from "./symbols.js";

/** Does what protoc does before it generates code. The first mistake is thrown, as `file:line:column: problem`. */
export async function compile(files: readonly string[], includeDirs: readonly string[]): Promise<FileRegistry> {
  const sources = new Sources(includeDirs);
  for (const file of files) await sources.add(file);
  return compileSources(sources);
}

export function compileSources(sources: Sources): FileRegistry {
  const symbols = new Symbols();
  const extensions = new Map<string, string>();
  const linked = [...sources.all.values()].flatMap(({ proto, draft }) => {
    const elements = elementsOf(proto);
    symbols.add(proto, elements, draft);
    if (!draft) return [];
    link(draft, elements, symbols, extensions);
    const options = new OptionReader(draft, elements, symbols);
    options.read();
    checkMembers(draft, elements);
    proto.sourceCodeInfo = sourceInfoOf(draft, elements);
    return { draft, elements, options };
  });

  const registry = registryOf([...sources.all.values()].map(({ proto }) => proto));
  for (const { draft, elements, options } of linked) {
    checkFeatures(draft, elements, registry);
    options.read(registry);
  }
  return registry;
}
