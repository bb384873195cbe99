import type { DescMessage, Registry } from "@bufbuild/protobuf";
import { complete, decode, encode } from "../core/codec.js";
import type { MessageType, MethodShape } from "../core/definition.js";
import type { Serializer } from "../core/formats.js";
import { binaryFromJson, jsonFromBinary } from "../core/json.js";
import { bytesFrom, synchronous } from "../core/user-code.js";

// A method's two message types as another serializer carries them. Handlers and callers see the same values.

export type MessageTypes = Pick<MethodShape, "requestType" | "responseType">;

function carried(
  type: MessageType,
  toBytes: (init: unknown) => Uint8Array,
  fromBytes: (bytes: Uint8Array) => unknown,
): MessageType {
  return {
    encodesPartials: true,
    encode: (init) => ({ finish: () => toBytes(init) }),
    decode: fromBytes,
    fromPartial: (init) => complete(type, init),
  };
}

export function withSerializer({ requestType, responseType }: MessageTypes, serializer: Serializer): MessageTypes {
  const through = (type: MessageType): MessageType =>
    carried(
      type,
      (init) => bytesFrom(serializer.encode(complete(type, init)), "a serializer"),
      // A serializer checks no types, so the value passes through the contract's own codec, which does.
      (bytes) => decode(type, encode(type, synchronous(serializer.decode(bytes), "a serializer"))),
    );
  return { requestType: through(requestType), responseType: through(responseType) };
}

/** In protobuf's own JSON form. A peer may be newer, so its unknown fields are ignored. */
export function withJson(
  { requestType, responseType }: MessageTypes,
  { input, output }: { readonly input: DescMessage; readonly output: DescMessage },
  registry: () => Registry,
): MessageTypes {
  const through = (type: MessageType, desc: DescMessage): MessageType =>
    carried(
      type,
      (init) => jsonFromBinary(desc, encode(type, init), registry()),
      (bytes) => decode(type, binaryFromJson(desc, bytes, { registry: registry(), ignoreUnknownFields: true })),
    );
  return { requestType: through(requestType, input), responseType: through(responseType, output) };
}
