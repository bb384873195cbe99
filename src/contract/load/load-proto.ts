import { fileURLToPath } from "node:url";
import type { DescService, FileRegistry } from "@bufbuild/protobuf";
import type { MethodDefinition, NamedMessageType, ServiceDefinition } from "../../core/definition.js";
import { listOf, type Rule, rule, shape } from "../../core/options.js";
import { messageTypeOf } from "../described.js";
import { encodeFileSet } from "./file-set.js";
import { methodsOf } from "./methods.js";
import { readContract } from "./read.js";

// biome-ignore lint/suspicious/noExplicitAny: the compiler cannot see into a contract that is read at run time
type Unchecked = any;

/** A method of any of the four kinds, with any messages. */
interface LoadedMethod extends Pick<MethodDefinition, "name" | "options"> {
  readonly requestType: NamedMessageType<Unchecked>;
  readonly requestStream: Unchecked;
  readonly responseType: NamedMessageType<Unchecked>;
  readonly responseStream: Unchecked;
}

/** A service from `loadProto`. Its messages are checked when they are sent, and not by the compiler. */
export interface LoadedService<Keys extends string = string> extends ServiceDefinition {
  readonly methods: { readonly [Key in Keys]: LoadedMethod };
  readonly descriptorSet: Uint8Array;
}

/** What `loadProto` read, imports included. */
export interface Protos {
  /** By its full name, such as `shop.v1.ShopService`. Give `Keys` to have the compiler check the methods' names. */
  service<Keys extends string = string>(name: string): LoadedService<NoInfer<Keys>>;
  message(name: string): NamedMessageType<Unchecked>;
}

export interface LoadProtoOptions {
  /**
   * Where files and their imports are looked for, in order. A file is then looked for from the working directory. An
   * import is then looked for in the named file's root (`protos` for protos/shop/v1/shop.proto of the package shop.v1,
   * or else its own folder), in the working directory if this is empty, among protobuf's own files, beside the file
   * that imports it, and among the bundled files. One that starts with ./ or ../ is looked for only beside its importer.
   */
  includeDirs?: readonly (string | URL)[];
}

type Source = string | URL | Uint8Array;

const MAX_LISTED = 40;
const isPath = (value: unknown): boolean => (typeof value === "string" && value !== "") || value instanceof URL;
const checkOptions: Rule = shape<LoadProtoOptions>({ includeDirs: listOf(rule("a folder's path", isPath)) });

/**
 * Reads .proto files with their imports, or a FileDescriptorSet given as bytes or by a path that does not end in
 * .proto. A set's files may come in any order, and protobuf's own may be left out. A mistake rejects
 * as `file:line:column: problem`.
 */
export async function loadProto(source: Source | readonly Source[], options: LoadProtoOptions = {}): Promise<Protos> {
  checkOptions(options, "loadProto: options");
  const sources: readonly Source[] = Array.isArray(source) ? source : [source];
  if (sources.length === 0 || !sources.every((each) => isPath(each) || each instanceof Uint8Array)) {
    throw new TypeError("loadProto takes the path of a .proto file, a list of them, or a descriptor set");
  }
  const registry = await readContract(sources.map(withoutUrl), (options.includeDirs ?? []).map(withoutUrl));
  const services = new Map<DescService, LoadedService>();
  return {
    service<Keys extends string>(name: string): LoadedService<Keys> {
      const desc = registry.getService(String(name).replace(/^\./, "")) ?? unknown(registry, "service", name);
      if (!services.has(desc)) services.set(desc, definitionOf(desc));
      return services.get(desc) as LoadedService<Keys>;
    },
    message: (name) =>
      messageTypeOf(registry.getMessage(String(name).replace(/^\./, "")) ?? unknown(registry, "message", name)),
  };
}

function withoutUrl<Other>(source: URL | Other): string | Other {
  return source instanceof URL ? fileURLToPath(source) : source;
}

function definitionOf(service: DescService): LoadedService {
  const { name, typeName: fullName, file } = service;
  return { name, fullName, methods: methodsOf(service), descriptorSet: encodeFileSet(file) };
}

function unknown(registry: FileRegistry, kind: "service" | "message", wanted: string): never {
  const lastPart = (name: string): string | undefined => name.toLowerCase().split(".").at(-1);
  // The likeliest first, since a long list is cut short.
  const rank = (name: string): number =>
    lastPart(name) === lastPart(String(wanted)) ? 0 : name.startsWith("google.protobuf.") ? 2 : 1;
  const names = [...registry].flatMap((desc) => (desc.kind === kind ? desc.typeName : []));
  const listed = names
    .reverse()
    .sort((one, other) => rank(one) - rank(other))
    .slice(0, MAX_LISTED);
  const more = names.length > MAX_LISTED ? ` and ${names.length - MAX_LISTED} more` : "";
  throw new Error(`the contract has no ${kind} ${wanted}; it has ${listed.join(", ") || "none"}${more}`);
}
