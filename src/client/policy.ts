import { isDeepStrictEqual } from "node:util";
import { complete } from "../contract/codec/codec.js";
import type { ClientCall, Interceptor } from "../core/call.js";
import type { MethodDefinition, MethodInfo } from "../core/definition.js";
import { aFormatName } from "../core/formats.js";
import { entriesFor, entriesOf, type NamedService } from "../core/method-table.js";
import {
  aBoolean,
  aDuration,
  aFunction,
  integerFrom,
  listOf,
  numberFrom,
  orFalse,
  type Rules,
  rule,
  shape,
  withDefaults,
} from "../core/options.js";
import { isFailureCode, Status } from "../core/status.js";

export interface RetryPolicy {
  /** Counting the first. Default: 5. */
  maxAttempts?: number;
  /** The pause before the second attempt, give or take a fifth. Default: 100. */
  initialBackoffMs?: number;
  /** Default: 2,000. */
  maxBackoffMs?: number;
  /** Default: 2. */
  backoffMultiplier?: number;
  /** Default: UNAVAILABLE. */
  codes?: readonly Status[];
  /**
   * Also retries methods that are neither idempotent nor deduplicated by a `request_id`, which may then run twice. It
   * turns off the copies of running calls that a silent connection otherwise brings.
   */
  evenIfUnsafe?: boolean;
}

/**
 * Sends further copies of a slow call and takes the first answer. Only idempotent methods are hedged. It takes the
 * place of `retry`, and a hedged call outlives only UNAVAILABLE.
 */
export interface HedgePolicy {
  /** How long to wait before each further copy. Default: 100. */
  delayMs?: number;
  /** Counting the first. Default: 2. */
  maxAttempts?: number;
}

/** How calls are made. Set it on a channel, and override it for a service or a method. */
export interface CallPolicy {
  /**
   * The deadline for all attempts together, or Infinity. Default: 30,000. A channel's or service's applies to unary
   * methods only; a stream has a deadline only if its method or call is given one.
   */
  timeoutMs?: number;
  retry?: RetryPolicy | false;
  hedge?: HedgePolicy | false;
  /** Waits, up to the deadline, for a backend to become usable instead of failing. Default: false. */
  waitForReady?: boolean;
  /** For requests, by a compressor's name. A server that does not accept it gets gzip, or else none. Default: "none". */
  compression?: "gzip" | "none" | (string & {});
  /** For requests and responses: "proto", "json" or a serializer's name. Default: "proto". */
  serializer?: "proto" | "json" | (string & {});
  /** The channel's run outermost, then the service's, then the method's. */
  interceptors?: readonly Interceptor<ClientCall>[];
}

const MAX_ATTEMPTS = 100;

const DEFAULT_RETRY: Required<RetryPolicy> = {
  maxAttempts: 5,
  initialBackoffMs: 100,
  maxBackoffMs: 2000,
  backoffMultiplier: 2,
  codes: [Status.UNAVAILABLE],
  evenIfUnsafe: false,
};
const DEFAULT_HEDGE: Required<HedgePolicy> = { delayMs: 100, maxAttempts: 2 };

export const policyRules: Rules<CallPolicy> = {
  timeoutMs: numberFrom(1, Infinity),
  retry: orFalse(
    shape<RetryPolicy>({
      maxAttempts: integerFrom(1, MAX_ATTEMPTS),
      initialBackoffMs: aDuration,
      maxBackoffMs: aDuration,
      backoffMultiplier: numberFrom(1, 100),
      codes: listOf(rule("a Status other than OK", isFailureCode)),
      evenIfUnsafe: aBoolean,
    }),
  ),
  hedge: orFalse(shape<HedgePolicy>({ delayMs: numberFrom(0, 3_600_000), maxAttempts: integerFrom(2, 5) })),
  waitForReady: aBoolean,
  compression: aFormatName,
  serializer: aFormatName,
  interceptors: listOf(aFunction),
};

/** What the policies come to for one method. */
export interface MethodPolicy {
  readonly timeoutMs: number;
  readonly retry: Required<RetryPolicy> | undefined;
  readonly hedge: Required<HedgePolicy> | undefined;
  readonly waitForReady: boolean;
  readonly compression: string | undefined;
  /** The serializer, unless that is protobuf. */
  readonly subtype: string | undefined;
  readonly interceptors: readonly Interceptor<ClientCall>[];
  /** The request's `request_id` property, if it has one. */
  readonly requestIdKey: string | undefined;
  /** Whether it is retried even with a `request_id` that the caller gave, whatever the contract says of that. */
  readonly retriesAnyId: boolean;
}

export function resolvePolicy(
  channel: CallPolicy & { policies?: Readonly<Record<string, CallPolicy>> },
  service: NamedService,
  method: MethodInfo,
  definition: MethodDefinition,
): MethodPolicy {
  const name = method.path.slice(1);
  const { whole = {}, methods } = entriesFor(entriesOf(channel.policies ?? {}), service, "policies", isDeepStrictEqual);
  const own = methods.get(method.name) ?? {};
  const layers = [channel, whole, own];
  const merged = layers.reduce<CallPolicy>((outer, layer) => withDefaults(outer, layer), {});
  const requestIdKey = method.requestStream ? undefined : findRequestId(definition);

  // A stream of requests cannot be read a second time, so it is never sent twice.
  const hedgeable = method.idempotent && !method.requestStream;
  const retry = mergeSettings(
    DEFAULT_RETRY,
    layers.map((layer) => layer.retry),
  );
  const retryable = !method.requestStream && (method.idempotent || requestIdKey !== undefined || retry.evenIfUnsafe);
  if (own.hedge && !hedgeable) {
    throw new TypeError(`${name} cannot be hedged: only an idempotent method with one request can`);
  }
  if (own.retry && !retryable) {
    const fix = "mark it idempotent, give it a request_id, or set retry.evenIfUnsafe";
    throw new TypeError(`${name} cannot be retried: ${method.requestStream ? "it takes a stream" : fix}`);
  }

  const unary = !method.requestStream && !method.responseStream;
  return {
    timeoutMs: unary ? (merged.timeoutMs ?? 30_000) : (own.timeoutMs ?? Infinity),
    retry: retryable && merged.retry !== false && retry.maxAttempts > 1 ? retry : undefined,
    hedge:
      hedgeable && merged.hedge
        ? mergeSettings(
            DEFAULT_HEDGE,
            layers.map((layer) => layer.hedge),
          )
        : undefined,
    waitForReady: merged.waitForReady ?? false,
    compression: merged.compression === "none" || merged.compression === "identity" ? undefined : merged.compression,
    subtype: merged.serializer === "proto" ? undefined : merged.serializer,
    interceptors: layers.flatMap((layer) => layer.interceptors ?? []),
    requestIdKey,
    retriesAnyId: method.idempotent || retry.evenIfUnsafe || Boolean(own.retry),
  };
}

function mergeSettings<Settings extends object>(
  defaults: Settings,
  layers: readonly (Partial<Settings> | false | undefined)[],
): Settings {
  return layers.reduce<Settings>((outer, layer) => withDefaults(outer, layer || {}), defaults);
}

function findRequestId({ requestType }: MethodDefinition): string | undefined {
  const request = complete(requestType, {}) as Record<string, unknown>;
  return ["requestId", "request_id"].find((key) => request?.[key] === "");
}
