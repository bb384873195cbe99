import { constants } from "node:http2";
import { Metadata as GrpcMetadata, type MetadataOptions } from "@grpc/grpc-js";
import { asBuffer } from "../../core/bytes.js";
import { isProtocolKey, Metadata } from "../../core/metadata.js";

export const DETAILS_KEY = "grpc-status-details-bin";

/** node:http2 throws when most of these repeat, and grpc-js sends trailers where nothing can catch that. */
const STANDARD_HEADERS = new Set<unknown>(
  Object.entries(constants)
    .filter(([name, header]) => name.startsWith("HTTP2_HEADER_") && header !== "set-cookie")
    .map(([, header]) => header),
);

export function toGrpcMetadata(metadata: Metadata | undefined, options?: MetadataOptions): GrpcMetadata {
  const result = new GrpcMetadata(options);
  if (!metadata) return result;
  for (const [key, value] of metadata) {
    if (isProtocolKey(key)) continue;
    if (typeof value !== "string") result.add(key, asBuffer(value));
    else if (STANDARD_HEADERS.has(key)) result.set(key, [...result.get(key), value.trim()].join(", "));
    else result.add(key, value.trim());
  }
  return result;
}

export function fromGrpcMetadata(metadata: GrpcMetadata): Metadata {
  const result = new Metadata();
  for (const [key, values] of Object.entries(metadata.toJSON())) {
    if (isProtocolKey(key) || key.includes(":")) continue;
    for (const value of values) result.append(key, value);
  }
  return result;
}

/** As HTTP/2 counts it. It reads grpc-js's own map, which each public method would copy. */
export function grpcMetadataSize(metadata: GrpcMetadata): number {
  let size = 0;
  for (const [key, values] of (metadata as unknown as { internalRepr: Map<string, (string | Buffer)[]> })
    .internalRepr) {
    for (const value of values)
      size += key.length + (typeof value === "string" ? value.length : (value.length * 4) / 3) + 32;
  }
  return size;
}
