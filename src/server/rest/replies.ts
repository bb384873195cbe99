import type { Registry } from "@bufbuild/protobuf";
import { clock, type Timer } from "../../core/clock.js";
import type { Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import { metadataFields } from "../../wire/headers.js";
import { toHttp } from "../../wire/http-status.js";
import { type Fields, type HttpStream, NO_FIELDS } from "../http/stream.js";
import type { Reply } from "../web/exchange.js";
import type { ResponseCompression } from "../web/response-compression.js";
import { type Content, type Format, JSON_HEADERS, type StreamFormat } from "./formats.js";
import { statusJson } from "./status-json.js";

/** The types that an error's details may have. */
type Types = { readonly registry: Registry };

const FILLER_MS = 15_000;

/**
 * A handler's header takes the place of ours. Metadata cannot hold a content type or anything that frames a body, and
 * says how one is encoded only if that is `raw`, and so the handler's own bytes.
 */
function withMetadata(own: Fields, raw: boolean, header: Metadata | undefined, trailer?: Metadata): Fields {
  if (!header && !trailer) return own;
  const given = metadataFields(header).filter(([name]) => raw || name !== "content-encoding");
  return [
    ...own.filter(([name]) => name === "vary" || !given.some(([taken]) => taken === name)),
    ...given,
    ...metadataFields(trailer).map(([name, value]) => [`trailer-${name}`, value] as const),
  ];
}

export function respondFailure(stream: HttpStream, failure: WireStatus, types: Types, header?: Metadata): void {
  const { status, headers } = toHttp(failure);
  const own = withMetadata([...Object.entries(headers), ...JSON_HEADERS], false, header, failure.trailer);
  stream.respond(status, own, Buffer.from(statusJson(failure, types)));
}

/** The status decides the response's head, so nothing is sent before it. */
export class UnaryReply implements Reply {
  readonly #stream: HttpStream;
  readonly #format: Format;
  readonly #types: Types;
  readonly #compression: ResponseCompression | undefined;
  #header: Metadata | undefined;
  #content: Content | undefined;

  constructor(stream: HttpStream, format: Format, types: Types, compression?: ResponseCompression) {
    this.#compression = compression;
    this.#stream = stream;
    this.#format = format;
    this.#types = types;
  }

  begin(header: Metadata | undefined): void {
    this.#header = header;
  }

  write(message: Uint8Array): boolean {
    const content = this.#format(message);
    // A handler may have encoded a raw body itself.
    const encoded = content.raw && this.#header?.has("content-encoding");
    const packed = encoded ? undefined : this.#compression?.compressBody(this.#stream, content.bytes);
    this.#content = packed
      ? { raw: content.raw, headers: [...content.headers, ...packed.headers], bytes: packed.bytes }
      : content;
    return true;
  }

  finish(status: WireStatus): void {
    if (status.code === Status.OK) {
      const { headers, bytes, raw } = this.#content as Content;
      this.#stream.respond(200, withMetadata(headers, raw, this.#header, status.trailer), bytes);
    } else {
      respondFailure(this.#stream, status, this.#types, this.#header);
    }
    this.#content = undefined;
  }
}

/** Until its first message, or the turn after its handler sends headers, a stream can still fail with an HTTP status. */
export class StreamReply implements Reply {
  readonly #stream: HttpStream;
  readonly #format: StreamFormat;
  readonly #types: Types;
  #header: Metadata | undefined;
  #state: "unanswered" | "open" | "over" = "unanswered";
  #filling: Timer | undefined;

  constructor(stream: HttpStream, format: StreamFormat, types: Types) {
    this.#stream = stream;
    this.#format = format;
    this.#types = types;
  }

  begin(header: Metadata | undefined): void {
    const { headers } = this.#format;
    this.#header = header;
    if (headers) clock.setImmediate(() => this.#open(headers, false));
  }

  write(message: Uint8Array): boolean {
    const { headers, bytes, raw } = this.#format.frame(message);
    this.#open(headers, raw);
    return this.#state === "over" || bytes.length === 0 || this.#stream.write(bytes);
  }

  finish(status: WireStatus): void {
    const state = this.#state;
    this.#state = "over";
    clock.clear(this.#filling);
    if (state === "over") return;
    if (state === "unanswered" && status.code !== Status.OK) {
      respondFailure(this.#stream, status, this.#types, this.#header);
      return;
    }
    const ending = this.#format.ending(status.code, statusJson(status, this.#types));
    const headers = this.#format.headers ?? NO_FIELDS;
    if (ending === undefined) this.#stream.abort();
    else if (state === "open") this.#stream.end(Buffer.from(ending));
    else this.#stream.respond(200, withMetadata(headers, false, this.#header, status.trailer), Buffer.from(ending));
  }

  #open(own: Fields, raw: boolean): void {
    if (this.#state !== "unanswered") return;
    const stream = this.#stream;
    const { filler } = this.#format;
    const headers = withMetadata(own, raw, this.#header);
    // A HEAD has all that it asked for, and the end of its response cancels the call.
    this.#state = stream.method === "HEAD" ? "over" : "open";
    stream.begin(200, headers);
    if (this.#state === "over") stream.end();
    else if (filler) this.#filling = clock.setInterval(() => stream.write(filler), FILLER_MS).unref();
  }
}
