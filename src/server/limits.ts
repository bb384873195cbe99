import { integerFrom, numberFrom, type Rule, shape } from "../core/options.js";

/** What a server takes before it refuses. A time may be Infinity. */
export interface Limits {
  /** Further connections are closed at once. Default: 50,000. */
  maxConnections: number;
  /** For the TLS handshake, and again for the protocol's own opening. Default: 10,000. */
  handshakeTimeoutMs: number;
  /** A connection without calls is closed after this long. Default: 15 minutes. */
  idleTimeoutMs: number;
  /** Give or take a tenth, a connection is then asked to make way for a new one. Its calls finish. Default: 1 hour. */
  maxConnectionAgeMs: number;
  /** How long a connection with calls may be silent before it is sent a PING. Default: 2 minutes. */
  keepaliveMs: number;
  /** How long that may go unanswered before the connection is dropped. Default: 20,000. */
  keepaliveTimeoutMs: number;
  /** Calls at once on one connection. Clients hold back the rest by themselves. Default: 2,000. */
  maxStreamsPerConnection: number;
  /** A request message, after decompression. A method can have its own. Default: 4 MiB. */
  maxMessageBytes: number;
  /** The memory that one request may decode to, by an estimate. Default: 32 times `maxMessageBytes`, and at least 128 MiB. */
  maxDecodedBytes?: number | undefined;
  /** A request's metadata, counting 32 bytes for each entry. At most 60 KiB. Default: 32 KiB. */
  maxMetadataBytes: number;
  /** Messages in memory, on all connections. Near it, senders are slowed. At least 1 MiB. Default: 256 MiB. */
  maxBufferedBytes: number;
  /** Calls that are being handled, apart from watches and health. Default: 10,000. */
  maxCalls: number;
  /** Calls that wait for one of those places. Default: 1,000. */
  maxQueuedCalls: number;
  /** How long they wait. Default: 250. */
  maxQueueMs: number;
  /** New calls are refused once the event loop has worked this long without a turn. Default: 1,000. */
  maxBusyMs: number;
  /** Calls marked `endOnDrain`, which last for long and mostly wait. Default: 100,000. */
  maxWatches: number;
  /** For each identity, or without one for each IP address. A second's worth may come at once. Default: 500,000. */
  callsPerSecond: number;
}

export const DEFAULT_LIMITS: Limits = {
  maxConnections: 50_000,
  handshakeTimeoutMs: 10_000,
  idleTimeoutMs: 15 * 60_000,
  maxConnectionAgeMs: 3_600_000,
  keepaliveMs: 120_000,
  keepaliveTimeoutMs: 20_000,
  maxStreamsPerConnection: 2000,
  maxMessageBytes: 4 * 1024 * 1024,
  maxMetadataBytes: 32 * 1024,
  maxBufferedBytes: 256 * 1024 * 1024,
  maxCalls: 10_000,
  maxQueuedCalls: 1000,
  maxQueueMs: 250,
  maxBusyMs: 1000,
  maxWatches: 100_000,
  callsPerSecond: 500_000,
};

const aTime: Rule = numberFrom(1, Infinity);

export const checkLimits: Rule = shape<Limits>({
  maxConnections: integerFrom(1),
  handshakeTimeoutMs: aTime,
  idleTimeoutMs: aTime,
  maxConnectionAgeMs: aTime,
  keepaliveMs: aTime,
  keepaliveTimeoutMs: aTime,
  maxStreamsPerConnection: integerFrom(1),
  maxMessageBytes: integerFrom(1),
  maxDecodedBytes: integerFrom(1, Number.MAX_SAFE_INTEGER),
  maxMetadataBytes: integerFrom(1024, 60 * 1024),
  maxBufferedBytes: integerFrom(1024 * 1024, Number.MAX_SAFE_INTEGER),
  maxCalls: integerFrom(1),
  maxQueuedCalls: integerFrom(0),
  maxQueueMs: numberFrom(1, 3_600_000),
  maxBusyMs: aTime,
  maxWatches: integerFrom(1),
  callsPerSecond: numberFrom(0.001, Infinity),
});
