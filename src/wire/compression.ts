import zlib from "node:zlib";
import { type Direction, tooLarge } from "../core/call-errors.js";
import type { Compressor, Formats } from "../core/formats.js";
import { messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { bytesFrom, fieldOf } from "../core/user-code.js";

// Smaller messages gain less than a format's own header costs.
const MIN_COMPRESSED_BYTES = 256;

type Zlib = (bytes: Uint8Array, options?: object) => Uint8Array;

/** They run on the event loop, so they are tuned for speed. */
function fromZlib(pack: Zlib, unpack: Zlib): Compressor {
  return {
    compress: (bytes) => pack(bytes, { level: zlib.constants.Z_BEST_SPEED }),
    decompress: (bytes, maxOutputLength) => unpack(bytes, { maxOutputLength }),
  };
}

// Node has these from version 22.15.
const { zstdCompressSync, zstdDecompressSync } = zlib as { zstdCompressSync?: Zlib; zstdDecompressSync?: Zlib };

const BUILT_IN: Readonly<Record<string, Compressor>> = {
  deflate: fromZlib(zlib.deflateSync, zlib.inflateSync),
  gzip: fromZlib(zlib.gzipSync, zlib.gunzipSync),
  ...(zstdCompressSync && zstdDecompressSync && { zstd: fromZlib(zstdCompressSync, zstdDecompressSync) }),
};

/** Of two encodings, the one that a peer's `grpc-accept-encoding` lists: the wanted one, or else gzip. */
export function agreedEncoding(wanted: string, accepted: string): string | undefined {
  const names = accepted.split(",").map((name) => name.trim());
  return [wanted, "gzip"].find((name) => names.includes(name));
}

/** The encodings that one server or channel knows. */
export class Compressors {
  /** The header that announces them. */
  readonly accepted: readonly (readonly [string, string])[];
  readonly #all: ReadonlyMap<string, Compressor>;

  constructor(own: Formats["compressors"] = {}) {
    this.#all = new Map(Object.entries({ ...BUILT_IN, ...own }));
    this.accepted = [["grpc-accept-encoding", ["identity", ...this.#all.keys()].join(",")]];
  }

  has(encoding: string): boolean {
    return encoding === "identity" || this.#all.has(encoding);
  }

  /** For a `compression` option. Returns the encoding, if it asks for one. */
  named(option: string | undefined, place: string): string | undefined {
    if (option === undefined || option === "none" || option === "identity") return undefined;
    if (this.has(option)) return option;
    const fix = option === "zstd" ? "zstd needs Node 22.15 or later" : "register it in the option compressors";
    const known = ["none", ...this.#all.keys()].map((name) => `"${name}"`).join(" or ");
    throw new TypeError(`${place} must be ${known}, not "${option}"; ${fix}`);
  }

  /** Returns the message itself if that is smaller. */
  compress(message: Uint8Array, encoding: string): Uint8Array {
    if (message.length < MIN_COMPRESSED_BYTES) return message;
    const packed = bytesFrom((this.#all.get(encoding) as Compressor).compress(message), "a compressor");
    return packed.length < message.length ? this.#owned(packed, encoding) : message;
  }

  decompress(bytes: Uint8Array, encoding: string, maxBytes: number, direction: Direction): Uint8Array | RpcError {
    try {
      const compressor = this.#all.get(encoding);
      if (!compressor) throw new Error(`the encoding ${encoding.slice(0, 40)} is not supported`);
      const message = bytesFrom(compressor.decompress(bytes, maxBytes), "a compressor");
      return message.length > maxBytes ? tooLarge(maxBytes, direction) : this.#owned(message, encoding);
    } catch (error) {
      if (fieldOf(error, "name") === "RangeError") return tooLarge(maxBytes, direction);
      return new RpcError(Status.INTERNAL, `a ${direction} message could not be decompressed: ${messageOf(error)}`);
    }
  }

  /** A user's compressor may write its next result to the same buffer. */
  #owned(bytes: Uint8Array, encoding: string): Uint8Array {
    return this.#all.get(encoding) === BUILT_IN[encoding] ? bytes : Buffer.from(bytes);
  }
}
