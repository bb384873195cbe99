import type { DescEnum, DescField, DescFile, DescMessage, DescMethod, DescService } from "@bufbuild/protobuf";
import { hasFallback, hasPresence, is64Bit } from "../codec/layout.js";
import { type Commentable, commentOf } from "../comments.js";
import { declareEnum, declareMessage } from "../described.js";
import type { DeclaredField, Kind } from "../kinds.js";
import { builtInFile } from "../load/file-set.js";
import { keyedMethods } from "../load/methods.js";
import { ProtoType } from "../proto-type.js";
import { WELL_KNOWN } from "../well-known.js";
import { type ImportExtension, specifierOf } from "./paths.js";
import { FORMAT } from "./runtime.js";
import { declarationsIn, type Exported, exportedNameOf, handleNameOf, localNameOf, Scope } from "./scope.js";
import { blockComment, headerOf, propertyName, quoted } from "./text.js";

const RUNTIME = "wirebeat/generated";
const METHOD_KINDS: Record<DescMethod["methodKind"], string> = {
  unary: "unary",
  server_streaming: "serverStream",
  client_streaming: "clientStream",
  bidi_streaming: "bidiStream",
};
// In descriptor.proto: FileDescriptorProto's syntax and edition.
const OPENING_PATHS = ["12", "14"];

const indented = (lines: readonly string[]): string[] => lines.map((line) => `  ${line}`);

/** Writes the module of one .proto file. Its types follow the declarations that the codec is compiled from. */
export class ModulePrinter {
  /** The types of other files that the module names, once it has been printed. */
  readonly borrowed: Set<DescMessage | DescEnum> = new Set();
  readonly #file: DescFile;
  readonly #extension: ImportExtension;
  readonly #scope: Scope;

  constructor(file: DescFile, extension: ImportExtension) {
    this.#file = file;
    this.#extension = extension;
    this.#scope = new Scope(file);
  }

  /** `descriptor` is the one to embed, if the file is not protobuf's own. */
  print(descriptor: Uint8Array | undefined): string {
    const { name } = this.#file.proto;
    const handle = this.#handle(descriptor !== undefined);
    const declarations = declarationsIn(this.#file).map((desc) => this.#declaration(desc));
    const embedded = descriptor && Buffer.from(descriptor).toString("base64");
    const blocks = [
      [headerOf(name), "/* eslint-disable */"],
      ...this.#openingComments(),
      this.#scope.importStatements(),
      handle,
      ...declarations,
      ...(embedded ? [["function $descriptor(): string {", `  return "${embedded}";`, "}"]] : []),
    ];
    return `${blocks.map((lines) => lines.join("\n")).join("\n\n")}\n`;
  }

  /** They hold the file's licence, if it has one. */
  #openingComments(): string[][] {
    const opening = this.#file.proto.sourceCodeInfo?.location.find(({ path }) => OPENING_PATHS.includes(path.join()));
    const texts = opening ? [...opening.leadingDetachedComments, opening.leadingComments] : [];
    const linesOf = (text: string): string[] => text.split("\n").map((line) => line.replace(/^ /, "").trimEnd());
    return texts.filter((text) => text.trim()).map((text) => blockComment(linesOf(text.trim()), "/*"));
  }

  #handle(embeds: boolean): string[] {
    const { name, package: home, dependency } = this.#file.proto;
    const make = this.#scope.import(RUNTIME, "protoFile", "value");
    const imports = dependency
      .filter((each) => !builtInFile(each))
      .map((each) => this.#scope.import(specifierOf(each, name, this.#extension), handleNameOf(each), "value"));
    return [
      `const $file: ${this.#runtime("ProtoFile")} = ${make}(${FORMAT}, {`,
      `  name: ${quoted(name)},`,
      `  package: ${quoted(home)},`,
      ...(imports.length > 0 ? [`  imports: [${imports.join(", ")}],`] : []),
      ...(embeds ? ["  descriptor: $descriptor,"] : []),
      "});",
      `export { $file as ${handleNameOf(name)} };`,
    ];
  }

  #declaration(desc: Exported): string[] {
    const exported = exportedNameOf(desc);
    const name = localNameOf(exported);
    const prefix = name === exported ? "export " : "";
    const fullName = quoted(desc.typeName);
    const lines = this.#comment(desc);
    if (desc.kind === "message") {
      const members = this.#members(desc);
      lines.push(
        ...(members.length > 0
          ? [`${prefix}interface ${name} {`, ...indented(members), "}"]
          : [`${prefix}interface ${name} {}`]),
        `${prefix}const ${name}: ${this.#runtime("Message")}<${name}, ${fullName}> = $file.message(${fullName});`,
      );
    } else if (desc.kind === "enum") {
      lines.push(
        `${prefix}type ${name} =`,
        `${indented(this.#enumValues(desc)).join("\n")};`,
        `${prefix}const ${name}: ${this.#runtime("Enumeration")}<${name}> = $file.enumeration(${fullName});`,
      );
    } else {
      lines.push(
        `${prefix}const ${name}: ${this.#runtime("Service")}<{`,
        ...indented(this.#methods(desc)),
        `}> = $file.service(${fullName});`,
      );
    }
    return prefix ? lines : [...lines, `export { ${name} as ${exported} };`];
  }

  #comment(desc: Commentable): string[] {
    return blockComment([...commentOf(desc), ...(desc.deprecated ? ["@deprecated"] : [])]);
  }

  #enumValues(desc: DescEnum): string[] {
    const { values } = declareEnum(desc);
    return desc.values.flatMap((value, index) => [
      ...this.#comment(value),
      `| ${quoted(values[index]?.key as string)}`,
    ]);
  }

  #methods(desc: DescService): string[] {
    return keyedMethods(desc).flatMap(([key, method]) => {
      const parts = [quoted(METHOD_KINDS[method.methodKind]), this.#nameOf(method.input), this.#nameOf(method.output)];
      return [
        ...this.#comment(method),
        `readonly ${propertyName(key)}: ${this.#runtime("Method")}<${parts.join(", ")}>;`,
      ];
    });
  }

  #members(desc: DescMessage): string[] {
    const declared = new Map(declareMessage(desc).fields.map((field) => [field.number, field]));
    const declaredOf = ({ number }: DescField): DeclaredField => declared.get(number) as DeclaredField;
    return desc.members.flatMap((member) => {
      const comment = this.#comment(member);
      if (member.kind === "field") {
        const field = declaredOf(member);
        return [...comment, `${propertyName(field.key)}: ${this.#fieldType(member, field)};`];
      }
      const cases = member.fields.flatMap((each) => {
        const { key, kind } = declaredOf(each);
        return [...this.#comment(each), `| { $case: ${quoted(key)}; value: ${this.#itemType(each, kind)} }`];
      });
      const key = declaredOf(member.fields[0] as DescField).oneof?.key as string;
      return [...comment, `${propertyName(key)}:`, ...indented([...cases, "| undefined;"])];
    });
  }

  #fieldType(desc: DescField, field: DeclaredField): string {
    const { label, mapKey, features } = field;
    const item = this.#itemType(desc, field.kind);
    if (label === "repeated") return item.includes("|") ? `(${item})[]` : `${item}[]`;
    if (mapKey?.type === ProtoType.STRING) return `{ [key: string]: ${item} }`;
    if (mapKey) return `${this.#scope.global("Map")}<${this.#scalarType(mapKey)}, ${item}>`;
    // A decoded message has its required fields, and reads a declared default where it has no value.
    return hasPresence(field) && !features?.required && !hasFallback(field) ? `${item} | undefined` : item;
  }

  #itemType({ message, enum: values }: DescField, kind: Kind): string {
    if (message) return WELL_KNOWN.has(message.typeName) ? this.#plainType(message) : this.#nameOf(message);
    if (!values) return this.#scalarType(kind);
    return values.open ? `${this.#nameOf(values)} | ${this.#runtime("UnknownValue")}` : this.#nameOf(values);
  }

  #scalarType(kind: Kind): string {
    if (kind.type === ProtoType.STRING) return "string";
    if (kind.type === ProtoType.BOOL) return "boolean";
    if (kind.type === ProtoType.BYTES) return this.#scope.global("Uint8Array");
    return is64Bit(kind) ? "bigint" : "number";
  }

  /** What a field of a well-known type holds. */
  #plainType(desc: DescMessage): string {
    switch (desc.name) {
      case "Timestamp":
      case "Duration":
        return this.#runtime("Time");
      case "Any":
        return this.#runtime("Packed");
      case "FieldMask":
        return "string[]";
      case "Struct":
        return `{ [key: string]: ${this.#runtime("Json")} }`;
      case "ListValue":
        return `${this.#runtime("Json")}[]`;
      case "Value":
        return this.#runtime("Json");
      default:
        return this.#scalarType((declareMessage(desc).fields[0] as DeclaredField).kind);
    }
  }

  #runtime(type: string): string {
    return this.#scope.import(RUNTIME, type, "type");
  }

  #nameOf(desc: DescMessage | DescEnum): string {
    const name = exportedNameOf(desc);
    if (desc.file === this.#file) return localNameOf(name);
    this.borrowed.add(desc);
    const specifier = specifierOf(desc.file.proto.name, this.#file.proto.name, this.#extension);
    return this.#scope.import(specifier, name, "type", desc.typeName.replaceAll(".", "_"));
  }
}
