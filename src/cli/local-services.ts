import { createFileRegistry, type DescService, type FileRegistry } from "@bufbuild/protobuf";
import { definitionOf } from "../contract/foreign/adapt.js";
import type { Contract } from "../contract/foreign/types.js";
import { builtInRegistry } from "../contract/load/file-set.js";
import { readContract, readDescriptorSets } from "../contract/load/read.js";
import { DESCRIBE_TOGETHER, ON_EVERY_SERVER, type ServiceDefinition } from "../core/definition.js";
import { importModule } from "./import-module.js";

export interface LocalService {
  readonly desc: DescService;
  /** What a module exported, which alone knows of a method's callbacks and errors. */
  readonly definition?: ServiceDefinition | undefined;
}

export interface LocalContract {
  readonly services: readonly LocalService[];
  readonly registry: FileRegistry;
}

export const isModule = (path: string): boolean => /\.[cm]?[jt]sx?$/i.test(path);

/** From .proto files with their imports, descriptor sets or modules. Health and reflection are left out. */
export async function readServices(paths: readonly string[], includeDirs: readonly string[]): Promise<LocalContract> {
  const modules = paths.filter(isModule);
  if (modules.length > 0 && modules.length < paths.length)
    throw new Error("give either modules or other files, not both");
  const contract =
    modules.length > 0 ? await readModules(modules) : everyService(await readContract(paths, includeDirs));
  const services = contract.services.filter(({ desc }) => !ON_EVERY_SERVER.test(desc.typeName));
  return { services, registry: createFileRegistry(builtInRegistry(), contract.registry) };
}

function everyService(registry: FileRegistry): LocalContract {
  return { registry, services: [...registry].flatMap((desc) => (desc.kind === "service" ? { desc } : [])) };
}

async function readModules(paths: readonly string[]): Promise<LocalContract> {
  const exported: unknown[] = [];
  for (const path of paths) exported.push(...Object.values(await importModule(path)));
  const definitions = [...new Set(exported)].flatMap(asDefinition);
  if (definitions.length === 0) {
    throw new Error(
      `${paths.join(", ")} exports no service; export a generated one, or what defineService or loadProto's service returns`,
    );
  }
  const together = definitions.find((each) => each[DESCRIBE_TOGETHER])?.[DESCRIBE_TOGETHER]?.(definitions);
  const sets = new Set(definitions.flatMap((each) => (each[DESCRIBE_TOGETHER] ? together : each.descriptorSet) ?? []));
  const registry = createFileRegistry(...(await Promise.all([...sets].map((set) => readDescriptorSets([set])))));
  const names = new Set(definitions.map(({ fullName }) => fullName));
  const services = [...names].map((name) => {
    const desc = registry.getService(name);
    if (!desc)
      throw new Error(`${name} has no descriptors; give its .proto file, or export withDescriptors(definition, bytes)`);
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
