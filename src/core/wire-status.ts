import { Status as StatusMessage } from "../../gen/google/rpc/status.js";
import type { Metadata } from "./metadata.js";
import { type ErrorDetail, RpcError } from "./rpc-error.js";
import { isFailureCode, Status } from "./status.js";

/** How a call ends, in the terms that an engine sends. */
export interface WireStatus {
  readonly code: Status;
  /** Well-formed, and short enough for any client. Not yet percent-encoded. */
  readonly message: string;
  /** The value of `grpc-status-details-bin`. */
  readonly details?: Uint8Array | undefined;
  readonly trailer?: Metadata | undefined;
  /** No handler has begun, which an engine that can says by refusing the stream. Clients then send any call again. */
  readonly unbegun?: boolean | undefined;
}

export const OK: WireStatus = { code: Status.OK, message: "" };
/** As grpc-js's servers say it. */
export const WORDY_OK: WireStatus = { code: Status.OK, message: "OK" };

// Java's and C++'s clients refuse over 8 KiB of trailers. These two fit in that once encoded.
const MAX_MESSAGE_BYTES = 768;
const MAX_DETAILS_BYTES = 4000;

export function toWireStatus(error: RpcError, trailer: Metadata): WireStatus {
  const message = shorten(String(error.message));
  return { code: error.code, message, details: packDetails(error, message), trailer };
}

export function fromWireStatus({ code, message, details, trailer }: WireStatus): RpcError {
  const known = isFailureCode(code) ? code : Status.UNKNOWN;
  return new RpcError(known, message, { details: unpackDetails(details), metadata: trailer });
}

/** An encoded message as a `google.protobuf.Any`. */
export function toAny({ type, value }: ErrorDetail): { typeUrl: string; value: Uint8Array } {
  return { typeUrl: `type.googleapis.com/${type}`, value };
}

export function fromAny({ typeUrl, value }: ReturnType<typeof toAny>): ErrorDetail {
  return { type: typeUrl.slice(typeUrl.lastIndexOf("/") + 1), value };
}

/** The round trip through UTF-8 also replaces lone surrogates, which cannot be percent-encoded. */
function shorten(text: string): string {
  const bytes = Buffer.from(text.slice(0, MAX_MESSAGE_BYTES + 1));
  if (bytes.length <= MAX_MESSAGE_BYTES) return bytes.toString();
  return `${bytes.toString("utf8", 0, MAX_MESSAGE_BYTES - 3).replace(/\uFFFD$/, "")}...`;
}

/** Leaves out the details that do not fit, since oversized trailers would cost the caller the status too. */
function packDetails(error: RpcError, message: string): Uint8Array | undefined {
  let space = MAX_DETAILS_BYTES - Buffer.byteLength(message);
  const details: StatusMessage["details"] = [];
  for (const { typeUrl, value } of error.details.map(toAny)) {
    const size = typeUrl.length + value.length + 9;
    if (size > space) continue;
    space -= size;
    details.push({ typeUrl, value });
  }
  return details.length > 0 ? StatusMessage.encode({ code: error.code, message, details }).finish() : undefined;
}

function unpackDetails(bytes: Uint8Array | undefined): ErrorDetail[] {
  if (!bytes) return [];
  try {
    return StatusMessage.decode(bytes).details.map(fromAny);
  } catch {
    return [];
  }
}
