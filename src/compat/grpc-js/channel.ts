import {
  CallCredentials,
  ChannelCredentials,
  type ChannelInterface,
  type ChannelOptions,
  type connectivityState,
  type Deadline,
  experimental,
  Channel as GrpcChannel,
  Metadata,
} from "@grpc/grpc-js";
import { rememberSelf, seeThroughProxies } from "../proxies.js";
import { openChannel } from "./channel-choice.js";

const grpc = { CallCredentials, Channel: GrpcChannel, ChannelCredentials, experimental, Metadata };

// grpc-js's class for types and for `instanceof`, without the constructor that would open a channel of its own.
function Unopened(): void {}
Unopened.prototype = GrpcChannel.prototype;
const Base = Unopened as unknown as new () => GrpcChannel;

/**
 * grpc-js's Channel on Wirebeat's connections, for the credentials of any copy of grpc-js. One that needs what only
 * grpc-js has, such as xDS, runs on grpc-js and says why in a process warning.
 */
export class Channel extends Base {
  static {
    seeThroughProxies(Channel);
  }

  readonly #open: ChannelInterface;

  constructor(target: string, credentials: ChannelCredentials, options: ChannelOptions = {}) {
    super();
    rememberSelf(this);
    this.#open = openChannel(grpc, target, credentials, options);
  }

  /** Calls that have begun run to their end. Those that wait for a connection fail. */
  override close(): void {
    this.#open.close();
  }

  override getTarget(): string {
    return this.#open.getTarget();
  }

  override getConnectivityState(tryToConnect: boolean): connectivityState {
    return this.#open.getConnectivityState(tryToConnect);
  }

  override watchConnectivityState(
    currentState: connectivityState,
    deadline: Deadline,
    callback: (error?: Error) => void,
  ): void {
    this.#open.watchConnectivityState(currentState, deadline, callback);
  }

  override getChannelzRef(): ReturnType<ChannelInterface["getChannelzRef"]> {
    return this.#open.getChannelzRef();
  }

  override createCall(
    method: string,
    deadline: Deadline,
    host: string | null | undefined,
    parentCall: Parameters<ChannelInterface["createCall"]>[3],
    propagateFlags: number | null | undefined,
  ): ReturnType<ChannelInterface["createCall"]> {
    return this.#open.createCall(method, deadline, host, parentCall, propagateFlags);
  }
}
