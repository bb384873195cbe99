import { clock } from "../../core/clock.js";
import { metadataFields, timeoutText } from "../../wire/headers.js";
import { type CommonFields, HpackEncoder, plainField, plainFields } from "../../wire/http2/hpack/encoder.js";
import type { ConnectionSettings, StreamRequest } from "../connection.js";

// Servers know this name as that of a client that cancels an upload with a reset alone.
export const USER_AGENT = "wirebeat-socket";
const MAX_COMMON_TIMEOUTS = 8;
// Room for the timeout and the encoding.
const SPARE_BYTES = 110;

/** Encodes the headers of one connection's requests. */
export class RequestEncoder extends HpackEncoder {
  readonly #scheme: string;
  readonly #authority: string;
  readonly #pathPrefix: string;
  readonly #userAgent: string;
  readonly #accepted: CommonFields;
  readonly #heads = new Map<string, CommonFields>();
  readonly #timeouts = new Map<number, CommonFields>();
  #lastTimeoutMs = 0;

  constructor(secure: boolean, authority: string, { pathPrefix, compressors, userAgent }: ConnectionSettings) {
    super();
    this.#accepted = compressors.accepted;
    this.#userAgent = userAgent ?? USER_AGENT;
    this.#scheme = secure ? "https" : "http";
    this.#authority = authority;
    this.#pathPrefix = pathPrefix;
  }

  /** The block, or the size of its fields if that is over the limit. */
  request(
    { path, metadata, expiresAt, timeout, subtype, authority }: StreamRequest,
    encoding: string | undefined,
    limit: number,
  ): string | number {
    const head = this.#head(path, subtype, authority);
    const own = metadata && metadataFields(metadata).filter(([name]) => name !== "user-agent");
    if (timeout !== undefined && expiresAt === Infinity) own?.push(["grpc-timeout", timeout]);
    const size = own ? sizeOf(head) + sizeOf(own) + SPARE_BYTES : 0;
    if (size > limit) return size;
    let block = this.begin() + this.common(head);
    if (expiresAt !== Infinity) block += this.#timeout(Math.max(Math.ceil(expiresAt - clock.now()), 1));
    if (encoding) block += plainField("grpc-encoding", encoding);
    return own ? block + plainFields(own) : block;
  }

  #head(path: string, subtype: string | undefined, authority: string | undefined): CommonFields {
    const key = subtype || authority ? `${subtype ?? ""} ${authority ?? ""} ${path}` : path;
    let head = this.#heads.get(key);
    if (head) return head;
    head = [
      [":method", "POST"],
      [":scheme", this.#scheme],
      [":path", this.#pathPrefix + path],
      [":authority", authority || this.#authority],
      ["content-type", subtype ? `application/grpc+${subtype}` : "application/grpc"],
      ["te", "trailers"],
      ["user-agent", this.#userAgent],
      ...this.#accepted,
    ];
    this.#heads.set(key, head);
    return head;
  }

  /** Most calls start at once and with the same timeout, so one that repeats goes into the table. */
  #timeout(ms: number): string {
    if (
      ms === this.#lastTimeoutMs &&
      this.#timeouts.size < MAX_COMMON_TIMEOUTS &&
      ms % 100 === 0 &&
      !this.#timeouts.has(ms)
    )
      this.#timeouts.set(ms, [["grpc-timeout", timeoutText(ms)]]);
    this.#lastTimeoutMs = ms;
    const known = this.#timeouts.get(ms);
    return known ? this.common(known) : plainField("grpc-timeout", timeoutText(ms));
  }
}

function sizeOf(fields: CommonFields): number {
  let size = 0;
  for (const [name, value] of fields) size += name.length + value.length + 32;
  return size;
}
