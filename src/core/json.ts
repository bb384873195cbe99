import {
  type DescMessage,
  fromBinary,
  fromJson,
  type JsonValue,
  type Registry,
  toBinary,
  toJsonString,
} from "@bufbuild/protobuf";

const utf8 = new TextDecoder("utf-8", { fatal: true });

/** Like JSON.parse, but an integer too large for a number becomes a string, as proto3 JSON allows, and loses no digit. */
export function parseExactJson(text: string): unknown {
  // First, so that the pattern below only ever meets strings that are closed.
  const value: unknown = JSON.parse(text);
  if (!/\d{16}/.test(text)) return value;
  return JSON.parse(
    text.replace(/"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g, (token) =>
      /^-?\d{16,20}$/.test(token) && !Number.isSafeInteger(Number(token)) ? `"${token}"` : token,
    ),
  );
}

/** From a message in protobuf's JSON form to the same message in its binary form. */
export function binaryFromJson(
  desc: DescMessage,
  text: Uint8Array,
  options: { readonly registry: Registry; readonly ignoreUnknownFields: boolean },
): Uint8Array {
  return toBinary(desc, fromJson(desc, parseExactJson(utf8.decode(text) || "{}") as JsonValue, options));
}

export function jsonFromBinary(desc: DescMessage, bytes: Uint8Array, registry: Registry): Uint8Array {
  return Buffer.from(toJsonString(desc, fromBinary(desc, bytes), { registry }));
}
