import { create, type MessageInitShape, toBinary } from "@bufbuild/protobuf";
import {
  type DescriptorProtoSchema,
  type EnumDescriptorProtoSchema,
  type FieldDescriptorProtoSchema,
  type FileDescriptorProto,
  type FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
  MethodOptions_IdempotencyLevel as IdempotencyLevel,
  FieldDescriptorProto_Label as Label,
  type MethodOptions,
  MethodOptionsSchema,
  FieldDescriptorProto_Type as ProtoType,
  type ServiceDescriptorProtoSchema,
} from "@bufbuild/protobuf/wkt";
import type { Declaration, DeclaredField, EnumDeclaration, Kind, MessageDeclaration, Notes } from "./kinds.js";
import { decodeFileSet } from "./load/file-set.js";
import { camelCase, pascalCase, reservedRanges } from "./names.js";
import { fileNameOf, type Package, Packages } from "./packages.js";
import { encodeAnnotation } from "./rest/annotation.js";
import { ANNOTATIONS_FILE, withImports } from "./rest/google-api.js";
import type { HttpRule } from "./rest/http-rule.js";
import { IMPORTED } from "./well-known.js";

export interface MethodDeclaration extends Notes {
  readonly name: string;
  readonly input: MessageDeclaration;
  readonly output: MessageDeclaration;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  readonly idempotencyLevel: "NO_SIDE_EFFECTS" | "IDEMPOTENT" | undefined;
  readonly errors: readonly MessageDeclaration[];
  readonly http: HttpRule | undefined;
}

export interface ServiceDeclaration extends Notes {
  readonly package: string;
  readonly name: string;
  readonly methods: readonly MethodDeclaration[];
}

type FieldInit = Exclude<MessageInitShape<typeof FieldDescriptorProtoSchema>, { $typeName: string }>;
type MessageInit = MessageInitShape<typeof DescriptorProtoSchema>;
type EnumInit = MessageInitShape<typeof EnumDescriptorProtoSchema>;
/** A place in a file, as descriptor.proto's field numbers and indexes. */
type Path = readonly number[];

function packagesOf(services: readonly ServiceDeclaration[]): Packages {
  const packages = new Packages();
  for (const { package: home, methods } of services) {
    packages.get(home);
    for (const { input, output, errors, http } of methods) {
      if (http) packages.get(home).imports.add(ANNOTATIONS_FILE);
      packages.place(input, home);
      packages.place(output, home);
      // No field names an error's type, so an import of its file would count as unused.
      for (const type of errors) packages.place(type, home, false);
    }
  }
  return packages;
}

function generatedIn({ generated }: Packages): Map<string, FileDescriptorProto> {
  const files = new Map<string, FileDescriptorProto>();
  for (const file of [...generated].flatMap(({ descriptorSet }) => decodeFileSet(descriptorSet))) {
    const other = files.get(file.name);
    if (other && other.package !== file.package) {
      throw new TypeError(
        `generated types come from two files named ${file.name}, in the packages "${other.package}" and ` +
          `"${file.package}"; generate them from import roots that give them different names`,
      );
    }
    files.set(file.name, file);
  }
  return files;
}

/** The names of the files that services have from generated code, with all that those import. */
export function generatedFileNames(services: readonly ServiceDeclaration[]): Set<string> {
  return new Set(generatedIn(packagesOf(services)).keys());
}

/** A FileDescriptorSet with one file for each package, comments included, as protoc would build from the .proto. */
export function describe(declarations: readonly ServiceDeclaration[]): Uint8Array {
  const services = declarations.toSorted((one, other) => (one.name < other.name ? -1 : 1));
  const packages = packagesOf(services);
  const sorted = packages.sorted();
  const generated = generatedIn(packages);
  const imported = [...IMPORTED.values(), ANNOTATIONS_FILE]
    .filter((name) => sorted.some((each) => each.imports.has(name)))
    .flatMap(withImports)
    .map((file) => generated.get(file.name) ?? file);
  const own = sorted.map((each) =>
    new FileBuilder(each, packages, generated).file(services.filter((service) => service.package === each.name)),
  );
  const file = [...new Set([...imported, ...generated.values()]), ...own];
  return toBinary(FileDescriptorSetSchema, create(FileDescriptorSetSchema, { file }));
}

class FileBuilder {
  readonly #package: Package;
  readonly #packages: Packages;
  readonly #generated: ReadonlyMap<string, FileDescriptorProto>;
  readonly #locations: { path: number[]; span: number[]; leadingComments?: string | undefined }[] = [];
  readonly #symbols = new Set<string>();

  constructor(own: Package, packages: Packages, generated: ReadonlyMap<string, FileDescriptorProto>) {
    this.#package = own;
    this.#packages = packages;
    this.#generated = generated;
    for (const file of generated.values()) {
      if (file.package !== own.name) continue;
      for (const { name } of [...file.messageType, ...file.enumType, ...file.service]) this.#symbols.add(name);
    }
  }

  /** A package's file gives way to a generated one of the same name. */
  #fileName(name: string): string {
    const isOwn = [...this.#packages.all.keys()].some((each) => fileNameOf(each) === name);
    return isOwn && this.#generated.has(name) ? name.replace(/\.proto$/, "_code_first.proto") : name;
  }

  file(services: readonly ServiceDeclaration[]): MessageInitShape<typeof FileDescriptorProtoSchema> {
    const { name, types, imports, generatedImports } = this.#package;
    for (const inner of types.keys()) {
      const outer = inner.replace(/\.?\w+$/, "");
      if (outer && types.get(outer)?.is !== "message") {
        throw new TypeError(`${inner} is declared inside ${outer}, but no method of ${name} uses such a message`);
      }
    }
    return {
      name: this.#fileName(fileNameOf(name)),
      package: name,
      syntax: "proto3",
      dependency: [...new Set([...[...imports].map((each) => this.#fileName(each)), ...generatedImports])].sort(),
      service: services.map((service, index) => this.#service(service, [6, index])),
      messageType: this.#inside("", "message").map((type, index) => this.#message(type, [4, index])),
      enumType: this.#inside("", "enum").map((type, index) => this.#enum(type, [5, index])),
      sourceCodeInfo: { location: this.#locations },
    };
  }

  #inside<Is extends Declaration["is"]>(outer: string, is: Is): Extract<Declaration, { is: Is }>[] {
    const types = [...this.#package.types.values()];
    return types.filter((type) => type.is === is && type.name.replace(/\w+$/, "") === outer) as never;
  }

  /** Claims a name, records the element's place and comment, and returns what all elements share. */
  #element(
    symbol: string,
    { comment, deprecated }: Notes,
    path: Path,
  ): { name: string; options?: { deprecated: true } } {
    if (this.#symbols.has(symbol)) throw new TypeError(`${this.#package.name}: the name ${symbol} is used twice`);
    this.#symbols.add(symbol);
    const lines = comment
      ?.trim()
      .replace(/[^\P{Cc}\n\r\t]/gu, " ")
      .split(/\r\n|[\n\r\u2028\u2029]/);
    const leadingComments = comment?.trim() ? lines?.map((line) => `${` ${line}`.trimEnd()}\n`).join("") : undefined;
    // Tools print elements in the order of their lines.
    this.#locations.push({ path: [...path], span: [this.#locations.length, 0, 1], leadingComments });
    return { name: symbol.replace(/.*\./, ""), ...(deprecated && { options: { deprecated } }) };
  }

  #nameOf(type: Declaration, imported = true): string {
    return this.#packages.place(type, this.#package.name, imported);
  }

  #service(service: ServiceDeclaration, path: Path): MessageInitShape<typeof ServiceDescriptorProtoSchema> {
    return {
      ...this.#element(service.name, service, path),
      method: service.methods.map((method, index) => {
        const errors = method.errors.map((type) => this.#nameOf(type, false).slice(1)).join(", ");
        const comment = [method.comment, errors && `Its errors may carry these details: ${errors}.`].filter(Boolean);
        const notes = { ...method, comment: comment.join("\n\n") };
        const { name } = this.#element(`${service.name}.${method.name}`, notes, [...path, 2, index]);
        return {
          name,
          inputType: this.#nameOf(method.input),
          outputType: this.#nameOf(method.output),
          ...(method.requestStream && { clientStreaming: true }),
          ...(method.responseStream && { serverStreaming: true }),
          options: methodOptions(method),
        };
      }),
    };
  }

  #message(type: MessageDeclaration, path: Path): MessageInit {
    const prefix = `${type.name}.`;
    const head = this.#element(type.name, type, path);
    const oneofs = [...new Set(type.fields.flatMap(({ oneof }) => oneof ?? []))];
    const oneofDecl = oneofs.map((oneof, index) => ({
      name: this.#element(prefix + oneof.name, oneof, [...path, 8, index]).name,
    }));
    const nestedType = this.#inside(prefix, "message").map((inner, index) => this.#message(inner, [...path, 3, index]));
    const enumType = this.#inside(prefix, "enum").map((inner, index) => this.#enum(inner, [...path, 4, index]));
    const field = type.fields.map((each, index): FieldInit => {
      const base = { ...this.#field(each, each.kind), ...this.#element(prefix + each.name, each, [...path, 2, index]) };
      if (each.oneof) return { ...base, oneofIndex: oneofs.indexOf(each.oneof) };
      if (each.label === "optional") {
        return { ...base, proto3Optional: true, oneofIndex: oneofDecl.push({ name: `_${each.name}` }) - 1 };
      }
      if (each.label === "single") return base;
      if (!each.mapKey) return { ...base, label: Label.REPEATED };
      const entry = `${prefix}${pascalCase(each.name)}Entry`;
      nestedType.push({
        ...this.#element(entry, {}, [...path, 3, nestedType.length]),
        field: [
          this.#field({ name: "key", number: 1 }, each.mapKey),
          this.#field({ name: "value", number: 2 }, each.kind),
        ],
        options: { mapEntry: true },
      });
      return { ...base, label: Label.REPEATED, type: ProtoType.MESSAGE, typeName: `.${this.#package.name}.${entry}` };
    });
    const reservedRange = reservedRanges(type).map(([start, last]) => ({ start, end: last + 1 }));
    return { ...head, field, oneofDecl, nestedType, enumType, reservedRange, reservedName: reservedNames(type) };
  }

  #field({ name, number }: Pick<DeclaredField, "name" | "number">, { type, declaration }: Kind): FieldInit {
    const typeName = declaration && this.#nameOf(declaration());
    return { name, number, jsonName: camelCase(name), label: Label.OPTIONAL, type: type as number, typeName };
  }

  #enum(type: EnumDeclaration, path: Path): EnumInit {
    // An enum's values share the scope that the enum is in.
    const scope = type.name.replace(/\w+$/, "");
    return {
      ...this.#element(type.name, type, path),
      value: type.values.map((value, index) => ({
        ...this.#element(scope + value.name, value, [...path, 2, index]),
        number: value.number,
      })),
      reservedRange: reservedRanges(type).map(([start, end]) => ({ start, end })),
      reservedName: reservedNames(type),
    };
  }
}

function methodOptions({ deprecated, idempotencyLevel: level, http }: MethodDeclaration): MethodOptions | undefined {
  if (!deprecated && !level && !http) return undefined;
  const options = create(MethodOptionsSchema, {
    ...(deprecated && { deprecated }),
    ...(level && { idempotencyLevel: IdempotencyLevel[level] }),
  });
  if (http) options.$unknown = [encodeAnnotation(http)];
  return options;
}

function reservedNames({ reserved = [] }: Declaration): string[] {
  return reserved.filter((each) => typeof each === "string");
}
