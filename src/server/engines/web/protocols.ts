import type { ServerResponse } from "node:http";
import { headerText } from "../../../core/metadata.js";
import { Status } from "../../../core/status.js";
import { fromWireStatus, type WireStatus } from "../../../core/wire-status.js";
import { metadataFields, statusFields } from "../../../wire/headers.js";
import { toHttp } from "../../../wire/http-status.js";
import { messagePrefix } from "../../../wire/messages.js";

/** How one call's answer goes into an HTTP response. Its headers are set on the response already. */
export interface Reply {
  begin(): void;
  /** False asks for a pause until the response drains. */
  write(message: Uint8Array): boolean;
  finish(status: WireStatus): void;
}

/** What a request's content type says about it. */
export interface Protocol {
  readonly json: boolean;
  /** Whether messages have gRPC's prefix. Without it, there is exactly one each way. */
  readonly enveloped: boolean;
  readonly base64: boolean;
  readonly encodingHeader: string;
  reply(response: ServerResponse): Reply;
}

const GRPC_WEB_TRAILERS = 0x80;
const CONNECT_END_OF_STREAM = 0x02;

export function protocolOf(header: string | undefined): Protocol | undefined {
  const type = header?.split(";", 1)[0]?.trim().toLowerCase() ?? "";
  const [, family, codec] =
    /^application\/(?:(grpc-web|grpc-web-text|connect)(?:\+|$))?(proto|json)?$/.exec(type) ?? [];
  const json = codec === "json";
  if (family?.startsWith("grpc-web")) {
    const base64 = family === "grpc-web-text";
    const reply = (response: ServerResponse): Reply =>
      enveloped(response, type, base64, GRPC_WEB_TRAILERS, grpcWebTrailers);
    return { json, enveloped: true, base64, encodingHeader: "grpc-encoding", reply };
  }
  if (!codec) return undefined;
  if (!family)
    return {
      json,
      enveloped: false,
      base64: false,
      encodingHeader: "content-encoding",
      reply: (response) => connectUnary(response, type),
    };
  const reply = (response: ServerResponse): Reply =>
    enveloped(response, type, false, CONNECT_END_OF_STREAM, connectEndOfStream);
  return { json, enveloped: true, base64: false, encodingHeader: "connect-content-encoding", reply };
}

/** HTTP/1.1 clients cannot read trailers, so both protocols send the status as a last, flagged message. */
function enveloped(
  response: ServerResponse,
  type: string,
  base64: boolean,
  endFlag: number,
  toText: (status: WireStatus) => string,
): Reply {
  const envelope = (flags: number, bytes: Uint8Array): Buffer | string => {
    const whole = Buffer.concat([messagePrefix(flags, bytes.length), bytes]);
    return base64 ? whole.toString("base64") : whole;
  };
  response.setHeader("content-type", type);
  return {
    begin: () => response.flushHeaders(),
    write: (message) => response.write(envelope(0, message)),
    finish: (status) => response.end(envelope(endFlag, Buffer.from(toText(status)))),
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

export function connectUnary(response: ServerResponse, type: string): Reply {
  let body: Uint8Array | undefined;
  return {
    begin() {},
    write(message) {
      body = message;
      return true;
    },
    finish(outcome) {
      for (const [name, value] of metadataFields(outcome.trailer)) response.appendHeader(`trailer-${name}`, value);
      if (outcome.code === Status.OK) {
        response.setHeader("content-type", type).end(body);
      } else {
        const { status, headers } = toHttp(outcome);
        response
          .writeHead(status, { ...headers, "content-type": "application/json" })
          .end(JSON.stringify(connectError(outcome)));
      }
    },
  };
}

function connectError(status: WireStatus): object {
  const details = fromWireStatus(status).details.map(({ type, value }) => ({ type, value: headerText(value) }));
  const code = status.code === Status.CANCELLED ? "canceled" : Status[status.code]?.toLowerCase();
  return { code, message: status.message, ...(details.length > 0 && { details }) };
}
