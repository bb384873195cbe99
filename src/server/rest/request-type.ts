import { type DescField, type DescMessage, fromBinary, toBinary } from "@bufbuild/protobuf";
import { complete, decode, encode } from "../../contract/codec/codec.js";
import { CARRIES, type Carriage, decodeWithin } from "../../contract/codec/weight/weigh.js";
import type { JsonForm } from "../../contract/json/form.js";
import type { Binding } from "../../contract/rest/binding.js";
import type { MessageType } from "../../core/definition.js";
import { encodeMask, encodeRawBody } from "./binary-fields.js";
import { inferMask } from "./inferred-mask.js";
import type { UrlFields } from "./url-fields.js";

/** A method's request type in both its forms. */
export interface RequestForms {
  readonly json: JsonForm;
  readonly binary: MessageType;
}

/** The type that makes a request of one call's body, with what its URL says. */
export function requestTypeOf(
  binding: Binding,
  { json, binary }: RequestForms,
  { overrides, masks }: UrlFields,
  contentType: string,
): MessageType {
  const { body, rawRequest, inferredMask } = binding;
  const infers = inferredMask && !overrides.some(({ path }) => path[0] === inferredMask);
  // A misspelt field would leave the mask empty, which most handlers take to mean every field.
  const fromJson = json.withFields(overrides, { lenient: !infers, bodyField: rawRequest ? undefined : body });
  if (!infers && !rawRequest && masks.length === 0) return fromJson;

  function unwrap(bytes: Uint8Array, limit: number): Uint8Array {
    const decoded = encode(binary, decodeWithin(fromJson, rawRequest ? new Uint8Array() : bytes, limit));
    const field = body as DescField;
    // Encoded messages merge when they are joined, and the later wins.
    const whole = Buffer.concat([
      ...(rawRequest ? [encodeRawBody(body === "*" ? [] : [field], { contentType, data: bytes })] : []),
      decoded,
      ...masks.map(({ path, paths }) => encodeMask(path, paths)),
      ...(infers ? [encodeMask([inferredMask], inferMask(field.message as DescMessage, bytes))] : []),
    ]);
    // ts-proto's decoders keep only the last of a message that comes in parts.
    const inParts =
      masks.some(({ path }) => path.length > 1) || overrides.some(({ path }) => rawRequest && path[0] === body);
    return inParts ? toBinary(binding.method.input, fromBinary(binding.method.input, whole)) : whole;
  }

  const type: MessageType & { readonly [CARRIES]: Carriage } = {
    [CARRIES]: { type: binary, unwrap },
    encode: (message) => fromJson.encode(message),
    decode: (bytes) => decode(binary, unwrap(bytes, Infinity)),
    fromPartial: (init) => complete(binary, init),
  };
  return type;
}
