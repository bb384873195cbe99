import type { Metadata as GrpcMetadata } from "@grpc/grpc-js";
import { Metadata } from "../../core/metadata.js";
import { Status } from "../../core/status.js";
import { type WireStatus, WORDY_OK } from "../../core/wire-status.js";
import type { IncomingCall } from "../../server/incoming-call.js";
import { DETAILS_KEY, fromGrpcMetadata, type MetadataClass, toGrpcMetadata } from "../../wire/grpc-js-metadata.js";
import { addReceived } from "./received-metadata.js";

export interface GrpcStatus {
  readonly code: number;
  readonly details: string;
  readonly metadata?: GrpcMetadata | null | undefined;
}

// Each costs far more memory than the comma that it took to send.
const MAX_BINARY_VALUES = 1024;

/** The request's metadata as grpc-js gives it. */
export function requestMetadata(Class: MetadataClass, call: IncomingCall): GrpcMetadata {
  const { head } = call;
  if (!head || call.metadataParsed) return toGrpcMetadata(Class, call.metadata);
  const metadata = new Class();
  let binaryLeft = MAX_BINARY_VALUES;
  for (const { name, value } of head.fields) {
    if (name === "accept-encoding") continue;
    try {
      if (name.endsWith("-bin")) {
        const parts = value.split(",", binaryLeft);
        binaryLeft -= parts.length;
        for (const part of parts) metadata.add(name, Buffer.from(part, "base64"));
      } else addReceived(metadata, name, value);
    } catch {
      // HTTP allows more than gRPC does, and a proxy may have added it.
    }
  }
  return metadata;
}

/** Nothing of it is cut. */
export function wireStatusOf({ code, details, metadata }: GrpcStatus): WireStatus {
  if (code === Status.OK && details === "OK" && !metadata) return WORDY_OK;
  return {
    code: code as Status,
    message: String(details),
    details: metadata?.get(DETAILS_KEY)[0] as Buffer | undefined,
    trailer: metadata ? fromGrpcMetadata(metadata) : new Metadata(),
  };
}

/** What a handler's error means. Its text reaches the caller. */
export function statusOfError(Class: MetadataClass, error: unknown, trailer?: GrpcMetadata): GrpcStatus {
  try {
    return readStatus(Class, error, trailer);
  } catch {
    return { code: Status.UNKNOWN, details: "Unknown Error", metadata: trailer ?? null };
  }
}

function readStatus(Class: MetadataClass, error: unknown, trailer: GrpcMetadata | undefined): GrpcStatus {
  const fields: Partial<GrpcStatus & Error> = Object(error) === error ? Object(error) : { message: String(error) };
  const coded = Number.isInteger(fields.code);
  const message = "message" in fields ? (fields.message as string) : "Unknown Error";
  // The error may be that of a call made with a Wirebeat client.
  const own = fields.metadata instanceof Metadata ? toGrpcMetadata(Class, fields.metadata) : fields.metadata;
  return {
    code: coded ? (fields.code as number) : Status.UNKNOWN,
    details: coded && typeof fields.details === "string" ? fields.details : message,
    metadata: trailer ?? (typeof own?.toJSON === "function" ? own : null),
  };
}

/** An exception's text is sent only if grpc-js's switch for that is on. */
export function faultText(plain: string, detailed: string): string {
  return process.env.GRPC_NODE_DEBUG_SEND_ERROR_DETAILS === "true" ? detailed : plain;
}
