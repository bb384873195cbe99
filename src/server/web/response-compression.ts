import type { Compressors } from "../../wire/compression.js";
import type { Fields, HttpStream } from "../http/stream.js";
import type { Route } from "../incoming-call.js";

/** Shorter JSON fits in a few packets as it is, and gains too little to be worth the time unasked. */
const MIN_UNASKED_BYTES = 4096;

/** The headers in which a protocol names the encoding of messages, and those that their receiver takes. */
export interface EncodingHeaders {
  readonly encodingHeader: string;
  readonly acceptHeader: string;
}

export const WHOLE_BODY: EncodingHeaders = { encodingHeader: "content-encoding", acceptHeader: "accept-encoding" };

const VARIES: Fields = [["vary", "accept-encoding"]];

/** What a method's options ask for. Unless they say "none", long JSON is compressed unasked, as browsers expect. */
export function compressionOf(route: Route, json: boolean, compressors: Compressors): ResponseCompression | undefined {
  const wanted = route.compression !== undefined || (json && !route.uncompressed);
  return wanted ? new ResponseCompression(route.compression, compressors) : undefined;
}

/** How one method's responses are compressed, for callers that accept it. */
export class ResponseCompression {
  readonly #encoding: string;
  readonly #minBytes: number;
  readonly #compressors: Compressors;

  /** Without an encoding that was asked for, it gives long messages gzip. */
  constructor(asked: string | undefined, compressors: Compressors) {
    this.#encoding = asked ?? "gzip";
    this.#minBytes = asked === undefined ? MIN_UNASKED_BYTES : 0;
    this.#compressors = compressors;
  }

  /** Ours or else gzip, if the caller takes it. One that lists none takes the encoding that it sent. */
  agree(stream: HttpStream, { acceptHeader, encodingHeader }: EncodingHeaders): string | undefined {
    const listed = stream.header(acceptHeader) ?? stream.header(encodingHeader);
    if (listed === undefined) return undefined;
    const accepted = listed
      .split(",")
      .filter((entry) => !/;\s*q=0(\.0*)?\s*$/i.test(entry))
      .map((entry) => entry.replace(/;.*/, "").trim().toLowerCase());
    return [this.#encoding, "gzip"].find((name) => accepted.includes(name));
  }

  /** Returns the message itself where that is better. Throws if a user's compressor does. */
  compress(message: Uint8Array, encoding: string): Uint8Array {
    return message.length < this.#minBytes ? message : this.#compressors.compress(message, encoding);
  }

  /** For a response that is one message, with the headers that it then needs. Undefined if the body is too short. */
  compressBody(stream: HttpStream, body: Uint8Array): { headers: Fields; bytes: Uint8Array } | undefined {
    if (body.length < this.#minBytes) return undefined;
    const encoding = this.agree(stream, WHOLE_BODY);
    const bytes = encoding ? this.compress(body, encoding) : body;
    return { headers: encoding && bytes !== body ? [...VARIES, ["content-encoding", encoding]] : VARIES, bytes };
  }
}
