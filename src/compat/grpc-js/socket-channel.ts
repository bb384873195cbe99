import type {
  ChannelCredentials,
  ChannelInterface,
  ChannelOptions,
  connectivityState,
  Deadline,
  experimental,
} from "@grpc/grpc-js";
import { Balancer } from "../../client/balancing/balancer.js";
import type { BalancingPolicy } from "../../client/balancing/policy.js";
import { RetryLimits } from "../../client/retry-limits.js";
import { socketConnector } from "../../client/socket/connection.js";
import { ClientTls } from "../../client/tls.js";
import { MAX_TIMER_MS } from "../../core/clock.js";
import { backoffMs } from "../../core/waiting.js";
import { Compressors } from "../../wire/compression.js";
import { type CallHost, ChannelCall } from "./channel-call.js";
import { readChannelOptions } from "./channel-options.js";
import { PickFirst, roundRobin } from "./channel-picking.js";
import { ChannelRouter } from "./channel-router.js";
import { securityOf } from "./channel-security.js";
import { ServiceRules } from "./channel-service-config.js";
import { ChannelSockets } from "./channel-sockets.js";
import { Connectivity, STATES } from "./channel-state.js";
import { ChannelTarget } from "./channel-target.js";
import type { GrpcJs } from "./copies.js";

const PROPAGATE_ALL = 0xffff;

class FlaggedCompressors extends Compressors {
  readonly plain = new WeakSet<Uint8Array>();

  override compress(message: Uint8Array, encoding: string): Uint8Array {
    return this.plain.has(message) ? message : super.compress(message, encoding);
  }
}

/** A channel on Wirebeat's connections. It has grpc-js's defaults, and warns of each option that it cannot honour. */
export class SocketChannel implements ChannelInterface {
  /** A channel of grpc-js's that never connects. It has checked the service config, and stands in channelz. */
  readonly #twin: ChannelInterface;
  readonly #security: experimental.SecureConnector;
  readonly #rules: ServiceRules;
  readonly #host: CallHost;
  readonly #connectivity = new Connectivity();

  constructor(grpc: GrpcJs, twin: ChannelInterface, credentials: ChannelCredentials, given: ChannelOptions) {
    this.#twin = twin;
    const settings = readChannelOptions(given);
    const rules = new ServiceRules(given);
    const place = new ChannelTarget(grpc, this.#twin.getTarget(), credentials._isSecure(), given);
    this.#rules = rules;
    this.#security = securityOf(credentials, place, given);
    const sockets = new ChannelSockets(this.#security);
    const compressors = new FlaggedCompressors();
    const connector = socketConnector(
      {
        tls: new ClientTls({}),
        compressors,
        authority: place.authority,
        pathPrefix: "",
        maxMessageBytes: settings.maxReceiveBytes,
        userAgent: settings.userAgent,
        goAwayResets: true,
      },
      (endpoint, signal) => sockets.open(endpoint, signal),
    );
    const policy: BalancingPolicy = {
      resolve: (onResult) => place.resolve(onResult),
      choose: (onChange) => (rules.roundRobin ? roundRobin : new PickFirst(rules.shuffles, onChange)),
      reconnectMs: (failures) => backoffMs(failures, settings.firstReconnectMs, settings.longestReconnectMs, 1.6),
      idleMs: settings.idleMs,
      restsAfterLoss: !rules.roundRobin,
      checksUnused: settings.keepaliveWithoutCalls,
      onChange: () => this.#connectivity.become(router.closed ? STATES.closed : STATES[router.balancer.state]),
    };
    const router: ChannelRouter = new ChannelRouter(
      new Balancer(policy, connector, {
        healthService: false,
        ejection: false,
        insecureCredentials: true,
        connectTimeoutMs: MAX_TIMER_MS,
        keepaliveMs: settings.keepaliveMs,
        keepaliveTimeoutMs: settings.keepaliveTimeoutMs,
      }),
    );
    const callCredentials = this.#security.getCallCredentials();
    this.#host = {
      Metadata: grpc.Metadata,
      target: this.#twin.getTarget(),
      authority: place.authority,
      settings,
      router,
      sockets,
      retryLimits: new RetryLimits(rules.retryBudget, settings.retryBytesACall, settings.retryBytes),
      credentials: callCredentials._equals(grpc.CallCredentials.createEmpty()) ? undefined : callCredentials,
      plain: compressors.plain,
    };
  }

  /** Calls that have begun run to their end. Those that wait for a connection fail. */
  close(): void {
    if (this.#host.router.closed) return;
    this.#host.router.close();
    this.#security.destroy();
    this.#twin.close();
  }

  getTarget(): string {
    return this.#host.target;
  }

  getConnectivityState(tryToConnect: boolean): connectivityState {
    const { router } = this.#host;
    const { state } = this.#connectivity;
    if (tryToConnect && !router.closed) router.balancer.connect();
    return state;
  }

  watchConnectivityState(currentState: connectivityState, deadline: Deadline, callback: (error?: Error) => void): void {
    this.#checkOpen();
    this.#connectivity.watch(currentState, deadline, callback);
  }

  getChannelzRef(): ReturnType<ChannelInterface["getChannelzRef"]> {
    return this.#twin.getChannelzRef();
  }

  createCall(
    method: string,
    deadline: Deadline,
    host: string | null | undefined,
    parentCall: Parameters<ChannelInterface["createCall"]>[3],
    propagateFlags: number | null | undefined,
  ): experimental.CallStream {
    if (typeof method !== "string") throw new TypeError("Channel#createCall: method must be a string");
    if (typeof deadline !== "number" && !(deadline instanceof Date))
      throw new TypeError("Channel#createCall: deadline must be a number or Date");
    this.#checkOpen();
    const flags = propagateFlags ?? PROPAGATE_ALL;
    return new ChannelCall(this.#host, method, this.#rules.for(method), deadline, host ?? undefined, parentCall, flags);
  }

  #checkOpen(): void {
    if (this.#host.router.closed) throw new Error("Channel has been shut down");
  }
}
