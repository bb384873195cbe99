import { createFileRegistry, type FileRegistry, fromBinary, toBinary } from "@bufbuild/protobuf";
import {
  type DescriptorProto,
  type FileDescriptorProto,
  FileDescriptorProtoSchema,
  FileDescriptorSetSchema,
} from "@bufbuild/protobuf/wkt";

interface Scope extends Pick<DescriptorProto, "enumType" | "extension"> {
  readonly messages: readonly DescriptorProto[];
}

/** Finds .proto files by name, symbol or extension. Files pass through whole, custom options and comments included. */
export class DescriptorIndex {
  readonly #sets = new WeakSet<Uint8Array>();
  readonly #files = new Map<string, FileDescriptorProto>();
  readonly #symbols = new Map<string, string>();
  readonly #extensions = new Map<string, Map<number, string>>();

  #registry: FileRegistry | undefined;

  /** Every type, for converting to and from JSON. */
  get registry(): FileRegistry {
    const find = (name: string): FileDescriptorProto | undefined => this.#files.get(name);
    this.#registry ??= createFileRegistry(...[...this.#files.values()].map((file) => createFileRegistry(file, find)));
    return this.#registry;
  }

  /** Where two sets hold a file of the same name, the later one's is served. */
  add(descriptorSet: Uint8Array): void {
    if (this.#sets.has(descriptorSet)) return;
    for (const file of fromBinary(FileDescriptorSetSchema, descriptorSet).file) {
      this.#files.set(file.name, file);
      const prefix = file.package ? `${file.package}.` : "";
      this.#indexScope(file.name, prefix, { ...file, messages: file.messageType });
      for (const service of file.service) {
        this.#symbols.set(prefix + service.name, file.name);
        for (const method of service.method) this.#symbols.set(`${prefix}${service.name}.${method.name}`, file.name);
      }
    }
    this.#sets.add(descriptorSet);
    this.#registry = undefined;
  }

  fileOfSymbol(symbol: string): string | undefined {
    return this.#symbols.get(symbol.replace(/^\./, ""));
  }

  /** The files that extend a message type, by field number. */
  extensionsOf(type: string): ReadonlyMap<number, string> {
    return this.#extensions.get(type) ?? new Map();
  }

  /** A file, then everything that it imports, directly or not. Empty if the file is unknown. */
  withImports(name: string): FileDescriptorProto[] {
    const names = new Set([name]);
    const files: FileDescriptorProto[] = [];
    for (const next of names) {
      const file = this.#files.get(next);
      if (!file) continue;
      files.push(file);
      for (const dependency of file.dependency) names.add(dependency);
    }
    return files;
  }

  #indexScope(file: string, prefix: string, { messages, enumType, extension }: Scope): void {
    for (const { name, value } of enumType) {
      // An enum's values are named as its siblings, as in C++.
      for (const symbol of [name, ...value.map((entry) => entry.name)]) this.#symbols.set(prefix + symbol, file);
    }
    for (const { name, extendee, number } of extension) {
      const type = extendee.replace(/^\./, "");
      this.#symbols.set(prefix + name, file);
      this.#extensions.set(type, new Map(this.#extensions.get(type)).set(number, file));
    }
    for (const message of messages) {
      const inner = `${prefix}${message.name}.`;
      this.#symbols.set(prefix + message.name, file);
      for (const { name } of [...message.field, ...message.oneofDecl]) this.#symbols.set(inner + name, file);
      this.#indexScope(file, inner, { ...message, messages: message.nestedType });
    }
  }
}

const encoded = new WeakMap<FileDescriptorProto, Uint8Array>();

export function encodeFile(file: FileDescriptorProto): Uint8Array {
  const bytes = encoded.get(file) ?? toBinary(FileDescriptorProtoSchema, file);
  encoded.set(file, bytes);
  return bytes;
}
