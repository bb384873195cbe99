import {
  create,
  type DescMessage,
  type DescService,
  fromBinary,
  type MessageShape,
  toBinary,
} from "@bufbuild/protobuf";
import { MethodOptions_IdempotencyLevel as Idempotency } from "@bufbuild/protobuf/wkt";
import type { MessageType, MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import { encodeFileSet } from "../load/file-set.js";

/** A service that protoc-gen-es generated. Its messages keep protobuf-es's own shapes. */
export function fromProtobufEs(service: DescService, descriptorSet: Uint8Array | undefined): ServiceDefinition {
  const methods = service.methods.map((method): [string, MethodDefinition] => [
    method.localName,
    {
      name: method.name,
      requestType: protobufEsType(method.input),
      responseType: protobufEsType(method.output),
      requestStream: /^(client|bidi)_/.test(method.methodKind),
      responseStream: /^(server|bidi)_/.test(method.methodKind),
      options: { idempotencyLevel: Idempotency[method.idempotency] },
    },
  ]);
  return {
    name: service.name,
    fullName: service.typeName,
    methods: Object.fromEntries(methods),
    descriptorSet: descriptorSet ?? encodeFileSet(service.file),
  };
}

export function protobufEsType<Desc extends DescMessage>(desc: Desc): MessageType<MessageShape<Desc>> {
  return {
    encode: (message) => ({ finish: () => toBinary(desc, message) }),
    decode: (bytes) => fromBinary(desc, bytes),
    fromPartial: (init) => create(desc, init),
  };
}
