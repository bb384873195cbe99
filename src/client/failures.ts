import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { StreamStatus } from "./connection.js";

// What both kinds of connection say when something goes wrong.

/** A server that does not say how much it takes may close the whole connection over more than this. */
export const MAX_METADATA_BYTES: number = 64 * 1024 - 1024;

export function metadataTooLarge(bytes: number, limit: number): WireStatus {
  const message = `the request's headers take ${bytes} bytes, over the limit of ${limit}; send that data in a message`;
  return { code: Status.RESOURCE_EXHAUSTED, message };
}

export function connectionLost(address: string, how = "was lost"): StreamStatus {
  const message = `the connection to ${address} ${how}`;
  return { code: Status.UNAVAILABLE, message, reason: { kind: "connection-lost" } };
}

export function noSerializer(name: string): WireStatus {
  return { code: Status.UNIMPLEMENTED, message: `the server has no serializer named ${name} for this method` };
}

// As gRPC's document http-grpc-status-mapping has them. The rest are UNKNOWN.
const HTTP_CODES: Readonly<Record<string, Status>> = {
  400: Status.INTERNAL,
  401: Status.UNAUTHENTICATED,
  403: Status.PERMISSION_DENIED,
  404: Status.UNIMPLEMENTED,
  429: Status.UNAVAILABLE,
  502: Status.UNAVAILABLE,
  503: Status.UNAVAILABLE,
  504: Status.UNAVAILABLE,
};

export function notGrpc(httpStatus: string | undefined, contentType: string): StreamStatus {
  const type = contentType ? `the content type ${JSON.stringify(contentType.slice(0, 80))}` : "no content type";
  const what = httpStatus === undefined ? type : `HTTP status ${httpStatus} and ${type}`;
  const message = `the reply is not gRPC: it has ${what}; a proxy or another kind of server may have sent it`;
  return { code: HTTP_CODES[httpStatus ?? ""] ?? Status.UNKNOWN, message, reason: { kind: "not-grpc", httpStatus } };
}
