import { constants } from "node:http2";
import { headerText, isProtocolKey, isValidEntry, Metadata, type MetadataValue } from "../core/metadata.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Compressors } from "./compression.js";

// gRPC's headers, as its document PROTOCOL-HTTP2 defines them. gRPC-Web has the same.

/** By the code of the unit's letter. */
const MS_PER_UNIT = new Float64Array(256).fill(Number.NaN);
for (const [unit, ms] of Object.entries({ H: 3_600_000, M: 60_000, S: 1000, m: 1, u: 1e-3, n: 1e-6 }))
  MS_PER_UNIT[unit.charCodeAt(0)] = ms;

// Commas part a binary header into values, each of which costs far more memory than the byte that it took to send.
const MAX_BINARY_VALUES = 256;

/** The milliseconds of a `grpc-timeout`. NaN if that is malformed. */
export function timeoutOf(timeout: string | undefined): number {
  if (timeout === undefined) return Infinity;
  const digits = timeout.length - 1;
  let count = 0;
  // The specification allows eight digits, and grpc-js sends nine at times.
  if (digits < 1 || digits > 9) return Number.NaN;
  for (let at = 0; at < digits; at++) {
    const digit = timeout.charCodeAt(at) - 48;
    if (digit < 0 || digit > 9) return Number.NaN;
    count = count * 10 + digit;
  }
  return Math.ceil(count * (MS_PER_UNIT[timeout.charCodeAt(digits)] as number));
}

/** For `grpc-timeout`, which takes at most eight digits. */
export function timeoutText(ms: number): string {
  return ms < 1e8 ? `${ms}m` : `${Math.ceil(ms / 1000)}S`;
}

/** What a gRPC content type says that messages are encoded with. Undefined if the type is not gRPC's. */
export function subtypeOf(contentType: string): string | undefined {
  if (contentType === "application/grpc") return "proto";
  const [type, subtype] = /^application\/grpc(?:\+([\w.+-]{0,64}))? *(?:;|$)/.exec(contentType.toLowerCase()) ?? [];
  if (type === undefined) return undefined;
  return !subtype || subtype === "protobuf" ? "proto" : subtype;
}

/** Why a call with these headers cannot start, if it cannot. */
export function unacceptable(
  expiresAt: number,
  timeout: string | undefined,
  encoding: string,
  compressors: Compressors,
): WireStatus | undefined {
  // In grpc-js's words.
  if (Number.isNaN(expiresAt))
    return { code: Status.INTERNAL, message: `Invalid grpc-timeout value "${timeout?.slice(0, 40)}"` };
  if (compressors.has(encoding)) return undefined;
  return { code: Status.UNIMPLEMENTED, message: `the encoding ${encoding.slice(0, 40)} is not supported; use gzip` };
}

/** Leaves out what gRPC does not allow, as HTTP allows more and a proxy may have added it. */
export function toMetadata(fields: Iterable<{ readonly name: string; readonly value: string }>): Metadata {
  const metadata = new Metadata();
  let binaryLeft = MAX_BINARY_VALUES;
  for (const { name, value } of fields) {
    if (isProtocolKey(name) || !isValidEntry(name, value)) continue;
    if (!name.endsWith("-bin")) {
      metadata.append(name, value);
      continue;
    }
    const parts = value.split(",", binaryLeft);
    binaryLeft -= parts.length;
    for (const part of parts) metadata.append(name, Buffer.from(part, "base64"));
  }
  return metadata;
}

/** When most of these repeat, node:http2 throws as a sender, and keeps only the first as a receiver. */
const STANDARD_HEADERS = new Set<unknown>(
  Object.entries(constants)
    .filter(([name, header]) => name.startsWith("HTTP2_HEADER_") && header !== "set-cookie")
    .map(([, header]) => header),
);

/** What may be sent of some metadata. */
export function outgoingEntries(metadata: Metadata): [string, MetadataValue][] {
  const entries: [string, MetadataValue][] = [];
  for (const [key, value] of metadata) {
    const last = entries.at(-1);
    if (last?.[0] === key && STANDARD_HEADERS.has(key)) last[1] = `${last[1]}, ${headerText(value)}`;
    else if (!isProtocolKey(key)) entries.push([key, typeof value === "string" ? value.trim() : value]);
  }
  return entries;
}

export function metadataFields(metadata: Metadata | undefined): [string, string][] {
  return metadata ? outgoingEntries(metadata).map(([key, value]) => [key, headerText(value)]) : [];
}

export function statusFields({ code, message, details, trailer }: WireStatus): [string, string][] {
  const fields: [string, string][] = [["grpc-status", String(code)]];
  // HTTP/2 forbids a value that starts or ends with a space.
  if (message) fields.push(["grpc-message", message.toWellFormed().replace(/[^ -$&-~]+|^ | $/g, encodeURIComponent)]);
  if (details) fields.push(["grpc-status-details-bin", headerText(details)]);
  return [...fields, ...metadataFields(trailer)];
}
