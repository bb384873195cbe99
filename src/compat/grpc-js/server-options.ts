import type { ServerOptions as GrpcOptions, ServerInterceptor } from "@grpc/grpc-js";
import { DEFAULT_LIMITS, type Limits } from "../../server/limits.js";
import type { ServerOptions } from "../../server/options.js";
import type { MetadataClass } from "../../wire/grpc-js-metadata.js";

/** What grpc-js's options mean for its calls and its ports. */
export interface ServerSettings {
  /** That of the copy of grpc-js which the handlers use. */
  readonly Metadata: MetadataClass;
  readonly interceptors: readonly ServerInterceptor[];
  readonly maxReceiveBytes: number;
  readonly maxSendBytes: number;
  readonly compression: string | undefined;
  readonly recordsMetrics: boolean;
  readonly ageGraceMs: number;
  readonly traceTls: boolean;
  readonly wirebeat: ServerOptions;
}

const MIB = 1024 * 1024;
const INT_MAX = 2 ** 31 - 1;
const LEAST_METADATA_BYTES = 1024;
const MOST_METADATA_BYTES = 60 * 1024;
/** By grpc-js's `compressionAlgorithms`. */
const ENCODINGS = ["identity", "deflate", "gzip"];
const REASONS: Readonly<Record<string, string>> = {
  "grpc.enable_channelz": "there is no channelz; use server.wirebeat.metrics",
};

function warn(option: string, reason: string): void {
  process.emitWarning(`wirebeat/grpc-js: the server option "${option}" is not honoured: ${reason}`, {
    code: "WIREBEAT_UNSUPPORTED_OPTION",
  });
}

/** Warns of each option that has no effect. What `own` says goes before what grpc-js's options say. */
export function settingsOf(Metadata: MetadataClass, options: GrpcOptions, own: ServerOptions): ServerSettings {
  const unread = new Set(Object.keys(options).filter((name) => name !== "interceptors" && options[name] != null));
  function read(name: string, fallback: number): number {
    unread.delete(name);
    // Options often come from the environment, as text.
    const value = Number(options[name] ?? fallback);
    if (Number.isNaN(value)) warn(name, "it must be a number");
    return Number.isNaN(value) ? fallback : value;
  }
  function bound(name: string, fallback: number): number {
    const value = read(name, fallback);
    return value < 0 || value >= INT_MAX ? Infinity : value;
  }
  const time = (name: string, fallback = Infinity): number => Math.max(bound(name, fallback), 1);

  const askedMetadata = read("grpc.max_metadata_size", MOST_METADATA_BYTES);
  const maxMetadataBytes = Math.min(Math.max(Math.floor(askedMetadata), LEAST_METADATA_BYTES), MOST_METADATA_BYTES);
  if (maxMetadataBytes !== askedMetadata) warn("grpc.max_metadata_size", `the limit is ${maxMetadataBytes} instead`);
  const compression = ENCODINGS[read("grpc.default_compression_algorithm", 0)];
  if (!compression) warn("grpc.default_compression_algorithm", "it must be 0, 1 (deflate) or 2 (gzip)");
  const received = Math.floor(Math.min(bound("grpc.max_receive_message_length", 4 * MIB), INT_MAX));
  const limits: Partial<Limits> = {
    idleTimeoutMs: time("grpc.max_connection_idle_ms"),
    maxConnectionAgeMs: time("grpc.max_connection_age_ms"),
    keepaliveMs: read("grpc.keepalive_time_ms", 0) > 0 ? time("grpc.keepalive_time_ms") : Infinity,
    keepaliveTimeoutMs: time("grpc.keepalive_timeout_ms", 20_000),
    maxMessageBytes: Math.max(received, 1),
    maxMetadataBytes,
    // grpc-js has no such limits. These are only to bound memory.
    maxStreamsPerConnection: Math.floor(Math.min(time("grpc.max_concurrent_streams", 50_000), INT_MAX)),
    maxCalls: 500_000,
    // The option is in megabytes and for each connection, so it may raise the whole server's limit but not lower it.
    maxBufferedBytes: Math.min(
      Math.max(Math.ceil(bound("grpc-node.max_session_memory", 0)) * MIB, DEFAULT_LIMITS.maxBufferedBytes),
      Number.MAX_SAFE_INTEGER,
    ),
    maxBusyMs: Infinity,
    callsPerSecond: Infinity,
    ...Object.fromEntries(Object.entries(own.limits ?? {}).filter(([, value]) => value !== undefined)),
  };
  const settings: ServerSettings = {
    Metadata,
    interceptors: options.interceptors ?? [],
    maxReceiveBytes: own.limits?.maxMessageBytes ?? received,
    maxSendBytes: bound("grpc.max_send_message_length", Infinity),
    compression: compression === "identity" ? undefined : compression,
    recordsMetrics: read("grpc.server_call_metric_recording", 0) !== 0,
    ageGraceMs: bound("grpc.max_connection_age_grace_ms", Infinity),
    traceTls: read("grpc-node.tls_enable_trace", 0) === 1,
    // Ours would show the schema to callers that the server's grpc-js interceptors keep out.
    wirebeat: { ...own, limits, reflection: own.reflection ?? false },
  };
  if (options["grpc.enable_channelz"] === 0) unread.delete("grpc.enable_channelz");
  for (const name of unread) warn(name, REASONS[name] ?? "grpc-js's server ignores it too, so remove it");
  return settings;
}
