import type { Declaration, DeclaringFile } from "./kinds.js";
import { IMPORTED } from "./well-known.js";

/** The messages and enums of one package, in the order in which its services reach them. */
export interface Package {
  readonly name: string;
  readonly types: Map<string, Declaration>;
  readonly imports: Set<string>;
  /** The files that it imports for their generated types. */
  readonly generatedImports: Set<string>;
}

/** `shop.v1` is in shop/v1/shop.proto. */
export function fileNameOf(packageName: string): string {
  const parts = packageName.split(".");
  return `${parts.join("/")}/${parts.findLast((part) => !/^v\d/.test(part)) ?? parts[0]}.proto`;
}

/** Places each type that is used in its package, together with every type that it reaches. */
export class Packages {
  readonly all: Map<string, Package> = new Map();
  /** The files of the generated types that are used, which stay where they were declared. */
  readonly generated: Set<DeclaringFile> = new Set();

  get(name: string): Package {
    const found = this.all.get(name) ?? { name, types: new Map(), imports: new Set(), generatedImports: new Set() };
    this.all.set(name, found);
    return found;
  }

  /** Returns the type's full name, with the leading dot that descriptors use. */
  place(type: Declaration, user: string, imported = true): string {
    if (type.file) return this.#import(type, type.file, imported ? user : undefined);
    const home = type.package ?? user;
    const fullName = `.${home}.${type.name}`;
    const file = IMPORTED.get(type);
    if (home !== user && imported) this.get(user).imports.add(file ?? fileNameOf(home));
    if (file) return fullName;
    const { types } = this.get(home);
    const known = types.get(type.name);
    if (known && known !== type) throw new TypeError(`${home} has two different types named ${type.name}; rename one`);
    if (known) return fullName;
    types.set(type.name, type);
    type.homes.add(home);
    for (const { kind } of type.is === "message" ? type.fields : []) {
      if (kind.declaration) this.place(kind.declaration(), home);
    }
    return fullName;
  }

  #import(type: Declaration, file: DeclaringFile, user: string | undefined): string {
    const fullName = type.package ? `${type.package}.${type.name}` : type.name;
    if (type.is === "enum" && type.closed) {
      throw new TypeError(`${fullName} is a closed enum, which a code-first message cannot hold, since that is proto3`);
    }
    this.generated.add(file);
    if (user) this.get(user).generatedImports.add(file.name);
    return `.${fullName}`;
  }

  /** Each package after those that it imports. */
  sorted(): Package[] {
    const byFile = new Map([...this.all.values()].map((each) => [fileNameOf(each.name), each]));
    const done = new Set<Package>();
    const visit = (each: Package | undefined, trail: readonly string[]): void => {
      if (!each || done.has(each)) return;
      if (trail.includes(each.name)) {
        throw new TypeError(`packages may not import each other: ${[...trail, each.name].join(" → ")}`);
      }
      for (const file of each.imports) visit(byFile.get(file), [...trail, each.name]);
      done.add(each);
    };
    for (const each of byFile.values()) visit(each, []);
    return [...done];
  }
}
