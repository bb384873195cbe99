import { asBuffer } from "../../core/bytes.js";
import type { MessageType } from "../../core/definition.js";
import { messageOf } from "../../core/rpc-error.js";

const ADVICE =
  "a nested message must have all of its fields, unless ts-proto generates it with outputServices=generic-definitions and outputPartialMethods=true";

function isPlain(value: unknown): value is Record<string, unknown> {
  return typeof value === "object" && value !== null && Object.getPrototypeOf(value) === Object.prototype;
}

/** For generated code that encodes only whole messages. What it decodes from no bytes supplies the outermost's defaults. */
export function withoutFromPartial(
  serialize: (message: unknown) => Uint8Array,
  deserialize: (bytes: Buffer) => unknown,
): MessageType {
  function fromPartial(init: unknown): unknown {
    const message = deserialize(Buffer.alloc(0));
    // A Date, a wrapper's value or an instance of a generated class.
    if (!isPlain(message)) return isPlain(init) && Object.keys(init).length === 0 ? message : init;
    for (const [key, value] of Object.entries(init as object))
      if (value !== undefined && value !== null) message[key] = value;
    return message;
  }
  function encode(message: unknown): Uint8Array {
    let bytes: Uint8Array;
    try {
      bytes = serialize(message);
    } catch (cause) {
      throw /undefined/.test(messageOf(cause)) ? new TypeError(`${messageOf(cause)}; ${ADVICE}`, { cause }) : cause;
    }
    // ts-proto writes a string that is missing as that word, with its length before it.
    if (asBuffer(bytes).includes("\x09undefined") && !mentionsUndefined(message))
      throw new TypeError(`a string is missing; ${ADVICE}`);
    return bytes;
  }
  return {
    encode: (message) => ({ finish: () => encode(message) }),
    decode: (bytes) => deserialize(asBuffer(bytes)),
    fromPartial,
  };
}

function mentionsUndefined(value: unknown): boolean {
  if (typeof value === "string") return value.includes("undefined");
  if (value instanceof Uint8Array) return asBuffer(value).includes("undefined");
  if (typeof value !== "object" || value === null) return false;
  return (value instanceof Map ? [...value] : Object.entries(value)).flat().some(mentionsUndefined);
}
