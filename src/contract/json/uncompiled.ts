// JSON for another tool's type, in a process that forbids code generation. It is slower and less strict than the
// compiled codec, and serves no REST route.

import {
  type DescMessage,
  fromBinary,
  fromJson,
  type JsonValue,
  type Registry,
  toBinary,
  toJsonString,
} from "@bufbuild/protobuf";
import type { MessageType } from "../../core/definition.js";
import { messageOf } from "../../core/rpc-error.js";
import { complete, decode, encode } from "../codec/codec.js";
import { weighJsonText } from "../codec/weight/json.js";
import { checkWeight } from "../codec/weight/limit.js";
import { CARRIES, type Carriage } from "../codec/weight/weigh.js";
import { JsonFault } from "./fault.js";

// protobuf-es's messages are taken to weigh this many times what JSON.parse makes.
const WEIGHT_FACTOR = 8;
const FREE_FORM = /^google\.protobuf\.(Struct|Value|ListValue)$/;
const utf8 = new TextDecoder("utf-8", { fatal: true });

export function uncompiledJson(
  type: MessageType,
  desc: DescMessage,
  registry: () => Registry,
  ignoreUnknownFields: boolean,
): MessageType & { readonly [CARRIES]: Carriage } {
  function unwrap(bytes: Uint8Array, limit: number): Uint8Array {
    checkWeight(weighJsonText(bytes, limit) * WEIGHT_FACTOR, limit);
    try {
      const json = parseExactly(utf8.decode(bytes) || "{}", desc, registry());
      return toBinary(desc, fromJson(desc, json as JsonValue, { registry: registry(), ignoreUnknownFields }));
    } catch (cause) {
      throw new JsonFault(messageOf(cause), { cause });
    }
  }
  const write = (init: unknown): Uint8Array =>
    Buffer.from(toJsonString(desc, fromBinary(desc, encode(type, init)), { registry: registry() }));
  return {
    [CARRIES]: { type, unwrap },
    encodesPartials: true,
    encode: (init) => ({ finish: () => write(init) }),
    decode: (bytes) => decode(type, unwrap(bytes, Infinity)),
    fromPartial: (init) => complete(type, init),
  };
}

/** An integer too large for a number becomes a string, as protobuf's JSON allows, and loses no digit. */
function parseExactly(text: string, desc: DescMessage, registry: Registry): unknown {
  // First, so that the pattern below only ever meets strings that are closed.
  const plain: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  const quoted = text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
    /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
  );
  return keepFreeForm(JSON.parse(quoted), plain, desc, registry);
}

/** In a Struct or a Value a string is not another way to write a number, so there the plain reading stands. */
function keepFreeForm(exact: unknown, plain: unknown, desc: DescMessage | undefined, registry: Registry): unknown {
  if (desc && FREE_FORM.test(desc.typeName)) return plain;
  if (!desc || typeof exact !== "object" || exact === null) return exact;
  const [object, twin] = [exact, plain] as [Record<string, unknown>, Record<string, Record<string, unknown>>];
  if (desc.typeName === "google.protobuf.Any") {
    const held = registry.getMessage(String(object["@type"]).replace(/^.*\//, ""));
    if (!held?.typeName.startsWith("google.protobuf.") || !("value" in object))
      return keepFreeForm(exact, plain, held === desc ? undefined : held, registry);
    return { ...object, value: keepFreeForm(object.value, twin.value, held, registry) };
  }
  for (const { name, jsonName, message, fieldKind } of desc.fields) {
    const key = Object.hasOwn(object, jsonName) ? jsonName : name;
    const value = Object.hasOwn(object, key) ? object[key] : undefined;
    if (!message || value === undefined) continue;
    if (fieldKind === "message") object[key] = keepFreeForm(value, twin[key], message, registry);
    else if (typeof value === "object")
      for (const [at, item] of Object.entries(value ?? {}))
        Reflect.set(value as object, at, keepFreeForm(item, twin[key]?.[at], message, registry));
  }
  return object;
}
