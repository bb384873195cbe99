// The commands hold messages as bytes, and know them only by their descriptors.

import type { DescMessage, Registry } from "@bufbuild/protobuf";
import { encode } from "../contract/codec/codec.js";
import { defaultDecodedBytes } from "../contract/codec/weight/limit.js";
import { decodeWithin } from "../contract/codec/weight/weigh.js";
import { messageTypeOf } from "../contract/described.js";
import { jsonFormOf } from "../contract/json/form.js";
import { asBuffer } from "../core/bytes.js";

/** It refuses unknown fields. */
export function binaryFromJson(desc: DescMessage, text: string, registry: Registry): Uint8Array {
  const type = messageTypeOf(desc);
  return encode(type, jsonFormOf(type, desc, () => registry).strict.decode(Buffer.from(text)));
}

export function jsonFromBinary(desc: DescMessage, bytes: Uint8Array, registry: Registry, emitDefaults = false): string {
  const type = messageTypeOf(desc);
  const message = decodeWithin(type, bytes, defaultDecodedBytes(bytes.length));
  return asBuffer(encode(jsonFormOf(type, desc, () => registry, { emitDefaults }).strict, message)).toString();
}

/** Lays out JSON that has no white space, and leaves each value as it is written. */
export function indented(json: string): string {
  let depth = 0;
  const line = (): string => `\n${"  ".repeat(depth)}`;
  let inString = false;
  return json.replace(/\\.|\{\}|\[\]|["{}[\],:]/g, (token) => {
    if (token === '"') inString = !inString;
    if (inString || token === '"' || token.length > 1) return token;
    if (token === ":") return ": ";
    const closes = token === "}" || token === "]";
    if (token !== ",") depth += closes ? -1 : 1;
    return closes ? line() + token : token + line();
  });
}
