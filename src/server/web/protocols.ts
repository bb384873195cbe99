import { headerText, type Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import { fromWireStatus, type WireStatus } from "../../core/wire-status.js";
import { metadataFields, statusFields } from "../../wire/headers.js";
import { toHttp } from "../../wire/http-status.js";
import { messagePrefix } from "../../wire/messages.js";
import type { Fields, HttpStream } from "../http/stream.js";
import type { Reply } from "./exchange.js";
import { type EncodingHeaders, type ResponseCompression, WHOLE_BODY } from "./response-compression.js";

/** What a request's content type says about it. */
export interface Protocol extends EncodingHeaders {
  /** The response's content type. */
  readonly headers: Fields;
  readonly json: boolean;
  readonly base64: boolean;
  /** Where messages have gRPC's prefix, how the status follows them. Without it, there is exactly one each way. */
  readonly ending: { readonly flag: number; text(status: WireStatus): string } | undefined;
}

type Family = Pick<Protocol, "encodingHeader" | "acceptHeader" | "ending">;

const CONNECT_UNARY: Family = { ...WHOLE_BODY, ending: undefined };
const CONNECT_STREAM: Family = {
  encodingHeader: "connect-content-encoding",
  acceptHeader: "connect-accept-encoding",
  ending: { flag: 0x02, text: connectEndOfStream },
};
const GRPC_WEB: Family = {
  encodingHeader: "grpc-encoding",
  acceptHeader: "grpc-accept-encoding",
  ending: { flag: 0x80, text: grpcWebTrailers },
};

export const JSON_TYPE: Fields = [["content-type", "application/json"]];

/** By content type. */
const PROTOCOLS = new Map<string, Protocol>();

function define(type: string, family: Family, base64 = false): void {
  PROTOCOLS.set(type, { ...family, headers: [["content-type", type]], json: type.endsWith("json"), base64 });
}

for (const codec of ["proto", "json"]) {
  define(`application/${codec}`, CONNECT_UNARY);
  define(`application/connect+${codec}`, CONNECT_STREAM);
}
for (const suffix of ["", "+", "+proto", "+json"]) {
  define(`application/grpc-web${suffix}`, GRPC_WEB);
  define(`application/grpc-web-text${suffix}`, GRPC_WEB, true);
}

/** Of a header that came twice, the first counts. */
export function protocolOf(header = ""): Protocol | undefined {
  return PROTOCOLS.get(header) ?? PROTOCOLS.get((header.split(/[;,]/, 1)[0] as string).trim().toLowerCase());
}

export function replyTo(stream: HttpStream, protocol: Protocol, compression?: ResponseCompression): Reply {
  return protocol.ending
    ? envelopedReply(stream, protocol, protocol.ending, compression)
    : new ConnectUnaryReply(stream, protocol.headers, compression);
}

/** HTTP/1.1 clients cannot read trailers, so both protocols send the status as a last, flagged message. */
function envelopedReply(
  stream: HttpStream,
  protocol: Protocol,
  ending: NonNullable<Protocol["ending"]>,
  compression: ResponseCompression | undefined,
): Reply {
  const encoding = compression?.agree(stream, protocol);
  const envelope = (flags: number, bytes: Uint8Array): Buffer => {
    const whole = Buffer.concat([messagePrefix(flags, bytes.length), bytes]);
    return protocol.base64 ? Buffer.from(whole.toString("base64"), "latin1") : whole;
  };
  return {
    begin(header) {
      const own: Fields = encoding ? [...protocol.headers, [protocol.encodingHeader, encoding]] : protocol.headers;
      stream.begin(200, header ? [...own, ...bodyNeutral(header)] : own);
    },
    write(message) {
      const bytes = compression && encoding ? compression.compress(message, encoding) : message;
      return stream.write(envelope(bytes === message ? 0 : 1, bytes));
    },
    finish(status) {
      const last = envelope(ending.flag, Buffer.from(ending.text(status)));
      if (stream.answered) stream.end(last);
      else stream.respond(200, protocol.headers, last);
    },
  };
}

/** A handler that passes on another call's headers must not say how this body is encoded. */
function bodyNeutral(header: Metadata | undefined): Fields {
  return metadataFields(header).filter(([name]) => !name.endsWith("content-encoding"));
}

function grpcWebTrailers(status: WireStatus): string {
  return statusFields(status)
    .map(([name, value]) => `${name}:${value}\r\n`)
    .join("");
}

function connectEndOfStream(status: WireStatus): string {
  const metadata: Record<string, string[]> = Object.create(null);
  for (const [name, value] of metadataFields(status.trailer)) metadata[name] = [...(metadata[name] ?? []), value];
  return JSON.stringify({ error: status.code === Status.OK ? undefined : connectError(status), metadata });
}

/** The status decides the response's head, so nothing is sent before it. */
export class ConnectUnaryReply implements Reply {
  readonly #stream: HttpStream;
  readonly #compression: ResponseCompression | undefined;
  /** For a success. */
  #own: Fields;
  #header: Metadata | undefined;
  #body: Uint8Array | undefined;

  constructor(stream: HttpStream, type: Fields, compression?: ResponseCompression) {
    this.#stream = stream;
    this.#own = type;
    this.#compression = compression;
  }

  begin(header: Metadata | undefined): void {
    this.#header = header;
  }

  write(message: Uint8Array): boolean {
    const packed = this.#compression?.compressBody(this.#stream, message);
    this.#body = packed?.bytes ?? message;
    if (packed) this.#own = [...this.#own, ...packed.headers];
    return true;
  }

  finish(outcome: WireStatus): void {
    if (outcome.code === Status.OK) {
      this.#stream.respond(200, this.#withMetadata(this.#own, outcome), this.#body);
    } else {
      const { status, headers } = toHttp(outcome);
      const own = this.#withMetadata([...Object.entries(headers), ...JSON_TYPE], outcome);
      this.#stream.respond(status, own, Buffer.from(JSON.stringify(connectError(outcome))));
    }
    this.#body = undefined;
  }

  #withMetadata(headers: Fields, { trailer }: WireStatus): Fields {
    if (!this.#header && !trailer) return headers;
    return [
      ...bodyNeutral(this.#header).filter(([name]) => name === "vary" || !headers.some(([taken]) => taken === name)),
      ...metadataFields(trailer).map(([name, value]) => [`trailer-${name}`, value] as const),
      ...headers,
    ];
  }
}

function connectError(status: WireStatus): object {
  const details = fromWireStatus(status).details.map(({ type, value }) => ({ type, value: headerText(value) }));
  const code = status.code === Status.CANCELLED ? "canceled" : Status[status.code]?.toLowerCase();
  return { code, message: status.message, ...(details.length > 0 && { details }) };
}
