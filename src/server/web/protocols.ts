import { headerText, type Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import { fromWireStatus, type WireStatus } from "../../core/wire-status.js";
import { metadataFields, statusFields } from "../../wire/headers.js";
import { toHttp } from "../../wire/http-status.js";
import { messagePrefix } from "../../wire/messages.js";
import type { Fields, HttpStream } from "../http/stream.js";
import type { Reply } from "./exchange.js";
import type { Framing } from "./translation.js";

/** What a request's content type says about it. */
export interface Protocol extends Framing {
  readonly json: boolean;
  readonly encodingHeader: string;
  reply(stream: HttpStream): Reply;
}

export const JSON_TYPE: Fields = [["content-type", "application/json"]];

const GRPC_WEB_TRAILERS = 0x80;
const CONNECT_END_OF_STREAM = 0x02;

/** By content type. */
const PROTOCOLS = new Map<string, Protocol>();

function define(
  type: string,
  traits: Omit<Protocol, "json" | "reply">,
  reply: (s: HttpStream, h: Fields) => Reply,
): void {
  const headers: Fields = [["content-type", type]];
  PROTOCOLS.set(type, { ...traits, json: type.endsWith("json"), reply: (stream) => reply(stream, headers) });
}

for (const codec of ["proto", "json"]) {
  define(
    `application/${codec}`,
    { enveloped: false, base64: false, encodingHeader: "content-encoding" },
    (stream, headers) => new ConnectUnaryReply(stream, headers),
  );
  define(
    `application/connect+${codec}`,
    { enveloped: true, base64: false, encodingHeader: "connect-content-encoding" },
    (stream, headers) => envelopedReply(stream, headers, false, CONNECT_END_OF_STREAM, connectEndOfStream),
  );
}
for (const suffix of ["", "+", "+proto", "+json"]) {
  for (const base64 of [false, true]) {
    define(
      `application/grpc-web${base64 ? "-text" : ""}${suffix}`,
      { enveloped: true, base64, encodingHeader: "grpc-encoding" },
      (stream, headers) => envelopedReply(stream, headers, base64, GRPC_WEB_TRAILERS, grpcWebTrailers),
    );
  }
}

export function protocolOf(header = ""): Protocol | undefined {
  return PROTOCOLS.get(header) ?? PROTOCOLS.get((header.split(";", 1)[0] as string).trim().toLowerCase());
}

/** HTTP/1.1 clients cannot read trailers, so both protocols send the status as a last, flagged message. */
function envelopedReply(
  stream: HttpStream,
  type: Fields,
  base64: boolean,
  endFlag: number,
  toText: (status: WireStatus) => string,
): Reply {
  const envelope = (flags: number, bytes: Uint8Array): Buffer => {
    const whole = Buffer.concat([messagePrefix(flags, bytes.length), bytes]);
    return base64 ? Buffer.from(whole.toString("base64"), "latin1") : whole;
  };
  return {
    begin: (header) => stream.begin(200, header ? [...type, ...metadataFields(header)] : type),
    write: (message) => stream.write(envelope(0, message)),
    finish(status) {
      const last = envelope(endFlag, Buffer.from(toText(status)));
      if (stream.answered) stream.end(last);
      else stream.respond(200, type, last);
    },
  };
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
  readonly #type: Fields;
  #header: Metadata | undefined;
  #body: Uint8Array | undefined;

  constructor(stream: HttpStream, type: Fields) {
    this.#stream = stream;
    this.#type = type;
  }

  begin(header: Metadata | undefined): void {
    this.#header = header;
  }

  write(message: Uint8Array): boolean {
    this.#body = message;
    return true;
  }

  finish(outcome: WireStatus): void {
    if (outcome.code === Status.OK) {
      this.#stream.respond(200, this.#withMetadata(this.#type, outcome), this.#body);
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
      ...metadataFields(this.#header).filter(([name]) => !headers.some(([taken]) => taken === name)),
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
