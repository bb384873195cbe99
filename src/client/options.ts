import type { ClientCall, ServerCall } from "../core/call.js";
import { type Formats, formatRules } from "../core/formats.js";
import type { Metadata, MetadataInit } from "../core/metadata.js";
import {
  aBoolean,
  aDuration,
  aFunction,
  aMethodTable,
  aString,
  integerFrom,
  numberFrom,
  oneOf,
  orFalse,
  type Rule,
  rule,
  shape,
} from "../core/options.js";
import { type CallPolicy, policyRules } from "./policy.js";
import { checkProxy } from "./proxy.js";
import { type ClientTlsOptions, checkClientTls } from "./tls.js";

/**
 * Returns a bearer token, or metadata to add. Runs once for each call, within its deadline, and for the channel's own
 * health checks if a server refuses those without.
 */
export type Credentials = (call: ClientCall) => string | MetadataInit | Promise<string | MetadataInit>;

/** Retries stop while failures outweigh successes, so that they cannot multiply an outage's load. */
export interface RetryBudget {
  /** How many attempts may fail in a burst before retries stop: at most 500. Default: 500. */
  burst?: number;
  /** How much of one retry each success earns back. Default: 0.1. */
  ratio?: number;
}

export interface Ejection {
  /** How many calls in a row must fail on a backend. Default: 5. */
  failures?: number;
  /** How long it is left out the first time. Each repeat adds as much again, up to ten times. Default: 5,000. */
  durationMs?: number;
}

export interface ChannelOptions extends CallPolicy, Formats {
  /** What speaks HTTP/2: our own code, or the slower library that most Node clients use. Default: "socket". */
  engine?: "socket" | "grpc-js" | undefined;
  /** Sent as `:authority`, for proxies that route by it. Default: each target's own host and port. */
  authority?: string | undefined;
  /** Goes before every method's path, for an ingress. */
  pathPrefix?: string | undefined;
  /** An `http://` proxy that takes CONNECT, or "env" for `grpc_proxy`, `https_proxy` and `no_proxy`. Default: none. */
  proxy?: string | undefined;
  /** Overrides by `package.Service` or `package.Service/Method`. */
  policies?: Readonly<Record<string, CallPolicy>>;
  /**
   * "least-loaded" favours the backends that answer soonest and have the fewest open calls. "failover" uses the first
   * usable target, and goes back to an earlier one that returns. Default: "round-robin".
   */
  balancing?: "round-robin" | "least-loaded" | "failover";
  retryBudget?: RetryBudget | false;
  ejection?: Ejection | false;
  /** The name whose health decides whether a backend gets calls, or false not to ask. Default: "", the whole server. */
  healthService?: string | false;
  /** How often names are looked up and a resolver is called again. Default: 10,000. */
  refreshMs?: number;
  /** For a connection up to the server's first HTTP/2 frame, and for calls that await a lookup. Default: 5,000. */
  connectTimeoutMs?: number;
  /** How long a connection with running calls may be silent before it is probed. Default: 10,000. */
  keepaliveMs?: number;
  /**
   * How much longer it may be silent before it is dropped, and its calls with it. Default: 5,000. A probe waits behind
   * what was sent before it, so this is extended by the time that those bytes take at 16 kB/s, up to five minutes.
   */
  keepaliveTimeoutMs?: number;
  /** The largest response message, after decompression. Default: 4 MiB. */
  maxMessageBytes?: number;
  /** The memory that one response may decode to, by an estimate. Default: 32 times `maxMessageBytes`, and at least 128 MiB. */
  maxDecodedBytes?: number | undefined;
  /** True trusts the public authorities. Default: false, which is clear text but for `https://` targets. */
  tls?: ClientTlsOptions | boolean | undefined;
  credentials?: Credentials | undefined;
  /** Lets credentials, and `authorization` metadata, go to another machine without TLS. Default: false. */
  insecureCredentials?: boolean | undefined;
}

export const DEFAULT_MAX_MESSAGE_BYTES: number = 4 * 1024 * 1024;

export const checkChannelOptions: Rule = shape<ChannelOptions>({
  ...policyRules,
  ...formatRules,
  engine: oneOf("socket", "grpc-js"),
  authority: rule("a host, perhaps with a port", (value) => typeof value === "string" && /^[\w.~%:[\]-]+$/.test(value)),
  pathPrefix: rule("a path such as /api", (value) => typeof value === "string" && /^[\w.~%/:@=+,;-]*$/.test(value)),
  proxy: checkProxy,
  policies: aMethodTable(shape(policyRules)),
  balancing: oneOf("round-robin", "failover", "least-loaded"),
  retryBudget: orFalse(shape<RetryBudget>({ burst: integerFrom(1, 500), ratio: numberFrom(0.001, 100) })),
  ejection: orFalse(shape<Ejection>({ failures: integerFrom(1), durationMs: numberFrom(1, 3_600_000) })),
  healthService: orFalse(aString),
  refreshMs: aDuration,
  connectTimeoutMs: aDuration,
  keepaliveMs: aDuration,
  keepaliveTimeoutMs: aDuration,
  maxMessageBytes: integerFrom(1),
  maxDecodedBytes: integerFrom(1, Number.MAX_SAFE_INTEGER),
  tls: checkClientTls,
  credentials: aFunction,
  insecureCredentials: aBoolean,
});

export interface CallOptions {
  /** Cancels the call. Any number of calls may share one signal. */
  signal?: AbortSignal | undefined;
  /** Overrides the policy's. Infinity means no deadline. */
  timeoutMs?: number | undefined;
  metadata?: MetadataInit | undefined;
  /** The call being handled: its deadline, cancellation and id pass to this one. Null opts out of a server's `propagate`. */
  parent?: (Pick<ServerCall, "signal" | "deadline"> & { readonly id?: string }) | null | undefined;
  /** Overrides the policy's. */
  waitForReady?: boolean | undefined;
  /**
   * Calls with the same key go to the same usable backend, from every client and whatever the `balancing`. Retries and
   * hedges keep to that backend, and a call waits up to two seconds for it to connect. The key is not sent to the
   * server.
   */
  affinityKey?: string | number | bigint | undefined;
  /**
   * Like `onTrailer` and interceptors' hooks, it runs in the call's own async context, and what it throws rejects the
   * call. The call does not wait for a promise: if one rejects, the process gets a warning with the code
   * `WIREBEAT_USER_CODE`.
   */
  onHeader?: ((header: Metadata) => void) | undefined;
  onTrailer?: ((trailer: Metadata) => void) | undefined;
}
