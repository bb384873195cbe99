import { asBuffer } from "../../core/bytes.js";
import type { MessageType } from "../../core/definition.js";
import { messageOf } from "../../core/rpc-error.js";

const ADVICE =
  "a nested message must have all of its fields, unless ts-proto generates it with outputServices=generic-definitions and outputPartialMethods=true";

// What ts-proto writes for a missing string, with its length, and the ends of the NaN for a missing float and double.
const MISSING_MARKS = ["\x09undefined", "\0\0\xc0\x7f", "\0\0\xf8\x7f"].map((text) => Buffer.from(text, "latin1"));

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
    const written = asBuffer(bytes);
    const suspect = isPlain(message) && MISSING_MARKS.some((mark) => written.includes(mark));
    const missing = suspect && findMadeUp(message, deserialize(Buffer.from(written)));
    if (missing) throw new TypeError(`${missing.slice(1)} is missing; ${ADVICE}`);
    return bytes;
  }
  return {
    encode: (message) => ({ finish: () => encode(message) }),
    decode: (bytes) => deserialize(asBuffer(bytes)),
    fromPartial,
  };
}

/** The path of a value that was written although it was not given. */
function findMadeUp(given: unknown, written: unknown): string | undefined {
  if (given === undefined) return written === "undefined" || Number.isNaN(written) ? "" : undefined;
  if (Object(given) !== given || Object(written) !== written || ArrayBuffer.isView(written)) return undefined;
  for (const [key, value] of written instanceof Map ? written : Object.entries(written as object)) {
    const path = findMadeUp(given instanceof Map ? given.get(key) : Reflect.get(given as object, key), value);
    if (path !== undefined) return `.${key}${path}`;
  }
  return undefined;
}
