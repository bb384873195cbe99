import type { StatusObject, status } from "@grpc/grpc-js";
import type { StreamStatus } from "../../client/connection.js";
import { asBuffer } from "../../core/bytes.js";
import { messageOf } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { fieldOf } from "../../core/user-code.js";
import type { WireStatus } from "../../core/wire-status.js";
import { DETAILS_KEY, type MetadataClass } from "../../wire/grpc-js-metadata.js";
import { ErrorCode } from "../../wire/http2/protocol.js";
import { asReceived } from "./received-metadata.js";

export const CLOSED: WireStatus = { code: Status.UNAVAILABLE, message: "Channel closed before call started" };

const RESETS: Readonly<Record<number, string>> = {
  [ErrorCode.NO_ERROR]: "Received RST_STREAM with code 0 (Call ended without gRPC status)",
  [ErrorCode.INTERNAL_ERROR]: "Received RST_STREAM with code 2 (Internal server error)",
  [ErrorCode.REFUSED_STREAM]: "Stream refused by server",
  [ErrorCode.CANCEL]: "Call cancelled",
  [ErrorCode.ENHANCE_YOUR_CALM]: "Bandwidth exhausted or memory limit exceeded",
  [ErrorCode.INADEQUATE_SECURITY]: "Protocol not secure enough",
};

/** gRFC A54: only a server may give these, since a caller would take them for its answer. */
const SERVERS_ONLY = [
  Status.OK,
  Status.INVALID_ARGUMENT,
  Status.NOT_FOUND,
  Status.ALREADY_EXISTS,
  Status.FAILED_PRECONDITION,
  Status.ABORTED,
  Status.OUT_OF_RANGE,
  Status.DATA_LOSS,
];

export function credentialsFailure(error: unknown): WireStatus {
  const [given, text] = [fieldOf(error, "code"), fieldOf(error, "message")];
  const why = text === undefined || typeof text === "string" ? text : messageOf(error);
  const code = typeof given === "number" ? given : Status.UNKNOWN;
  const message = `Getting metadata from plugin failed with error: ${why}`;
  return SERVERS_ONLY.includes(code)
    ? { code: Status.INTERNAL, message: `Invalid status from control plane: ${code} ${Status[code]} ${message}` }
    : { code: code as Status, message };
}

export function ownStatus(Metadata: MetadataClass, code: number, details: string): StatusObject {
  return { code, details, metadata: new Metadata() };
}

export function toStatusObject(
  Metadata: MetadataClass,
  ending: StreamStatus,
  maxReceiveBytes: number,
  lastError: string | undefined,
): StatusObject {
  const metadata = asReceived(Metadata, ending.trailer);
  if (ending.details) metadata.set(DETAILS_KEY, asBuffer(ending.details));
  const details = inTheirWords(ending, maxReceiveBytes, lastError);
  return { code: ending.code as status, details, metadata };
}

/** Programs match on grpc-js's texts, such as "Connection dropped", to decide what to try again. */
function inTheirWords({ message, reason }: StreamStatus, limit: number, lastError: string | undefined): string {
  switch (reason?.kind) {
    case "connection-lost":
      return "Connection dropped";
    case "no-backend":
      return `No connection established. Last error: ${lastError ?? message}. Resolution note: `;
    case "not-grpc":
      return reason.httpStatus ? `Received HTTP status code ${reason.httpStatus}` : message;
    case "reset":
      return RESETS[reason.code] ?? `Received RST_STREAM with code ${reason.code}`;
    case "too-large":
      return reason.announcedBytes === undefined
        ? `Received message that decompresses to a size larger than ${limit}`
        : `Received message larger than max (${reason.announcedBytes} vs ${limit})`;
    default:
      return message;
  }
}
