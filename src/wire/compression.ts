import { constants, gunzipSync, gzipSync, inflateSync } from "node:zlib";
import { type Direction, tooLarge } from "../core/exchange.js";
import { messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";

/** For `grpc-accept-encoding`. */
export const ACCEPTED_ENCODINGS = "identity,deflate,gzip";

// Smaller messages gain less than gzip's own header costs.
const MIN_COMPRESSED_BYTES = 256;

export function canDecompress(encoding: string): boolean {
  return encoding === "identity" || encoding === "gzip" || encoding === "deflate";
}

/** Returns the message itself if that is smaller. It runs on the event loop, so it is tuned for speed. */
export function compress(message: Uint8Array): Uint8Array {
  if (message.length < MIN_COMPRESSED_BYTES) return message;
  const packed = gzipSync(message, { level: constants.Z_BEST_SPEED });
  return packed.length < message.length ? packed : message;
}

export function decompress(
  bytes: Uint8Array,
  encoding: string,
  maxOutputLength: number,
  direction: Direction,
): Uint8Array | RpcError {
  try {
    if (!canDecompress(encoding)) throw new Error(`the encoding ${encoding.slice(0, 40)} is not supported`);
    return (encoding === "gzip" ? gunzipSync : inflateSync)(bytes, { maxOutputLength });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return tooLarge(maxOutputLength, direction);
    return new RpcError(Status.INTERNAL, `a ${direction} message could not be decompressed: ${messageOf(error)}`);
  }
}
