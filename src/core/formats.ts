import { aFunction, anObject, type Rule, rule } from "./options.js";

/**
 * Turns messages into bytes in place of protobuf. Its name is the subtype in `application/grpc+NAME`.
 *
 * It must carry every kind of value that the messages have, which may include bigint, Date, Map and bytes. What it
 * decodes passes through the contract's own codec, which refuses wrong types. `maxDecodedBytes` applies only to what it
 * has returned, so one that can make much of few bytes needs a limit of its own.
 */
export interface Serializer {
  /** Is given the whole message, with the defaults of the fields that were left out. */
  encode(message: unknown): Uint8Array;
  /** May leave fields out. */
  decode(bytes: Uint8Array): unknown;
}

/**
 * Its name is the value of `grpc-encoding`. Both functions run on the event loop. Each end lists its compressors in
 * `grpc-accept-encoding`. Messages under 256 bytes, and those that would not shrink, go uncompressed.
 */
export interface Compressor {
  compress(bytes: Uint8Array): Uint8Array;
  /**
   * Should stop and throw a RangeError once it would pass `maxBytes`. A larger result is refused in any case, but by
   * then a small message may have taken a great deal of memory.
   */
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
