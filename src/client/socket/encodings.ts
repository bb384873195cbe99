import { Status } from "../../core/status.js";
import { agreedEncoding } from "../../wire/compression.js";

/**
 * What a response says of its request's encoding. Only UNIMPLEMENTED with no headers before it can be a refusal.
 * - "refused": the server's list leaves the encoding out, and gRPC requires it to list one that it has read.
 * - "doubtful": it may be a refusal, or a handler's own answer. grpc-go and grpc-js send no list with a refusal, and
 *   a list that contradicts what the connection has shown may have been passed on from a server further down.
 */
export type EncodingVerdict = "refused" | "doubtful" | undefined;

/** What one connection has learned of the encodings that its server reads. */
export class ServerEncodings {
  /** The latest `grpc-accept-encoding`. */
  #list: string | undefined;
  /** For a server that sends no list: whether an encoding has been seen to work, or has met with doubt. */
  readonly #tried = new Map<string, boolean>();

  choose(wanted: string): string | undefined {
    if (this.#list !== undefined) return agreedEncoding(wanted, this.#list);
    return this.#tried.get(wanted) === false ? undefined : wanted;
  }

  /** Learns from a response's first headers. `code` is there if they are also its last. */
  hear(encoding: string | undefined, list: string | undefined, code: Status | undefined): EncodingVerdict {
    const before = this.#list;
    if (list) this.#list = list;
    if (encoding === undefined) return undefined;
    if (code !== Status.UNIMPLEMENTED) {
      // Any other failure may be a proxy's, which has not looked at the encoding.
      if (code === undefined && !list) this.#tried.set(encoding, true);
      return undefined;
    }
    const worked = this.#tried.get(encoding) === true || names(before, encoding);
    if (list) return names(list, encoding) ? undefined : worked ? "doubtful" : "refused";
    if (worked) return undefined;
    this.#tried.set(encoding, false);
    return "doubtful";
  }
}

function names(list: string | undefined, encoding: string): boolean {
  return list !== undefined && agreedEncoding(encoding, list) === encoding;
}
