import { aFunction, anObject, type Rule, rule } from "./options.js";

/** Turns messages into bytes in place of protobuf. Its name is the subtype in `application/grpc+NAME`. */
export interface Serializer {
  /** Is given the whole message, with the defaults of the fields that were left out. */
  encode(message: unknown): Uint8Array;
  /** May leave fields out. */
  decode(bytes: Uint8Array): unknown;
}

/** Its name is the value of `grpc-encoding`. Both functions run on the event loop. */
export interface Compressor {
  compress(bytes: Uint8Array): Uint8Array;
  /** Should stop and throw a RangeError once it would pass `maxBytes`. A larger result is refused in any case. */
  decompress(bytes: Uint8Array, maxBytes: number): Uint8Array;
}

/** The same options on a server and on a channel. */
export interface Formats {
  /** By name, besides "proto" and "json". */
  serializers?: Readonly<Record<string, Serializer>> | undefined;
  /** By name, besides "gzip", "deflate" and, where Node has it, "zstd". */
  compressors?: Readonly<Record<string, Compressor>> | undefined;
}

export const aFormatName: Rule = rule(
  "a name of lower-case letters, digits, dots and dashes",
  (name) => typeof name === "string" && /^[a-z\d][a-z\d._-]{0,31}$/.test(name),
);

function tableOf(functions: readonly string[], reserved: readonly string[]): Rule {
  return (table, place) => {
    anObject(table, place);
    for (const [name, entry] of Object.entries(table as object)) {
      aFormatName(name, `each key of ${place}`);
      if (reserved.includes(name)) throw new TypeError(`${place} cannot have the name "${name}"`);
      for (const key of functions) aFunction(entry?.[key], `${place}.${name}.${key}`);
    }
  };
}

export const formatRules: { readonly serializers: Rule; readonly compressors: Rule } = {
  serializers: tableOf(["encode", "decode"], ["proto", "protobuf"]),
  compressors: tableOf(["compress", "decompress"], ["identity", "none"]),
};
