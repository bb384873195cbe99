import type { DescService } from "@bufbuild/protobuf";
import type { MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import { requireCodeGeneration } from "../codec/source.js";
import { DECLARATION } from "../kinds.js";
import { fromGrpcJs } from "./grpc-js.js";
import { fromProtobufEs } from "./protobuf-es.js";
import type { BareService, Contract } from "./types.js";
import { withoutFromPartial } from "./whole-messages.js";

const adapted = new WeakMap<object, ServiceDefinition>();

/** Takes a contract from any tool. What could only fail in each call is refused here. */
export function definitionOf(contract: Contract): ServiceDefinition {
  if (Object(contract) !== contract) throw notAService();
  const definition = adapted.get(contract) ?? adapt(contract);
  adapted.set(contract, definition);
  return definition;
}

function adapt(contract: Contract): ServiceDefinition {
  const source = contract as Partial<Record<string, unknown>>;
  if (typeof source.fullName === "string" && typeof source.methods === "object")
    return checked(contract as BareService);
  if (source.kind === "service") return fromProtobufEs(contract as DescService, source.descriptorSet as Uint8Array);
  // A client class that grpc-js made carries its definition.
  const definition = fromGrpcJs(typeof contract === "function" ? Object(source.service) : contract);
  if (!definition) throw notAService();
  return definition;
}

function notAService(): TypeError {
  return new TypeError(
    "not a service definition; it takes one from defineService, loadProto, @grpc/proto-loader or protobuf-es, or " +
      "from ts-proto with outputServices=generic-definitions or grpc-js, which nestJs=true alone does not generate",
  );
}

function checked(service: BareService): ServiceDefinition {
  const types = Object.values(service.methods).flatMap((method) => [method.requestType, method.responseType]);
  if (types.some((type) => typeof type?.encode !== "function" || typeof type.decode !== "function")) {
    throw new TypeError(
      `${service.fullName} has messages that cannot be both encoded and decoded; generate it with ts-proto's outputEncodeMethods=true`,
    );
  }
  if (types.some((type) => DECLARATION in type)) requireCodeGeneration();
  if (types.every((type) => "fromPartial" in type || "encodesPartials" in type)) return service as ServiceDefinition;
  const methods = Object.entries(service.methods).map(([key, method]): [string, MethodDefinition] => {
    const [requestType, responseType] = [method.requestType, method.responseType].map((type) =>
      withoutFromPartial(
        (message) => type.encode(message as never).finish(),
        (bytes) => type.decode(bytes),
      ),
    );
    return [key, { ...method, requestType, responseType } as MethodDefinition];
  });
  return { ...service, methods: Object.fromEntries(methods) };
}
