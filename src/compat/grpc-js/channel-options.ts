import type { ChannelOptions } from "@grpc/grpc-js";
import { USER_AGENT } from "../../client/socket/request-encoder.js";
import { MAX_TIMER_MS } from "../../core/clock.js";
import { warnOnce } from "./notices.js";

const MIB = 1024 * 1024;
const NO_LIMIT = 2 ** 31 - 1;

/** Each is read here, or by the resolver or the credentials that grpc-js supplies. */
const HONOURED = new Set([
  "grpc.client_idle_timeout_ms",
  "grpc.default_authority",
  "grpc.default_compression_algorithm",
  "grpc.dns_min_time_between_resolutions_ms",
  "grpc.enable_http_proxy",
  "grpc.enable_retries",
  "grpc.initial_reconnect_backoff_ms",
  "grpc.keepalive_permit_without_calls",
  "grpc.keepalive_time_ms",
  "grpc.keepalive_timeout_ms",
  "grpc.max_receive_message_length",
  "grpc.max_reconnect_backoff_ms",
  "grpc.max_send_message_length",
  "grpc.per_rpc_retry_buffer_size",
  "grpc.primary_user_agent",
  "grpc.retry_buffer_size",
  "grpc.secondary_user_agent",
  "grpc.service_config",
  "grpc.ssl_target_name_override",
  "grpc.use_local_subchannel_pool",
  "grpc-node.retry_max_attempts_limit",
  "grpc-node.tls_enable_trace",
]);

/**
 * SDKs set these for their users, who could not act on a warning, and a channel loses nothing without them. The first
 * two tune node:http2. grpc-js's channel ignores the rest too: they are for gRPC's C core, or for servers.
 */
const NEEDLESS = [
  /^grpc-node\.(flow_control_window|max_session_memory)$/,
  /^grpc\.(http2\.|(absolute_)?max_metadata_size$|min_reconnect_backoff_ms$)/,
  /^grpc\.max_(concurrent_streams$|connection_)/,
];

/** Options with one value that says what this channel does anyway, and why no other can be had. */
const FIXED: Readonly<Record<string, readonly [number | undefined, string]>> = {
  "grpc.enable_channelz": [0, "channelz lists the channel, but not its state or its calls"],
  "grpc.service_config_disable_resolution": [1, "only grpc.service_config is read, and DNS is not asked for one"],
};

export function warnUnhonoured(what: string, why: string): void {
  warnOnce("WIREBEAT_UNSUPPORTED_OPTION", `wirebeat/grpc-js: Channel does not honour ${what}: ${why}`);
}

/** What grpc-js's channel options come to, with its defaults. */
export interface ChannelSettings {
  readonly maxSendBytes: number;
  readonly maxReceiveBytes: number;
  readonly compression: string | undefined;
  readonly userAgent: string;
  readonly keepaliveMs: number;
  readonly keepaliveTimeoutMs: number;
  readonly keepaliveWithoutCalls: boolean;
  readonly firstReconnectMs: number;
  readonly longestReconnectMs: number;
  readonly idleMs: number;
  readonly retryBytesACall: number;
  readonly retryBytes: number;
}

export function readChannelOptions(options: ChannelOptions): ChannelSettings {
  for (const [name, value] of Object.entries(options)) {
    // Clients pass their own options, such as `interceptors`, along with the channel's.
    if (value === undefined || HONOURED.has(name) || !/^grpc(-node)?\./.test(name)) continue;
    if (NEEDLESS.some((pattern) => pattern.test(name))) continue;
    const [only, why] = FIXED[name] ?? [undefined, "it has no such option"];
    if (value !== only) warnUnhonoured(name, why);
  }
  const algorithm = options["grpc.default_compression_algorithm"] ?? 0;
  const compression = [undefined, "deflate", "gzip"][algorithm];
  if (algorithm !== 0 && !compression)
    warnUnhonoured("grpc.default_compression_algorithm", `${algorithm} is none of 0, 1 (deflate) and 2 (gzip)`);
  const keepaliveMs = options["grpc.keepalive_time_ms"] ?? -1;
  const agents = [options["grpc.primary_user_agent"], USER_AGENT, options["grpc.secondary_user_agent"]];
  return {
    maxSendBytes: sizeLimit(options["grpc.max_send_message_length"] ?? -1),
    maxReceiveBytes: sizeLimit(options["grpc.max_receive_message_length"] ?? 4 * MIB),
    compression,
    userAgent: agents.filter(Boolean).join(" "),
    keepaliveMs: keepaliveMs > 0 ? keepaliveMs : Infinity,
    keepaliveTimeoutMs: options["grpc.keepalive_timeout_ms"] ?? 20_000,
    keepaliveWithoutCalls: options["grpc.keepalive_permit_without_calls"] === 1,
    firstReconnectMs: options["grpc.initial_reconnect_backoff_ms"] ?? 1000,
    longestReconnectMs: Math.min(options["grpc.max_reconnect_backoff_ms"] ?? 120_000, MAX_TIMER_MS / 2),
    idleMs: Math.max(options["grpc.client_idle_timeout_ms"] ?? 30 * 60_000, 1000),
    retryBytesACall: options["grpc.per_rpc_retry_buffer_size"] ?? MIB,
    retryBytes: options["grpc.retry_buffer_size"] ?? 16 * MIB,
  };
}

function sizeLimit(bytes: number): number {
  return bytes < 0 ? NO_LIMIT : Math.min(bytes, NO_LIMIT);
}
