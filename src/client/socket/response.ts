import { Status } from "../../core/status.js";
import { OK, type WireStatus, WORDY_OK } from "../../core/wire-status.js";
import { subtypeOf, toMetadata } from "../../wire/headers.js";
import { type HeaderList, MAX_HEADER_LIST_BYTES } from "../../wire/http2/header-list.js";
import { ErrorCode } from "../../wire/http2/protocol.js";
import type { StreamStatus } from "../connection.js";
import { noSerializer, notGrpc } from "../failures.js";

// What a server's headers, trailers and resets mean for a call, as gRPC's document PROTOCOL-HTTP2 has it.

const RESET_CODES: Readonly<Record<number, Status>> = {
  [ErrorCode.REFUSED_STREAM]: Status.UNAVAILABLE,
  [ErrorCode.CANCEL]: Status.CANCELLED,
  [ErrorCode.ENHANCE_YOUR_CALM]: Status.RESOURCE_EXHAUSTED,
  [ErrorCode.INADEQUATE_SECURITY]: Status.PERMISSION_DENIED,
};

export function internal(message: string): WireStatus {
  return { code: Status.INTERNAL, message };
}

export function statusOfReset(code: number): StreamStatus {
  const name = Object.entries(ErrorCode).find(([, each]) => each === code)?.[0] ?? `error ${code}`;
  const message = `the server reset the stream with ${name}`;
  return { code: RESET_CODES[code] ?? Status.INTERNAL, message, reason: { kind: "reset", code } };
}

/** Why a header list cannot be used, if it cannot. `first` says that it opens the response. */
export function faultIn(list: HeaderList, first: boolean, endStream: boolean, subtype: string): WireStatus | undefined {
  if (list.size > MAX_HEADER_LIST_BYTES) {
    const message = `the response's ${first ? "headers" : "trailers"} are over the limit of ${MAX_HEADER_LIST_BYTES} bytes`;
    return { code: Status.RESOURCE_EXHAUSTED, message };
  }
  if (first ? list.malformedAsResponse : list.malformedAsTrailers || !endStream)
    return internal(`the response's ${first ? "headers" : "trailers"} are malformed`);
  // A proxy may give a gRPC status under any HTTP status.
  if (!first || (endStream && list.grpcStatus !== undefined)) return undefined;
  const answered = subtypeOf(list.contentType);
  // Many servers name no subtype, whichever they were asked in.
  if (list.status === "200" && (answered === subtype || list.contentType === "application/grpc")) return undefined;
  if (list.status === "200" && answered !== undefined)
    return internal(`the response is in ${answered}, not ${subtype}`);
  if (list.status === "415" && subtype !== "proto") return noSerializer(subtype);
  return { ...notGrpc(list.status, list.contentType), trailer: toMetadata(list.fields) };
}

export function statusIn({ grpcStatus, fields }: HeaderList): WireStatus {
  if (grpcStatus === "0" && fields.length === 0) return OK;
  const only = fields.length === 1 ? fields[0] : undefined;
  if (grpcStatus === "0" && only?.name === "grpc-message" && only.value === "OK") return WORDY_OK;
  const trailer = toMetadata(fields);
  if (grpcStatus === undefined || !/^\d{1,9}$/.test(grpcStatus))
    return { code: Status.UNKNOWN, message: "the response ended without a valid grpc-status", trailer };
  const text = (key: string): string | undefined => fields.find(({ name }) => name === key)?.value;
  const details = text("grpc-status-details-bin");
  return {
    code: Number(grpcStatus),
    message: percentDecoded(text("grpc-message") ?? ""),
    details: details === undefined ? undefined : Buffer.from(details, "base64"),
    trailer,
  };
}

/** What is not a valid escape stays as it is, since a status must not be lost over its text. */
function percentDecoded(text: string): string {
  const bytes = text.replace(/%([\da-f]{2})/gi, (_, hex: string) => String.fromCharCode(Number.parseInt(hex, 16)));
  return Buffer.from(bytes, "latin1").toString();
}
