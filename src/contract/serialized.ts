import type { DescMessage, Registry } from "@bufbuild/protobuf";
import { detached } from "../core/bytes.js";
import type { MessageType, MethodShape } from "../core/definition.js";
import type { Serializer } from "../core/formats.js";
import { bytesFrom, synchronous } from "../core/user-code.js";
import { complete, decode, encode, isOwnStep } from "./codec/codec.js";
import { SOME_MESSAGE } from "./codec/weight/costs.js";
import { weighJsonText } from "./codec/weight/json.js";
import { checkWeight } from "./codec/weight/limit.js";
import { weighValue } from "./codec/weight/values.js";
import { CARRIES, type Carriage } from "./codec/weight/weigh.js";
import { jsonFormOf } from "./json/form.js";

// A method's two message types as another serializer carries them. Handlers and callers see the same values.

export type MessageTypes = Pick<MethodShape, "requestType" | "responseType">;

function carried(
  type: MessageType,
  toBytes: (init: unknown) => Uint8Array,
  unwrap: Carriage["unwrap"],
): MessageType & { readonly [CARRIES]: Carriage } {
  return {
    [CARRIES]: { type, unwrap },
    encodesPartials: true,
    encode: (init) => ({ finish: () => toBytes(init) }),
    decode: (bytes) => decode(type, unwrap(bytes, Infinity)),
    fromPartial: (init) => complete(type, init),
  };
}

export function withSerializer({ requestType, responseType }: MessageTypes, serializer: Serializer): MessageTypes {
  const through = (type: MessageType): MessageType =>
    carried(
      type,
      (init) => bytesFrom(serializer.encode(complete(type, init)), "a serializer"),
      // A serializer checks no types, so the value passes through the contract's own codec, which does.
      (bytes, limit) => {
        checkWeight(weighJsonText(bytes, limit), limit);
        const value = synchronous(serializer.decode(detached(bytes)), "a serializer");
        // Any other codec fills in a copy of each object before it encodes.
        if (!isOwnStep(type.encode)) checkWeight(weighValue(value, limit, SOME_MESSAGE), limit);
        return encode(type, value);
      },
    );
  return { requestType: through(requestType), responseType: through(responseType) };
}

/** In protobuf's own JSON form. A peer may be newer, so its unknown fields are ignored. */
export function withJson(
  { requestType, responseType }: MessageTypes,
  { input, output }: { readonly input: DescMessage; readonly output: DescMessage },
  registry: () => Registry,
): MessageTypes {
  return {
    requestType: jsonFormOf(requestType, input, registry).lenient,
    responseType: jsonFormOf(responseType, output, registry).lenient,
  };
}
