import { readFile, realpath, stat } from "node:fs/promises";
import { basename, dirname, isAbsolute, join, posix, relative, resolve, sep } from "node:path";
import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { builtInFile } from "../load/file-set.js";
import { bundledFile } from "./bundled.js";
import type { Draft } from "./draft.js";
import { parseFile } from "./parse-file.js";
import { sourceText } from "./source-text.js";
import { fail, type Token } from "./tokens.js";

export interface Source {
  readonly proto: FileDescriptorProto;
  /** A file that is built in or bundled has none. */
  readonly draft?: Draft;
}

/** Finds and parses .proto files and all that they import. */
export class Sources {
  /** By name, each after its imports. */
  readonly all: Map<string, Source> = new Map();
  readonly #includeDirs: readonly string[];
  readonly #onLook: ((path: string) => void) | undefined;
  /** One file may be reached by several names, and keeps the first. */
  readonly #namesByPath = new Map<string, string>();
  readonly #realPaths = new Map<string, string>();
  readonly #trail: string[] = [];

  /** `onLook` hears of each path before a file is read from it or looked for there. */
  constructor(includeDirs: readonly string[], onLook?: (path: string) => void) {
    this.#onLook = onLook;
    this.#includeDirs = includeDirs;
  }

  /** `file` is a path from an include folder, or else from the working directory. Returns its name. */
  async add(file: string): Promise<string> {
    const dirs = this.#includeDirs;
    const path = await this.#firstFile([...(isAbsolute(file) ? [] : dirs.map((dir) => join(dir, file))), file]);
    if (path) return this.addPath(path);
    if (await this.#addSupplied(file, dirs)) return file;
    throw new Error(`cannot read ${file}: there is no such file${dirs.length ? ` here or in ${dirs.join(", ")}` : ""}`);
  }

  /** Adds the file that lies at this very path. */
  async addPath(path: string): Promise<string> {
    const dirs = this.#includeDirs;
    this.#onLook?.(path);
    const known = this.#namesByPath.get(await this.#realPath(path));
    if (known) return known;
    const draft = await parse(path);
    const included = dirs.find((dir) => nameWithin(dir, path));
    const root = included ?? rootOf(path, draft.proto.package);
    let name = nameWithin(root, path) ?? basename(path);
    // Two folders may each hold a service.proto.
    for (let outer = resolve(root); this.all.has(name) && outer !== dirname(outer); ) {
      outer = dirname(outer);
      name = nameWithin(outer, path) ?? name;
    }
    await this.#addParsed(name, path, draft, [...new Set([...dirs, root, ...(dirs.length > 0 ? [] : ["."])])]);
    return name;
  }

  async #addParsed(name: string, path: string, draft: Draft, roots: readonly string[]): Promise<void> {
    const { proto } = draft;
    proto.name = name;
    this.#namesByPath.set(await this.#realPath(path), name);
    this.#trail.push(name);
    for (const { path: wanted, modifier, at } of draft.imports) {
      const imported = await this.#import(wanted, at, name, roots);
      if (modifier === "option") proto.optionDependency.push(imported);
      else {
        const index = proto.dependency.push(imported) - 1;
        if (modifier) (modifier === "public" ? proto.publicDependency : proto.weakDependency).push(index);
      }
    }
    this.#trail.pop();
    this.all.set(name, { proto, draft });
  }

  /** Returns the name under which the file is known. */
  async #import(wanted: string, at: Token, importer: string, roots: readonly string[]): Promise<string> {
    const isRelative = /^\.\.?\//.test(wanted);
    const rooted = isRelative ? undefined : await this.#firstFile(roots.map((root) => join(root, wanted)));
    // protoc does not look beside the importing file, but contracts written for proto-loader count on it.
    const path = rooted ?? (builtInFile(wanted) ? undefined : await this.#firstFile([join(dirname(at.path), wanted)]));
    if (!path && (await this.#addSupplied(wanted, roots))) return wanted;
    if (!path) fail(at, `cannot find ${wanted} in ${roots.join(", ")}; add its folder to includeDirs (--import-path)`);
    const known = this.#namesByPath.get(await this.#realPath(path));
    const name = known ?? posix.join(rooted ? "" : posix.dirname(importer), wanted);
    if (this.#trail.includes(name)) {
      fail(at, `import cycle: ${[...this.#trail.slice(this.#trail.indexOf(name)), name].join(" → ")}`);
    }
    if (known) return known;
    if (!this.all.has(name)) await this.#addParsed(name, path, await parse(path), roots);
    else if (!(builtInFile(name) ?? (await bundledFile(name))))
      fail(at, `${path} and another file are both named ${name}; give includeDirs a folder above both`);
    return name;
  }

  /** Adds one of protobuf's own files or a bundled one, if there is one of that name. */
  async #addSupplied(name: string, roots: readonly string[]): Promise<boolean> {
    const proto = builtInFile(name) ?? (await bundledFile(name));
    if (!proto || this.all.has(name)) return proto !== undefined;
    for (const imported of proto.dependency) {
      if (this.all.has(imported)) continue;
      // The contract may have its own copy of that one.
      const path = await this.#firstFile(roots.map((root) => join(root, imported)));
      if (!path) await this.#addSupplied(imported, roots);
      else if (this.#trail.includes(imported))
        throw new Error(`import cycle: ${[...this.#trail, name, imported].join(" → ")}`);
      else await this.#addParsed(imported, path, await parse(path), roots);
    }
    this.all.set(name, { proto });
    return true;
  }

  async #firstFile(paths: readonly string[]): Promise<string | undefined> {
    for (const path of paths) {
      if (this.#realPaths.has(path)) return path;
      this.#onLook?.(path);
      if ((await stat(path).catch(() => undefined))?.isFile()) return path;
    }
    return undefined;
  }

  async #realPath(path: string): Promise<string> {
    const real = this.#realPaths.get(path) ?? (await realpath(path));
    this.#realPaths.set(path, real);
    return real;
  }
}

/** A file's name in an import, or undefined if it is outside the folder. */
export function nameWithin(dir: string, path: string): string | undefined {
  const parts = relative(dir, path).split(sep);
  return parts[0] === ".." || isAbsolute(parts.join(sep)) ? undefined : parts.join("/");
}

/** protos/shop/v1/shop.proto, of the package shop.v1, has its imports in protos. */
function rootOf(path: string, packageName: string): string {
  const parts = packageName.split(".");
  const mirrors = packageName !== "" && resolve(dirname(path)).endsWith(sep + parts.join(sep));
  return mirrors ? join(dirname(path), ...parts.map(() => "..")) : dirname(path);
}

async function parse(path: string): Promise<Draft> {
  return parseFile(path, sourceText(path, await readFile(path)));
}
