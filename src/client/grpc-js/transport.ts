import { compressionAlgorithms, experimental, Channel as GrpcChannel } from "@grpc/grpc-js";
import type { Address } from "../../core/address.js";
import { withDefaults } from "../../core/options.js";
import { type ChannelOptions, DEFAULT_MAX_MESSAGE_BYTES } from "../options.js";
import { MAX_ATTEMPTS } from "../policy.js";
import { type Resolver, TargetLookup } from "../targets.js";
import { ClientTls } from "../tls.js";
import type { ClientStream, StreamListener, StreamRequest, Transport } from "../transport.js";
import { Balancer, BalancerConfig } from "./balancer.js";
import { type ChannelContext, CONTEXT_KEY, PLUGIN_NAME } from "./context.js";
import { SocketCredentials } from "./credentials.js";
import { TargetResolver } from "./resolver.js";
import { GrpcJsStream } from "./stream.js";

const MIB = 1024 * 1024;
const DEFAULTS: ChannelContext["options"] = {
  healthService: "",
  refreshMs: 10_000,
  connectTimeoutMs: 5000,
  keepaliveMs: 10_000,
  keepaliveTimeoutMs: 5000,
};

let channelCount = 0;

/** A grpc-js channel, which does the retries and hedging, with our resolver and balancer plugged in. */
export class GrpcJsTransport implements Transport {
  readonly #context: ChannelContext;
  readonly #channel: GrpcChannel;

  constructor(source: readonly Address[] | Resolver, given: ChannelOptions) {
    const options = withDefaults(DEFAULTS, given);
    const lookup = new TargetLookup(source, options.connectTimeoutMs);
    const maxMessageBytes = options.maxMessageBytes ?? DEFAULT_MAX_MESSAGE_BYTES;
    const gzip = [options, ...Object.values(options.policies ?? {})].some((policy) => policy.compression === "gzip");
    this.#context = { options, lookup, connections: new Set(), problem: undefined };
    experimental.registerResolver(PLUGIN_NAME, TargetResolver);
    experimental.registerLoadBalancerType(PLUGIN_NAME, Balancer, BalancerConfig);
    const { tls } = options;
    const security = new SocketCredentials(tls ? new ClientTls(tls === true ? {} : tls) : undefined);
    // grpc-js keeps one retry budget for each target string, so each channel has its own.
    this.#channel = new GrpcChannel(`${PLUGIN_NAME}:channel-${++channelCount}`, security, {
      [CONTEXT_KEY]: this.#context,
      "grpc.primary_user_agent": "wirebeat",
      "grpc.enable_channelz": 0,
      "grpc.enable_http_proxy": 0,
      "grpc.use_local_subchannel_pool": 1,
      "grpc.initial_reconnect_backoff_ms": 100,
      "grpc.max_reconnect_backoff_ms": 2000,
      "grpc.max_receive_message_length": maxMessageBytes,
      "grpc.per_rpc_retry_buffer_size": 4 * MIB + 1024,
      "grpc.retry_buffer_size": 64 * MIB,
      "grpc-node.retry_max_attempts_limit": MAX_ATTEMPTS,
      "grpc-node.flow_control_window": MIB,
      ...(gzip && { "grpc.default_compression_algorithm": compressionAlgorithms.gzip }),
    });
  }

  get problem(): string | undefined {
    return this.#context.problem;
  }

  open(request: StreamRequest, listener: StreamListener): ClientStream {
    const call = this.#channel.createCall(request.method.path, request.deadline, null, null, null);
    return new GrpcJsStream(call, request, listener);
  }

  async close(): Promise<void> {
    this.#context.dropBudget?.();
    this.#channel.close();
    await Promise.all([...this.#context.connections].map((connection) => connection.destroy()));
  }
}
