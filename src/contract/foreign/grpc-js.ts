import { asBuffer } from "../../core/bytes.js";
import type { MessageType, MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import { LOADED_HTTP_OPTION } from "../rest/annotation.js";
import { describeLoaded } from "./proto-loader.js";
import type { GrpcJsMethod } from "./types.js";
import { withoutFromPartial } from "./whole-messages.js";

/** What @grpc/proto-loader adds. */
interface LoadedMethod extends GrpcJsMethod {
  readonly originalName?: string;
  readonly requestType?: { readonly fileDescriptorProtos?: readonly Uint8Array[] };
  readonly options?: { readonly idempotency_level?: string; readonly [LOADED_HTTP_OPTION]?: unknown };
}

type Serialize = (message: unknown) => Uint8Array;
type Deserialize = (bytes: Buffer) => unknown;

/** The definitions whose descriptors are rebuilt from proto-loader's, which have no custom options. */
export const lostOptions: WeakSet<ServiceDefinition> = new WeakSet();

/** Those of them that import google.api, from a proto-loader so old that it gives no method's options either. */
export const lostAnnotations: WeakSet<ServiceDefinition> = new WeakSet();

/** A FileDescriptorProto's field `package`, holding "google.api". */
const API_PACKAGE = "\x12\x0agoogle.api";

/** A definition in grpc-js's form, whose messages keep their generator's shapes. Undefined if it is not one. */
export function fromGrpcJs(source: object): ServiceDefinition | undefined {
  const { descriptorSet, ...rest } = source as { descriptorSet?: Uint8Array };
  const entries = Object.entries<LoadedMethod>(rest);
  const [, first] = entries[0] ?? [];
  const fullName = /^\/([^/]+)\/[^/]+$/.exec(first?.path ?? "")?.[1];
  if (!fullName || !entries.every(([, method]) => method?.path?.startsWith?.(`/${fullName}/`))) return undefined;
  const files = first?.requestType?.fileDescriptorProtos;
  const typeOf = files ? loadedType : withoutFromPartial;

  const methods = entries.map(([key, method]): [string, MethodDefinition] => {
    const { requestSerialize, requestDeserialize, responseSerialize, responseDeserialize } = method;
    if ([requestSerialize, requestDeserialize, responseSerialize, responseDeserialize].some((each) => !each))
      throw new TypeError(`${method.path} cannot both encode and decode its messages`);
    return [
      method.originalName ?? key,
      {
        name: method.path.slice(fullName.length + 2),
        alias: method.originalName && key,
        requestType: typeOf(requestSerialize as Serialize, requestDeserialize as Deserialize),
        responseType: typeOf(responseSerialize as Serialize, responseDeserialize as Deserialize),
        requestStream: method.requestStream,
        responseStream: method.responseStream,
        options: {
          idempotencyLevel: method.options?.idempotency_level,
          [LOADED_HTTP_OPTION]: method.options?.[LOADED_HTTP_OPTION],
        },
      },
    ];
  });
  let described = descriptorSet;
  const definition: ServiceDefinition = {
    name: fullName.slice(fullName.lastIndexOf(".") + 1),
    fullName,
    methods: Object.fromEntries(methods),
    // A client seldom needs them.
    get descriptorSet() {
      described ??= files && describeLoaded(files, fullName);
      return described;
    },
  };
  if (files && !descriptorSet) {
    lostOptions.add(definition);
    if (!first?.options && files.some((file) => asBuffer(file).includes(API_PACKAGE))) lostAnnotations.add(definition);
  }
  return definition;
}

/** proto-loader takes messages with any field left out. */
function loadedType(serialize: Serialize, deserialize: Deserialize): MessageType {
  return {
    encodesPartials: true,
    encode: (message) => ({ finish: () => serialize(message) }),
    decode: (bytes) => deserialize(asBuffer(bytes)),
    fromPartial: (init) => deserialize(asBuffer(serialize(init))),
  };
}
