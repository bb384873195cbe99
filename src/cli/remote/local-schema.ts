import { createFileRegistry, type FileRegistry } from "@bufbuild/protobuf";
import type { Command } from "commander";
import { builtInRegistry } from "../../contract/load/file-set.js";
import { readDescriptorSets, readProtoFiles } from "../../contract/load/read.js";
import { repeated } from "../../flags/flag-table.js";
import { isModule, readServices } from "../local-services.js";
import { Schema } from "./schema.js";

/** The flags that give a contract in place of reflection. */
export interface ContractFlags {
  proto?: string[];
  importPath?: string[];
  descriptors?: string[];
}

export function addImportPathFlag(command: Command): Command {
  return command.option("--import-path <dir>", "where .proto files and their imports are; repeatable", repeated);
}

export function addContractFlags(command: Command): Command {
  command.option(
    "--proto <file>",
    "a .proto file, or a .ts or .js module that is run, in place of reflection; repeatable",
    repeated,
  );
  return addImportPathFlag(command).option("--descriptors <file>", "or a descriptor set; repeatable", repeated);
}

/** The contract that the flags give, if they give one. */
export async function readSchema({ proto, importPath, descriptors }: ContractFlags): Promise<Schema | undefined> {
  if (proto && descriptors) throw new Error("give either --proto or --descriptors, not both");
  if (proto?.some(isModule)) return new LocalSchema((await readServices(proto, [])).registry);
  if (proto) return new LocalSchema(await readProtoFiles(proto, importPath ?? []));
  if (importPath) throw new Error("--import-path needs --proto, to say which file to read");
  return descriptors && new LocalSchema(await readDescriptorSets(descriptors));
}

class LocalSchema extends Schema {
  readonly registry: FileRegistry;
  protected readonly origin = "the contract";

  constructor(contract: FileRegistry) {
    super();
    // An `Any` may hold a well-known type that the contract does not import.
    this.registry = createFileRegistry(builtInRegistry(), contract);
  }

  async services(): Promise<string[]> {
    return [...this.registry].flatMap((desc) => (desc.kind === "service" ? desc.typeName : [])).sort();
  }

  async load(symbol: string): Promise<string | undefined> {
    return this.registry.get(symbol) ? undefined : "it is not in the contract";
  }
}
