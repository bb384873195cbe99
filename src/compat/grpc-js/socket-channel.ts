import type {
  ChannelCredentials,
  ChannelInterface,
  ChannelOptions,
  connectivityState,
  Deadline,
  experimental,
} from "@grpc/grpc-js";
import { RetryLimits } from "../../client/retry-limits.js";
import { ChannelBackends } from "./channel-backends.js";
import { type CallHost, ChannelCall } from "./channel-call.js";
import { readChannelOptions } from "./channel-options.js";
import { ChannelRouter } from "./channel-router.js";
import { ServiceRules } from "./channel-service-config.js";
import { ChannelTarget } from "./channel-target.js";
import type { GrpcJs } from "./copies.js";

const PROPAGATE_ALL = 0xffff;

/** A channel on Wirebeat's connections. It has grpc-js's defaults, and warns of each option that it cannot honour. */
export class SocketChannel implements ChannelInterface {
  /** A channel of grpc-js's that never connects. It has checked the service config, and stands in channelz. */
  readonly #twin: ChannelInterface;
  readonly #rules: ServiceRules;
  readonly #host: CallHost;

  constructor(grpc: GrpcJs, twin: ChannelInterface, credentials: ChannelCredentials, given: ChannelOptions) {
    this.#twin = twin;
    const settings = readChannelOptions(given);
    const rules = new ServiceRules(given);
    const place = new ChannelTarget(grpc, this.#twin.getTarget(), credentials._isSecure(), given);
    this.#rules = rules;
    const backends = ChannelBackends.acquire({ grpc, place, credentials, given, settings, rules });
    const callCredentials = backends.security.getCallCredentials();
    this.#host = {
      Metadata: grpc.Metadata,
      target: this.#twin.getTarget(),
      authority: place.authority,
      settings,
      router: new ChannelRouter(backends),
      sockets: backends.sockets,
      waiting: new Set(),
      retryLimits: new RetryLimits(rules.retryBudget, settings.retryBytesACall, settings.retryBytes),
      credentials: callCredentials._equals(grpc.CallCredentials.createEmpty()) ? undefined : callCredentials,
      plain: backends.compressors.plain,
    };
  }

  /** Calls that have begun run to their end. Those that wait for a connection fail. */
  close(): void {
    if (this.#host.router.closed) return;
    this.#host.router.close();
    for (const call of this.#host.waiting) call.failIfUnsent();
    this.#twin.close();
  }

  getTarget(): string {
    return this.#host.target;
  }

  getConnectivityState(tryToConnect: boolean): connectivityState {
    const { router } = this.#host;
    const { state } = router.connectivity;
    if (tryToConnect && !router.closed) router.connect();
    return state;
  }

  watchConnectivityState(currentState: connectivityState, deadline: Deadline, callback: (error?: Error) => void): void {
    this.#checkOpen();
    this.#host.router.connectivity.watch(currentState, deadline, callback);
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
