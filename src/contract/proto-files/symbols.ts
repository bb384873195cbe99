import type { FileDescriptorProto } from "@bufbuild/protobuf/wkt";
import { builtInRegistry } from "../load/file-set.js";
import { ANNOTATIONS_FILE } from "../rest/google-api.js";
import { type Draft, tokenOf } from "./draft.js";
import { type Element, qualified } from "./elements.js";
import { fail, type Token } from "./tokens.js";

/** The file to import for the names that contracts most often use without declaring them. */
function suppliedHomeOf(name: string): string | undefined {
  if (name === "google.api.http") return ANNOTATIONS_FILE;
  if (name.startsWith("buf.validate.")) return "buf/validate/validate.proto";
  return name.startsWith("google.protobuf.") ? builtInRegistry().get(name)?.file.proto.name : undefined;
}

/** Every name in the files so far, and which of them a file can see. */
export class Symbols {
  readonly #elements = new Map<string, Element>();
  readonly #files = new Map<string, FileDescriptorProto>();
  readonly #views = new Map<FileDescriptorProto, { files: Set<FileDescriptorProto>; packages: Set<string> }>();
  readonly #packages = new Set<string>();
  readonly #tokens = new Map<Element, Token>();

  /** A file comes after its imports. One that is built in has no draft. */
  add(file: FileDescriptorProto, elements: readonly Element[], draft: Draft | undefined): void {
    this.#files.set(file.name, file);
    for (const name of packagesOf(file)) {
      const other = this.#elements.get(name);
      if (other && draft) fail(tokenOf(draft, file), `${name} is already a ${other.kind} in ${other.file.name}`);
      this.#packages.add(name);
    }
    for (const element of elements) {
      const at = draft?.places.get(element.proto)?.first;
      if (at) this.#tokens.set(element, at);
      if (at && this.#packages.has(element.fullName)) fail(at, `${element.fullName} is already a package`);
      const other = this.#elements.get(element.fullName);
      if (other) this.#refuseTwins(element, other);
      this.#elements.set(element.fullName, element);
    }
    const named = (names: readonly string[]): FileDescriptorProto[] =>
      names.flatMap((name) => this.#files.get(name) ?? []);
    const files = new Set([file, ...named([...file.dependency, ...file.optionDependency])]);
    // The loop also visits what it adds.
    for (const seen of files) {
      for (const passedOn of named(seen.publicDependency.map((at) => seen.dependency[at] ?? ""))) files.add(passedOn);
    }
    this.#views.set(file, { files, packages: new Set([...files].flatMap(packagesOf)) });
  }

  get(fullName: string): Element | undefined {
    return this.#elements.get(fullName);
  }

  seesPackage(file: FileDescriptorProto, name: string): boolean {
    return this.#views.get(file)?.packages.has(name) ?? false;
  }

  /** What a name means in a scope. With `typesOnly`, a field of the same name does not hide a type. */
  find(name: string, scope: string, file: FileDescriptorProto, typesOnly: boolean): Element | undefined {
    const visible = (fullName: string): Element | undefined => {
      const element = this.#elements.get(fullName);
      return element && this.#views.get(file)?.files.has(element.file) ? element : undefined;
    };
    if (name.startsWith(".")) return visible(name.slice(1));
    const [head = ""] = name.split(".", 1);
    for (const outer of outwards(scope)) {
      const found = visible(qualified(outer, head));
      const isType = found?.kind === "message" || found?.kind === "enum";
      if (head === name) {
        if (found && (isType || !typesOnly)) return found;
      } else if (isType || found?.kind === "service" || this.seesPackage(file, qualified(outer, head))) {
        // The first part decides the scope, even if the rest is not there.
        return visible(qualified(outer, name));
      }
    }
    return undefined;
  }

  /** Why a name was not found, where there is a likely cause. */
  hint(name: string, scope: string, file: FileDescriptorProto): string {
    const candidates = name.startsWith(".") ? [name.slice(1)] : outwards(scope).map((outer) => qualified(outer, name));
    const meant = candidates.flatMap((each) => this.#elements.get(each) ?? []).find(({ kind }) => kind !== "field");
    if (!meant) {
      const supplied = suppliedHomeOf(name.replace(/^\./, ""));
      return supplied && !file.dependency.includes(supplied)
        ? `; import "${supplied}"`
        : "; declare it, or import its file";
    }
    if (!this.#views.get(file)?.files.has(meant.file)) return `; import "${meant.file.name}"`;
    return `; if you mean the ${meant.kind} ${meant.fullName}, write .${meant.fullName}`;
  }

  #refuseTwins(element: Element, other: Element): never {
    const [one, two] = [this.#tokens.get(other), this.#tokens.get(element)];
    const swap = !two || (one?.path === two.path && one.line > two.line);
    const [earlier, later] = swap ? [two, one] : [one, two];
    const where = earlier ? `${earlier.path}:${earlier.line + 1}` : (swap ? element : other).file.name;
    const why = element.kind === "enum value" ? "; an enum's values share the scope that the enum is in" : "";
    const problem = `${element.fullName} is already declared at ${where}${why}`;
    if (later) fail(later, problem);
    throw new Error(problem);
  }
}

function packagesOf(file: FileDescriptorProto): string[] {
  return outwards(file.package).slice(0, -1);
}

/** `a.b`, `a`, and the root. */
function outwards(scope: string): string[] {
  const scopes = [scope];
  for (let rest = scope; rest !== ""; scopes.push(rest)) rest = rest.slice(0, Math.max(rest.lastIndexOf("."), 0));
  return scopes;
}
