import {
  type DescMessage,
  fromBinary,
  fromJson,
  type JsonValue,
  type Registry,
  toBinary,
  toJsonString,
} from "@bufbuild/protobuf";
import { FREE_FORM, weighJsonMessage, weighJsonText } from "./weight/json.js";
import { checkWeight } from "./weight/limit.js";

const utf8 = new TextDecoder("utf-8", { fatal: true });

/** The message that some JSON stands for. */
export interface JsonShape {
  readonly desc: DescMessage;
  readonly registry: Registry;
}

/** Like JSON.parse, but an integer too large for a number becomes a string, as proto3 JSON allows, and loses no digit. */
export function parseExactJson(text: string, shape?: JsonShape): unknown {
  // First, so that the pattern below only ever meets strings that are closed.
  const plain: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return plain;
  const exact: unknown = JSON.parse(
    text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
      /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
    ),
  );
  return shape ? keepFreeForm(exact, plain, shape.desc, shape.registry) : exact;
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

/** From a message in protobuf's JSON form to the same message in its binary form. Throws TooHeavy past `limit`. */
export function binaryFromJson(
  desc: DescMessage,
  text: Uint8Array,
  options: { readonly registry: Registry; readonly ignoreUnknownFields: boolean },
  limit: number,
): Uint8Array {
  const { registry } = options;
  const parsed = checkWeight(weighJsonText(text, limit), limit);
  const json = parseExactJson(utf8.decode(text) || "{}", { desc, registry });
  checkWeight(parsed + weighJsonMessage(json, desc, registry, limit - parsed), limit);
  return toBinary(desc, fromJson(desc, json as JsonValue, options));
}

export function jsonFromBinary(desc: DescMessage, bytes: Uint8Array, registry: Registry): Uint8Array {
  return Buffer.from(toJsonString(desc, fromBinary(desc, bytes), { registry }));
}
