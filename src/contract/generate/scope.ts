// Names in a generated module. No name in a .proto file has a "$", so adding one settles any clash.

import type { DescEnum, DescFile, DescMessage, DescService } from "@bufbuild/protobuf";
import { nestedTypes } from "@bufbuild/protobuf/reflect";

export type Exported = DescMessage | DescEnum | DescService;

/** What cannot be the name of both a type and a constant, in an ES module or in CommonJS. */
const RESERVED = new Set(
  `abstract any arguments as asserts await bigint boolean break case catch class const continue debugger declare default
  delete do else enum eval export exports extends false finally for function globalThis if implements import in infer
  instanceof interface intrinsic keyof let module never new null number object package private protected public readonly
  require return static string super switch symbol this throw true try type typeof undefined unique unknown var void
  while with yield __dirname __esModule __filename __proto__`.split(/\s+/),
);

/** Compilers write calls of `Object`'s functions into a module, so that name is given only in its export. */
export function localNameOf(exported: string): string {
  return exported === "Object" ? "$Object" : exported;
}

/** What other modules import a file by. Each file has its own, so that one module can `export *` from several. */
export function handleNameOf(fileName: string): string {
  return `$file_${fileName.replace(/\.proto$/i, "").replace(/\W/g, "_")}`;
}

function unusedName(wanted: string, taken: Set<string>): string {
  let name = wanted;
  while (taken.has(name) || RESERVED.has(name)) name += "$";
  taken.add(name);
  return name;
}

const exportsByFile = new WeakMap<DescFile, Map<string, string>>();

/** A file's messages, enums and services, each before those inside it. */
export function declarationsIn(file: DescFile): Exported[] {
  return [...nestedTypes(file)].filter((desc) => desc.kind !== "extension");
}

/** `Order_Line` for `Order.Line`. Of two declarations that would share a name, the less nested keeps it. */
export function exportedNameOf({ file, typeName }: Exported): string {
  let names = exportsByFile.get(file);
  if (!names) {
    const start = file.proto.package ? file.proto.package.length + 1 : 0;
    const taken = new Set<string>();
    const paths = declarationsIn(file).map((desc) => [desc.typeName, desc.typeName.slice(start).split(".")] as const);
    paths.sort(([, one], [, other]) => one.length - other.length);
    names = new Map(paths.map(([fullName, path]) => [fullName, unusedName(path.join("_"), taken)]));
    exportsByFile.set(file, names);
  }
  return names.get(typeName) as string;
}

/** The names that one module declares and imports. */
export class Scope {
  readonly #own: ReadonlySet<string>;
  readonly #taken: Set<string>;
  /** By module, then by the name that it exports. */
  readonly #imports = new Map<string, Map<string, { local: string; isType: boolean }>>();

  constructor(file: DescFile) {
    this.#own = new Set(declarationsIn(file).map(exportedNameOf));
    this.#taken = new Set([...this.#own, "$file", "$descriptor", "Map", "Object", "Uint8Array"]);
  }

  global(name: "Map" | "Uint8Array"): string {
    return this.#own.has(name) ? `globalThis.${name}` : name;
  }

  /** Returns the local name, which is `alias` if the exported one is taken. */
  import(specifier: string, name: string, kind: "type" | "value", alias = `$${name}`): string {
    const names = this.#imports.get(specifier) ?? new Map();
    this.#imports.set(specifier, names);
    if (!names.has(name)) {
      names.set(name, {
        local: unusedName(this.#taken.has(name) ? alias : name, this.#taken),
        isType: kind === "type",
      });
    }
    return names.get(name).local;
  }

  /** In the order in which the modules were first asked for. */
  importStatements(): string[] {
    return [...this.#imports].map(([specifier, names]) => {
      const onlyTypes = [...names.values()].every(({ isType }) => isType);
      const list = [...names]
        .sort(([one], [other]) => (one < other ? -1 : 1))
        .map(
          ([name, { local, isType }]) =>
            `${isType && !onlyTypes ? "type " : ""}${name}${local === name ? "" : ` as ${local}`}`,
        );
      return `import ${onlyTypes ? "type " : ""}{ ${list.join(", ")} } from "${specifier}";`;
    });
  }
}
