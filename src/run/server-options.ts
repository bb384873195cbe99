import type { Logger } from "../core/logger.js";
import type { ServerOptions } from "../server/options.js";
import type { BuiltInSettings } from "./built-in-flags.js";
import { securityOptions } from "./security.js";
import type { OwnOptions } from "./setup.js";

/** Joins what the operator set with what the service's code asks for. */
export function serverOptions(settings: BuiltInSettings, own: OwnOptions, logger: Logger): ServerOptions {
  const { rules, providers, ...plain } = own;
  return {
    ...plain,
    ...securityOptions(settings, own, logger),
    engine: settings.engine,
    logger,
    exposeErrors: settings.exposeErrors,
    // The last tenth, up to a second, is kept for the service to clean up.
    drainTimeoutMs: Math.ceil(settings.drainTimeout - Math.min(settings.drainTimeout / 10, 1000)),
    drainNoticeMs: settings.drainNotice,
    limits: {
      maxConnections: settings.maxConnections,
      handshakeTimeoutMs: settings.handshakeTimeout,
      idleTimeoutMs: settings.idleTimeout,
      maxConnectionAgeMs: settings.maxConnectionAge ?? Infinity,
      keepaliveMs: settings.keepalive ?? Infinity,
      keepaliveTimeoutMs: settings.keepaliveTimeout,
      maxStreamsPerConnection: settings.maxStreams,
      maxMessageBytes: settings.maxMessageSize,
      maxDecodedBytes: settings.maxDecodedSize,
      maxMetadataBytes: settings.maxMetadataSize,
      maxBufferedBytes: settings.maxBufferedSize,
      maxCalls: settings.maxCalls,
      maxQueuedCalls: settings.maxQueuedCalls,
      maxBusyMs: settings.maxBusy ?? Infinity,
      maxWatches: settings.maxWatches,
      callsPerSecond: settings.rateLimit,
    },
  };
}
