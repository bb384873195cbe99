import {
  createFileRegistry,
  type DescMessage,
  type DescMethod,
  type DescService,
  type FileRegistry,
} from "@bufbuild/protobuf";
import { definitionOf } from "../../contract/foreign/adapt.js";
import type { Contract } from "../../contract/foreign/types.js";
import { builtInRegistry } from "../../contract/load/file-set.js";
import { readContract, readDescriptorSets } from "../../contract/load/read.js";
import { DESCRIBE_TOGETHER, type MethodDefinition, type ServiceDefinition } from "../../core/definition.js";
import { importModule } from "../import-module.js";

export interface MockService {
  readonly desc: DescService;
  /** What a module exported, which alone knows of a method's callbacks. */
  readonly definition?: ServiceDefinition | undefined;
}

export interface MockMethod {
  readonly input: DescMessage;
  readonly output: DescMessage;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  readonly withCallbacks?: MethodDefinition;
}

export interface MockContract {
  readonly services: readonly MockService[];
  readonly registry: FileRegistry;
}

const MODULE = /\.[cm]?[jt]sx?$/i;
const ON_EVERY_SERVER = /^grpc\.(health\.v1\.Health|reflection\.v1(alpha)?\.ServerReflection)$/;

export async function readMockContract(
  paths: readonly string[],
  includeDirs: readonly string[],
): Promise<MockContract> {
  const modules = paths.filter((path) => MODULE.test(path));
  if (modules.length > 0 && modules.length < paths.length)
    throw new Error("give either modules or other files, not both");
  const contract =
    modules.length > 0 ? await readModules(modules) : everyService(await readContract(paths, includeDirs));
  const services = contract.services.filter(({ desc }) => !ON_EVERY_SERVER.test(desc.typeName));
  if (services.length === 0) throw new Error(`there is no service to mock in ${paths.join(", ")}`);
  return { services, registry: createFileRegistry(builtInRegistry(), contract.registry) };
}

function everyService(registry: FileRegistry): MockContract {
  return { registry, services: [...registry].flatMap((desc) => (desc.kind === "service" ? { desc } : [])) };
}

async function readModules(paths: readonly string[]): Promise<MockContract> {
  const exported: unknown[] = [];
  for (const path of paths) exported.push(...Object.values(await importModule(path)));
  const definitions = [...new Set(exported)].flatMap(asDefinition);
  if (definitions.length === 0) {
    throw new Error(`${paths.join(", ")} exports no service; export what defineService or loadProto's service returns`);
  }
  const together = definitions.find((each) => each[DESCRIBE_TOGETHER])?.[DESCRIBE_TOGETHER]?.(definitions);
  const sets = new Set(definitions.flatMap((each) => (each[DESCRIBE_TOGETHER] ? together : each.descriptorSet) ?? []));
  const registry = createFileRegistry(...(await Promise.all([...sets].map((set) => readDescriptorSets([set])))));
  const names = new Set(definitions.map(({ fullName }) => fullName));
  const services = [...names].map((name) => {
    const desc = registry.getService(name);
    if (!desc)
      throw new Error(`${name} has no descriptors; mock its .proto file, or export withDescriptors(definition, bytes)`);
    return { desc, definition: definitions.find(({ fullName }) => fullName === name) };
  });
  return { services, registry };
}

function asDefinition(value: unknown): ServiceDefinition | [] {
  try {
    return definitionOf(value as Contract);
  } catch {
    // A module exports other things too.
    return [];
  }
}

/** A method's messages as its handler sees them. Those of one with callbacks are in field 1 of what the wire carries. */
export function surfaceOfMethod({ definition }: MockService, method: DescMethod): MockMethod {
  const declared = Object.values(definition?.methods ?? {}).find(({ name }) => name === method.name);
  const { input, output, proto } = method;
  if (!declared?.conversation) {
    return { input, output, requestStream: proto.clientStreaming, responseStream: proto.serverStreaming };
  }
  const inner = (envelope: DescMessage): DescMessage =>
    envelope.fields.find(({ number }) => number === 1)?.message ?? envelope;
  const { requestStream, responseStream } = declared.conversation.surface;
  return { input: inner(input), output: inner(output), requestStream, responseStream, withCallbacks: declared };
}
