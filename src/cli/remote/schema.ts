import { create, createFileRegistry, type DescMethod, type FileRegistry, fromBinary } from "@bufbuild/protobuf";
import { type FileDescriptorProto, FileDescriptorProtoSchema, FileDescriptorSetSchema } from "@bufbuild/protobuf/wkt";
import {
  ServerReflectionDefinition,
  type ServerReflectionRequest,
  type ServerReflectionResponse,
} from "../../../gen/grpc/reflection/v1/reflection.js";
import { repairFiles } from "../../contract/foreign/repair.js";
import type { Printable } from "../../contract/print.js";
import { messageOf } from "../../core/rpc-error.js";
import { type Channel, createClient, RpcError, Status } from "../../index.js";

/** What a server says of its contracts by reflection, fetched as it is needed. */
export class RemoteSchema {
  registry: FileRegistry = createFileRegistry();
  readonly #channel: Channel;
  readonly #timeoutMs: number;
  readonly #files = new Map<string, FileDescriptorProto>();
  #version = "v1";

  constructor(channel: Channel, timeoutMs = 30_000) {
    this.#channel = channel;
    this.#timeoutMs = timeoutMs;
  }

  async services(): Promise<string[]> {
    const { listServicesResponse, errorResponse } = await this.#ask({ listServices: "*" });
    if (!listServicesResponse)
      throw new Error(`the server would not list its services: ${errorResponse?.errorMessage}`);
    return listServicesResponse.service.map(({ name }) => name).sort();
  }

  /** A service, message or enum, or a method written with a slash or a dot. */
  async find(symbol: string): Promise<Printable> {
    const name = symbol.replace(/^[./]/, "").replace("/", ".");
    const problem = await this.load(name);
    const found = this.registry.get(name);
    if (found && found.kind !== "extension") return found;

    const dot = name.lastIndexOf(".");
    if (problem && dot > 0) await this.load(name.slice(0, dot));
    const service = this.registry.getService(name.slice(0, dot));
    const method = service?.methods.find((each) => each.name === name.slice(dot + 1));
    if (method) return method;
    if (service)
      throw new Error(
        `${service.typeName} has no method ${name.slice(dot + 1)}; it has ${service.methods.map((each) => each.name).join(", ")}`,
      );
    const services = await this.services();
    const listed = services.find((each) => name === each || name.startsWith(`${each}.`));
    throw new Error(
      listed
        ? `the server cannot describe ${listed}: ${await this.load(listed)}`
        : `the server has no ${symbol}; its services are ${services.join(", ")}`,
    );
  }

  async method(symbol: string): Promise<DescMethod> {
    const found = await this.find(symbol);
    if (found.kind !== "rpc") throw new Error(`${symbol} is a ${found.kind}; name a method, as package.Service/Method`);
    return found;
  }

  /** Adds a symbol's file and its imports to the registry. Returns why it could not, if so. */
  async load(symbol: string): Promise<string | undefined> {
    if (this.registry.get(symbol)) return undefined;
    const answer = await this.#ask({ fileContainingSymbol: symbol });
    if (!answer.fileDescriptorResponse) return answer.errorResponse?.errorMessage ?? "no answer";
    this.#keep(answer);
    // A server need not send the imports with the file. The loop also visits the files that it adds.
    for (const file of this.#files.values()) {
      for (const name of file.dependency)
        if (!this.#files.has(name)) this.#keep(await this.#ask({ fileByFilename: name }));
    }
    this.registry = createFileRegistry(
      create(FileDescriptorSetSchema, { file: repairFiles([...this.#files.values()]) }),
    );
    return undefined;
  }

  /** Runs a JSON conversion, fetching the types that its `Any` values turn out to need. */
  async converting<Result>(convert: (registry: FileRegistry) => Result): Promise<Result> {
    for (;;) {
      try {
        return convert(this.registry);
      } catch (error) {
        const type = /\/([\w.]+)"? is not in the type registry/.exec(messageOf(error))?.[1];
        if (!type || this.registry.get(type) || (await this.load(type)) || !this.registry.get(type)) throw error;
      }
    }
  }

  #keep({ fileDescriptorResponse }: ServerReflectionResponse): void {
    for (const bytes of fileDescriptorResponse?.fileDescriptorProto ?? []) {
      const file = fromBinary(FileDescriptorProtoSchema, bytes);
      if (!this.#files.has(file.name)) this.#files.set(file.name, file);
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
      if (this.#version !== "v1") throw new Error("the server has no reflection, which this command needs");
      this.#version = "v1alpha";
      return this.#ask(question);
    }
    throw new Error("the server's reflection gave no answer");
  }
}
