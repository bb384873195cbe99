import {
  type DescField,
  type DescMessage,
  fromBinary,
  type JsonValue,
  type Registry,
  toJson,
} from "@bufbuild/protobuf";
import type { MessageType } from "../../core/definition.js";
import { messageOf } from "../../core/rpc-error.js";
import { complete, decode, encode } from "../codec/codec.js";
import { binaryFromJson, jsonFromBinary, parseExactJson } from "../codec/json.js";
import { TooHeavy } from "../codec/weight/limit.js";
import { CARRIES, type Carriage } from "../codec/weight/weigh.js";
import { JsonFault } from "./fault.js";

/** A value for one field, from outside the body. Each field of the path but the last holds one message. */
export interface Override {
  readonly path: readonly DescField[];
  /** The field's whole value, so a list for a repeated field. A number may be given as text, and a bool may not. */
  readonly json: JsonValue;
}

export interface BodyOptions {
  readonly lenient: boolean;
  /** The bytes are the JSON of this top-level field, or of the whole message for "*". Without it they are ignored. */
  readonly bodyField: DescField | "*" | undefined;
}

/**
 * A message type in protobuf's JSON form. Its types have the values of the type that it was made from. Weighing or
 * decoding throws JsonFault for what the sender got wrong, and TooHeavy past the limit. No bytes stand for `{}`.
 */
export interface JsonForm {
  /** Refuses unknown fields. */
  readonly strict: MessageType;
  /** Ignores unknown fields. */
  readonly lenient: MessageType;
  /** For one request. The overrides apply in order and win over the body. A second member of a oneof is a fault. */
  withFields(overrides: readonly Override[], options: BodyOptions): MessageType;
  /** Encodes only the value of that top-level field, or its default if it is not set. */
  fieldOf(field: DescField): MessageType;
}

type JsonObject = Record<string, JsonValue>;

function makeForm(type: MessageType, desc: DescMessage, registry: () => Registry): JsonForm {
  function typeOf(lenient: boolean, prepare = (bytes: Uint8Array) => bytes): MessageType & { [CARRIES]: Carriage } {
    function unwrap(bytes: Uint8Array, limit: number): Uint8Array {
      try {
        return binaryFromJson(desc, prepare(bytes), { registry: registry(), ignoreUnknownFields: lenient }, limit);
      } catch (cause) {
        throw TooHeavy.is(cause) ? cause : new JsonFault(messageOf(cause), { cause });
      }
    }
    return {
      [CARRIES]: { type, unwrap },
      encodesPartials: true,
      encode: (init) => ({ finish: () => jsonFromBinary(desc, encode(type, init), registry()) }),
      decode: (bytes) => decode(type, unwrap(bytes, Infinity)),
      fromPartial: (init) => complete(type, init),
    };
  }
  const [strict, lenient] = [typeOf(false), typeOf(true)];
  return {
    strict,
    lenient,
    withFields: (overrides, { lenient, bodyField }) =>
      typeOf(lenient, (bytes) => {
        const body = bodyField && bytes.length > 0 ? parseExactJson(Buffer.from(bytes).toString()) : undefined;
        const top = (
          body === undefined ? {} : typeof bodyField === "object" ? { [bodyField.name]: body } : body
        ) as JsonObject;
        for (const { path, json } of overrides) {
          let object = top;
          for (const [index, { name, jsonName }] of path.entries()) {
            const next = index === path.length - 1 ? json : (object[name] ?? object[jsonName] ?? {});
            delete object[jsonName];
            object[name] = next;
            object = next as JsonObject;
          }
        }
        return Buffer.from(JSON.stringify(top));
      }),
    fieldOf: (field) => ({
      ...strict,
      encode(init) {
        const message = fromBinary(desc, encode(type, init));
        const read = (alwaysEmitImplicit: boolean): JsonValue | undefined =>
          (toJson(desc, message, { registry: registry(), alwaysEmitImplicit }) as JsonObject)[field.jsonName];
        return { finish: () => Buffer.from(JSON.stringify(read(false) ?? read(true) ?? {})) };
      },
    }),
  };
}

const forms = new WeakMap<MessageType, WeakMap<DescMessage, JsonForm>>();

/** `registry` names what an Any may hold, and the extensions. */
export function jsonFormOf(type: MessageType, desc: DescMessage, registry: () => Registry): JsonForm {
  const ofType = forms.get(type) ?? new WeakMap<DescMessage, JsonForm>();
  const form = ofType.get(desc) ?? makeForm(type, desc, registry);
  forms.set(type, ofType.set(desc, form));
  return form;
}
