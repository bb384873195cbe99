import { clone, createFileRegistry, type FileRegistry } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorProtoSchema } from "@bufbuild/protobuf/wkt";
import {
  ServerReflectionDefinition,
  type ServerReflectionRequest,
  type ServerReflectionResponse,
} from "../../../gen/grpc/reflection/v1/reflection.js";
import { defaultDecodedBytes } from "../../contract/codec/weight/limit.js";
import { decodeWithin } from "../../contract/codec/weight/weigh.js";
import { protobufEsType } from "../../contract/foreign/protobuf-es.js";
import { repairFiles } from "../../contract/foreign/repair.js";
import { builtInFile, registryOf } from "../../contract/load/file-set.js";
import { messageOf } from "../../core/rpc-error.js";
import { type Channel, createClient, RpcError, Status } from "../../index.js";
import { Schema } from "./schema.js";

/** What a server says of its contracts by reflection, fetched as it is needed. */
export class ReflectedSchema extends Schema {
  registry: FileRegistry = createFileRegistry();
  protected readonly origin = "the server";
  readonly #channel: Channel;
  readonly #timeoutMs: number;
  readonly #files = new Map<string, FileDescriptorProto>();
  readonly #received = new Map<string, Uint8Array>();
  readonly #fileType = protobufEsType(FileDescriptorProtoSchema);
  #version = "v1";

  constructor(channel: Channel, timeoutMs = 30_000) {
    super();
    this.#channel = channel;
    this.#timeoutMs = timeoutMs;
  }

  async services(): Promise<string[]> {
    const { listServicesResponse, errorResponse } = await this.#ask({ listServices: "*" });
    if (!listServicesResponse)
      throw new Error(`the server would not list its services: ${errorResponse?.errorMessage}`);
    return listServicesResponse.service.map(({ name }) => name).sort();
  }

  async load(symbol: string): Promise<string | undefined> {
    if (this.registry.get(symbol)) return undefined;
    const answer = await this.#ask({ fileContainingSymbol: symbol });
    if (!answer.fileDescriptorResponse) return answer.errorResponse?.errorMessage ?? "no answer";
    // Two services may each have a file of one name, which cannot be linked together.
    if (answer.fileDescriptorResponse.fileDescriptorProto.some((bytes) => this.#contradicts(bytes)))
      this.#files.clear();
    this.#keep(answer);
    // A server need not send the imports with the file. The loop also visits the files that it adds.
    for (const file of this.#files.values()) {
      for (const name of file.dependency) if (!this.#files.has(name)) await this.#fetchImport(name);
    }
    try {
      this.registry = createFileRegistry(this.registry, registryOf(repairFiles([...this.#files.values()])));
    } catch (cause) {
      const problem = `the server's descriptors of ${symbol} cannot be used: ${messageOf(cause)}`;
      throw new Error(`${problem}; give the contract with --proto or --descriptors`, { cause });
    }
    return undefined;
  }

  async #fetchImport(name: string): Promise<void> {
    this.#keep(await this.#ask({ fileByFilename: name }));
    const builtIn = this.#files.has(name) ? undefined : builtInFile(name);
    if (builtIn) this.#files.set(name, clone(FileDescriptorProtoSchema, builtIn));
  }

  #decode(bytes: Uint8Array): FileDescriptorProto {
    return decodeWithin(this.#fileType, bytes, defaultDecodedBytes(bytes.length));
  }

  #contradicts(bytes: Uint8Array): boolean {
    const earlier = this.#received.get(this.#decode(bytes).name);
    return earlier !== undefined && Buffer.compare(earlier, bytes) !== 0;
  }

  #keep({ fileDescriptorResponse }: ServerReflectionResponse): void {
    for (const bytes of fileDescriptorResponse?.fileDescriptorProto ?? []) {
      const file = this.#decode(bytes);
      if (this.#files.has(file.name)) continue;
      this.#files.set(file.name, file);
      this.#received.set(file.name, bytes);
    }
  }

  async #ask(question: Partial<ServerReflectionRequest>): Promise<ServerReflectionResponse> {
    const definition = { ...ServerReflectionDefinition, fullName: `grpc.reflection.${this.#version}.ServerReflection` };
    try {
      const answers = createClient(definition, this.#channel).serverReflectionInfo([question], {
        timeoutMs: this.#timeoutMs,
      });
      for await (const answer of answers) return answer;
    } catch (error) {
      if (!(error instanceof RpcError) || error.code !== Status.UNIMPLEMENTED) throw error;
      if (this.#version !== "v1")
        throw new Error(
          "the server has no reflection, which this command needs; give it the contract with --proto or --descriptors",
        );
      this.#version = "v1alpha";
      return this.#ask(question);
    }
    throw new Error("the server's reflection gave no answer");
  }
}
