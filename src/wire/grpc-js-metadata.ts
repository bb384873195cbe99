import type { Metadata as GrpcMetadata } from "@grpc/grpc-js";
import { asBuffer } from "../core/bytes.js";
import { isProtocolKey, Metadata } from "../core/metadata.js";
import { outgoingEntries } from "./headers.js";

export const DETAILS_KEY = "grpc-status-details-bin";
// grpc-js's WriteFlags.NoCompress, which it does not export.
export const NO_COMPRESS = 2;

/** Each copy of grpc-js has its own, and knows no other. */
export type MetadataClass = new () => GrpcMetadata;

export function toGrpcMetadata(Class: MetadataClass, metadata: Metadata | undefined): GrpcMetadata {
  const result = new Class();
  if (!metadata) return result;
  for (const [key, value] of outgoingEntries(metadata))
    result.add(key, typeof value === "string" ? value : asBuffer(value));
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
