import { isIP } from "node:net";
import {
  Channel,
  type ChannelOptions,
  compressionAlgorithms,
  connectivityState,
  credentials,
  Metadata,
} from "grpc-js-engine";
import { formatAddress } from "../../core/address.js";
import { clock, nextTurn } from "../../core/clock.js";
import { wireSize } from "../../core/metadata.js";
import type { WireStatus } from "../../core/wire-status.js";
import { UNMOVED } from "../../wire/grpc-js-unmoved.js";
import { explainFailure } from "../connect-failures.js";
import type {
  ClientStream,
  Connection,
  ConnectionEvents,
  ConnectionSettings,
  Connector,
  StreamListener,
  StreamRequest,
} from "../connection.js";
import { connectionLost, MAX_METADATA_BYTES, metadataTooLarge } from "../failures.js";
import { refusedStream } from "../refused-stream.js";
import { authorityOf, type Endpoint } from "../targets.js";
import { lastError } from "./last-error.js";
import { GrpcJsStream, type GrpcJsStreamHost } from "./stream.js";

const PROBE = { path: "/grpc.health.v1.Health/Check", metadata: undefined, expiresAt: Infinity };

/**
 * Connections on @grpc/grpc-js, through its public API. `gzip` says whether any method compresses its requests.
 *
 * docs/toolkit/options.md lists what a user gives up. That API hides much of a connection, so these hold too:
 * - The receive window is fixed at 1 MiB, request metadata is at most 63 KiB, and unread responses have no budget.
 * - Health is asked for each second in place of being watched. The same call is the keepalive probe, and cannot be
 *   made on a connection that is draining.
 * - A stream that is cut inside a message, and then says OK, ends normally.
 * - If a call ends with an error, messages that are more than 1 MiB ahead of the reader may be lost.
 * - Oversized response headers meet the limits of node:http2: a field of 70 KB stalls its call, and a block of 160 KB
 *   fails every call on the connection.
 * - A socket cannot be closed by force. Errors do not give the cause for a failed proxy or decompression, or for a
 *   server that answers in another protocol.
 */
export function grpcJsConnector(settings: ConnectionSettings, gzip: boolean): Connector {
  return (endpoint, events) =>
    new GrpcJsConnection(() => openChannel(endpoint, settings, gzip), endpoint, events, settings);
}

/** A grpc-js channel to one address, with everything turned off that ours does itself. */
function openChannel(endpoint: Endpoint, settings: ConnectionSettings, gzip: boolean): Channel {
  const { address, proxy, secure, target } = endpoint;
  const near = proxy ?? address;
  const options: ChannelOptions = {
    ...UNMOVED,
    "grpc.primary_user_agent": "wirebeat",
    "grpc.default_authority": settings.authority ?? authorityOf(endpoint),
    "grpc.enable_channelz": 0,
    "grpc.enable_http_proxy": 0,
    "grpc.enable_retries": 0,
    // A channel that has failed dials once more even if it is closed first, and nothing could close what that opens.
    // Made at once, that try meets the same failure.
    "grpc.initial_reconnect_backoff_ms": 1,
    "grpc.max_reconnect_backoff_ms": 1,
    "grpc.service_config_disable_resolution": 1,
    "grpc.use_local_subchannel_pool": 1,
    "grpc.max_receive_message_length": settings.maxMessageBytes,
    "grpc-node.flow_control_window": 1024 * 1024,
    ...(gzip && { "grpc.default_compression_algorithm": compressionAlgorithms.gzip }),
    ...(proxy && { "grpc.http_connect_target": `dns:${formatAddress(address)}` }),
    ...(proxy?.credentials && { "grpc.http_connect_creds": proxy.credentials }),
  };
  const scheme = "path" in near ? "" : ["dns:", "ipv4:", "ipv6:"][[0, 4, 6].indexOf(isIP(near.host))];
  if (!secure) return new Channel(scheme + formatAddress(near), credentials.createInsecure(), options);
  const { secureContext, servername, ...verification } = settings.tls.optionsFor(target);
  return new Channel(scheme + formatAddress(near), credentials.createFromSecureContext(secureContext, verification), {
    ...options,
    // grpc-js always sends a name, and an IP address is not allowed to be one.
    "grpc.ssl_target_name_override": servername ?? "ip-address.invalid",
  });
}

/** One grpc-js channel stands for one connection: once that is lost or told to go away, the channel is closed. */
class GrpcJsConnection implements Connection, GrpcJsStreamHost {
  /** grpc-js does not show a server's limit on streams. */
  readonly freeSlots = Infinity;
  readonly canWatch = false;
  readonly streams = new Set<GrpcJsStream>();
  heard = 0;
  readonly #openChannel: () => Channel;
  readonly #channel: Channel;
  readonly #endpoint: Endpoint;
  readonly #events: ConnectionEvents;
  readonly #settings: ConnectionSettings;
  #state: "connecting" | "ready" | "draining" | "closed" = "connecting";
  #reason: string | undefined;
  /** The most streams that are known to leave a slot for one more. */
  #provenStreams = 0;
  #stopProbe: (() => void) | undefined;

  constructor(open: () => Channel, endpoint: Endpoint, events: ConnectionEvents, settings: ConnectionSettings) {
    this.#openChannel = open;
    this.#channel = open();
    this.#endpoint = endpoint;
    this.#events = events;
    this.#settings = settings;
    this.#follow(this.#channel.getConnectivityState(true));
  }

  get loss(): WireStatus | undefined {
    if (this.#state === "ready" && this.#channel.getConnectivityState(false) === connectivityState.READY)
      return undefined;
    return connectionLost(formatAddress(this.#endpoint.address), this.#reason);
  }

  get unconfirmedBytes(): number {
    return [...this.streams].reduce((bytes, stream) => bytes + stream.unansweredBytes, 0);
  }

  open(request: StreamRequest, listener: StreamListener): ClientStream {
    const size = request.metadata ? wireSize(request.metadata) : 0;
    if (size > MAX_METADATA_BYTES) return refusedStream(listener, metadataTooLarge(size, MAX_METADATA_BYTES));
    const loss = this.loss;
    if (loss) return refusedStream(listener, loss, "unbegun");
    const deadline = Date.now() + Math.ceil(request.expiresAt - clock.now());
    const call = this.#channel.createCall(this.#settings.pathPrefix + request.path, deadline, null, null, null);
    return new GrpcJsStream(call, request, listener, this);
  }

  /** By a health check, whatever its answer, since grpc-go and grpc-java close a connection that pings often. */
  probe(): boolean {
    if (this.#state !== "ready") return false;
    const others = this.streams.size;
    const nothing = (): void => {};
    this.#stopProbe?.();
    const stream = this.open(PROBE, {
      onHeader: nothing,
      onWritable: nothing,
      onReadable: () => void stream.read(),
      onStatus: () => {
        this.#provenStreams = Math.max(this.#provenStreams, Math.min(others, this.streams.size));
        this.#stopProbe?.();
      },
    });
    stream.write(new Uint8Array());
    stream.end();
    // At the server's limit on streams the check would wait its turn, so there a new connection has to do instead.
    let spare: Channel | undefined;
    const timer = clock
      .setTimeout(() => {
        if (others <= this.#provenStreams) return;
        const channel = this.#openChannel();
        spare = channel;
        whenSettled(channel, channel.getConnectivityState(true), (state) => {
          if (state === connectivityState.READY) this.heard++;
          channel.close();
        });
      }, 200)
      .unref();
    this.#stopProbe = () => {
      this.#stopProbe = undefined;
      clock.clear(timer);
      spare?.close();
      stream.cancel();
    };
    return true;
  }

  strand(): void {
    for (const stream of [...this.streams]) stream.strand();
  }

  retire(): void {
    if (this.#state === "closed") return;
    this.#state = "draining";
    this.#stopProbe?.();
    // Calls that it has already taken would be turned down if it closed before they reached their streams.
    clock.setImmediate(() => {
      this.#channel.close();
      this.onStreamEnd();
    });
  }

  async destroy(reason: string): Promise<void> {
    this.#reason = reason;
    this.#state = "closed";
    this.#stopProbe?.();
    await undefined;
    for (const stream of [...this.streams]) stream.lose();
    this.#channel.close();
    await nextTurn();
  }

  onStreamEnd(): void {
    if (this.#state !== "draining" || this.streams.size > 0) return;
    this.#state = "closed";
    clock.queueMicrotask(() => this.#events.onClosed(undefined));
  }

  #follow(state: connectivityState): void {
    whenSettled(this.#channel, state, (settled) => {
      if (this.#state !== "connecting") return;
      if (settled !== connectivityState.READY) {
        this.#explain();
        return;
      }
      this.#state = "ready";
      this.#channel.watchConnectivityState(connectivityState.READY, Infinity, () => {
        if (this.#state !== "ready") return;
        this.#channel.close();
        this.#events.onDraining();
        this.retire();
      });
      this.#events.onReady();
    });
  }

  /** grpc-js tells why it could not connect only to a call. */
  #explain(): void {
    const close = (message: string): void => {
      const error = lastError(message);
      const { proxy, secure } = this.#endpoint;
      this.#state = "closed";
      this.#channel.close();
      this.#events.onClosed(
        proxy && !error
          ? `the proxy ${formatAddress(proxy)} made no tunnel`
          : explainFailure(error, secure ? this.#settings.tls : undefined),
      );
    };
    if (this.#channel.getConnectivityState(false) !== connectivityState.TRANSIENT_FAILURE) {
      close("");
      return;
    }
    const nothing = (): void => {};
    this.#channel.createCall(PROBE.path, Date.now() + 100, null, null, null).start(new Metadata(), {
      onReceiveMetadata: nothing,
      onReceiveMessage: nothing,
      onReceiveStatus: ({ details }) => close(details),
    });
  }
}

/** Waits until a channel that is connecting has succeeded or failed. */
function whenSettled(channel: Channel, state: connectivityState, done: (state: connectivityState) => void): void {
  channel.watchConnectivityState(state, Infinity, () => {
    const next = channel.getConnectivityState(false);
    if (next === connectivityState.CONNECTING) whenSettled(channel, next, done);
    else done(next);
  });
}
