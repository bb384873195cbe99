import type { Metadata as GrpcMetadata } from "@grpc/grpc-js";
import { asBuffer } from "../../core/bytes.js";
import type { Metadata } from "../../core/metadata.js";
import type { MetadataClass } from "../../wire/grpc-js-metadata.js";

/** Of these, node:http2 keeps only the first. */
const SINGLE = new Set(["authorization", "proxy-authorization", "user-agent", "host", "referer", "etag", "date"]);

/** Adds a text header as grpc-js gets it from node:http2, which joins the values of a repeated one. */
export function addReceived(metadata: GrpcMetadata, name: string, value: string): void {
  const earlier = metadata.get(name)[0];
  if (earlier === undefined || name === "set-cookie") metadata.add(name, value);
  else if (!SINGLE.has(name)) metadata.set(name, `${earlier}${name === "cookie" ? ";" : ","} ${value}`);
}

/** A response's headers or trailers, as grpc-js gives them. */
export function asReceived(Class: MetadataClass, own: Metadata | undefined): GrpcMetadata {
  const metadata = new Class();
  for (const [name, value] of own ?? []) {
    if (typeof value === "string") addReceived(metadata, name, value);
    else metadata.add(name, asBuffer(value));
  }
  return metadata;
}
