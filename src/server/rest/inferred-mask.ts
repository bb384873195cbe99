import type { DescMessage } from "@bufbuild/protobuf";
import { fieldNamed, innerMessage } from "../../contract/rest/fields.js";

/**
 * The fields that a body sets, sorted. It goes into messages, and stops at maps, lists and protobuf's own types. The
 * body must have been decoded already, which bounds its depth and its weight.
 */
export function inferMask(message: DescMessage, body: Uint8Array): string[] {
  return body.length === 0 ? [] : pathsIn(message, JSON.parse(new TextDecoder().decode(body))).sort();
}

function pathsIn(message: DescMessage, json: unknown): string[] {
  return Object.entries(json ?? {}).flatMap(([key, value]) => {
    const field = fieldNamed(message, key);
    if (!field) return [];
    const inner = innerMessage(field);
    const deeper = inner ? pathsIn(inner, value) : [];
    return deeper.length > 0 ? deeper.map((path) => `${field.name}.${path}`) : field.name;
  });
}
