import {
  createFileRegistry,
  type DescFile,
  type DescMethod,
  type DescService,
  type FileRegistry,
  toBinary,
} from "@bufbuild/protobuf";
import { type DescriptorProto, type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import { decodeFileSet, registryOf } from "../contract/load/file-set.js";
import { messageOf } from "../core/rpc-error.js";

interface Scope extends Pick<DescriptorProto, "enumType" | "extension"> {
  readonly messages: readonly DescriptorProto[];
}

interface LinkedSet {
  readonly registry: FileRegistry;
  /** The files in the set itself, and not the imports that were found for it. */
  readonly own: ReadonlySet<FileDescriptorProto>;
}

/** Sets that hold all their imports mean the same on every server, so each is linked once in a process. */
const wholeSets = new WeakMap<Uint8Array, LinkedSet>();

/**
 * Finds .proto files by name, symbol or extension. Files pass through whole, custom options and comments included.
 * Each set is linked by itself, so that a later one with other files of the same names cannot break it.
 */
export class DescriptorIndex {
  readonly #sets = new WeakMap<Uint8Array, LinkedSet>();
  readonly #files = new Map<string, DescFile>();
  readonly #symbols = new Map<string, DescFile>();
  readonly #services = new Map<string, DescService>();
  readonly #extensions = new Map<string, Map<number, DescFile>>();
  #registries: FileRegistry[] = [];
  #merged: FileRegistry | undefined;
  /** These run, and may `add`, before a type is next looked up. For descriptors that are slow to make. */
  readonly pending: (() => void)[] = [];

  /** Every type, for what an `Any` holds. Of two with one name, it has the later. */
  get registry(): FileRegistry {
    this.#addPending();
    this.#merged ??= createFileRegistry(...this.#registries);
    return this.#merged;
  }

  /** Adds a service's descriptors, or throws and changes nothing. Of two files with one name, the later is served. */
  add(descriptorSet: Uint8Array, service: string): void {
    this.prepare(descriptorSet, service).add();
  }

  /** The first half of `add`, which may throw, for a caller that has more to check before anything changes. */
  prepare(descriptorSet: Uint8Array, service: string): { readonly desc: DescService; add(): void } {
    const linked = this.#sets.get(descriptorSet) ?? wholeSets.get(descriptorSet) ?? this.#link(descriptorSet, service);
    const desc =
      linked.registry.getService(service) ??
      this.#symbols.get(service)?.services.find(({ typeName }) => typeName === service);
    if (!desc) throw new Error(`the descriptor set given for ${service} does not hold that service; build it again`);
    return { desc, add: () => this.#take(descriptorSet, linked, desc) };
  }

  #take(descriptorSet: Uint8Array, linked: LinkedSet, desc: DescService): void {
    const { registry, own } = linked;
    this.#services.set(desc.typeName, desc);
    if (this.#sets.has(descriptorSet)) return;
    this.#sets.set(descriptorSet, linked);
    for (const file of registry.files) {
      if (own.has(file.proto) || !this.#files.has(file.proto.name)) this.#indexFile(file);
    }
    // Each code-first service brings a set that covers the one before.
    const stillNeeded = (earlier: FileRegistry): boolean =>
      [...earlier].some(({ typeName }) => !registry.get(typeName));
    this.#registries = [...this.#registries.filter(stillNeeded), registry];
    this.#merged = undefined;
  }

  /** As its own service's set has it, though another service may have brought an older copy of its file. */
  method(service: string, name: string): DescMethod | undefined {
    return this.service(service)?.methods.find((method) => method.name === name);
  }

  service(name: string): DescService | undefined {
    this.#addPending();
    return this.#services.get(name) ?? this.registry.getService(name);
  }

  /** Only one that came with descriptors of its own. Nothing is linked to find it. */
  added(service: string): DescService | undefined {
    return this.#services.get(service);
  }

  file(name: string): DescFile | undefined {
    return this.#files.get(name);
  }

  fileOfSymbol(symbol: string): DescFile | undefined {
    return this.#symbols.get(symbol.replace(/^\./, ""));
  }

  /** The files that extend a message type, by field number. */
  extensionsOf(type: string): ReadonlyMap<number, DescFile> {
    return this.#extensions.get(type) ?? new Map();
  }

  #addPending(): void {
    if (this.pending.length > 0) for (const add of this.pending.splice(0)) add();
  }

  #link(descriptorSet: Uint8Array, service: string): LinkedSet {
    try {
      const files = decodeFileSet(descriptorSet);
      const own = new Set(files);
      const registry = registryOf(files, (name) => this.#files.get(name)?.proto);
      if ([...registry.files].every(({ proto }) => own.has(proto))) wholeSets.set(descriptorSet, { registry, own });
      return { registry, own };
    } catch (cause) {
      throw new Error(`the descriptor set given for ${service} cannot be used: ${messageOf(cause)}`, { cause });
    }
  }

  #indexFile(file: DescFile): void {
    const { proto } = file;
    const prefix = proto.package ? `${proto.package}.` : "";
    this.#files.set(proto.name, file);
    this.#indexScope(file, prefix, { ...proto, messages: proto.messageType });
    for (const service of proto.service) {
      this.#symbols.set(prefix + service.name, file);
      for (const method of service.method) this.#symbols.set(`${prefix}${service.name}.${method.name}`, file);
    }
  }

  #indexScope(file: DescFile, prefix: string, { messages, enumType, extension }: Scope): void {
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

/** A file, then everything that it imports, directly or not. */
export function encodeWithImports(file: DescFile): Uint8Array[] {
  const files = new Set([file]);
  // The loop also visits what it adds.
  for (const { dependencies } of files) for (const imported of dependencies) files.add(imported);
  return [...files].map(({ proto }) => {
    const bytes = encoded.get(proto) ?? toBinary(FileDescriptorProtoSchema, proto);
    encoded.set(proto, bytes);
    return bytes;
  });
}
