import type { FileRegistry } from "@bufbuild/protobuf";
import { registryOf } from "../load/file-set.js";
import { checkFeatures, checkMembers } from "./checks.js";
import { elementsOf } from "./elements.js";
import { link } from "./link.js";
import { OptionReader } from "./options.js";
import { sourceInfoOf } from "./source-info.js";
import { Sources } from "./sources.js";
import { Symbols } from "./symbols.js";

/**
 * Does what protoc does before it generates code. The first mistake is thrown, as `file:line:column: problem`.
 *
 * The descriptors are protoc's, except that only what has a comment gets a source location, and a comment that ends a
 * declaration's line has no line break after it. It refuses one thing that protoc takes: a `#` in an option's value,
 * after which protoc drops the rest of that value. It lets these pass, though protoc does not:
 * - breaches of naming style, limits, default visibility, extension declarations and the rules for message sets, and
 *   enum values whose names differ only in case or prefix;
 * - an option, feature or import that the file's edition does not have, or that has no effect;
 * - other spellings of an option's value, such as `True` or `1f`, and a message option set both whole and by its fields;
 * - an empty `extend`, and names that protoc mistakes for a keyword or a method.
 */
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
