import { type ServerOptions as GrpcServerOptions, ServerCredentials } from "@grpc/grpc-js";
import { type GrpcOptions, ServerGrpc } from "@nestjs/microservices";
import type { ServerOptions } from "../../server/options.js";
import { stateOf } from "../../server/server.js";
import { Server } from "../grpc-js/server.js";
import { rememberSelf, seeThroughProxies } from "../proxies.js";

type Options = GrpcOptions["options"];

/**
 * A NestJS transport strategy that takes the options of `Transport.GRPC`. It is Nest's own gRPC transport with
 * another server in it, so controllers, guards and filters meet the code that they always have.
 */
export class WirebeatServer extends ServerGrpc {
  static {
    seeThroughProxies(WirebeatServer);
  }

  readonly #options: Options;
  readonly #wirebeat: ServerOptions | undefined;
  #server: Server | undefined;
  #used = false;
  #port: number | undefined;

  /** `wirebeat` is for the server beneath. */
  constructor(options: Options, wirebeat?: ServerOptions) {
    super(options);
    rememberSelf(this);
    this.#options = options;
    this.#wirebeat = wirebeat;
  }

  /** The server beneath, for metrics, `serveHttp` and rewritten services. Listening again after a close makes another. */
  get wirebeat(): Server["wirebeat"] {
    return this.#current().wirebeat;
  }

  /** The port that it listens on, once it does. */
  get port(): number | undefined {
    return this.#port;
  }

  /** Despite its name, this is where Nest makes and binds its server. */
  override async createClient(): Promise<Server> {
    if (this.#used) this.#server = undefined;
    this.#used = true;
    const server = this.#current();
    const credentials = this.#options.credentials || ServerCredentials.createInsecure();
    this.#port = await new Promise<number>((resolve, reject) =>
      server.bindAsync(this.url, credentials, (error, port) => (error ? reject(error) : resolve(port))),
    );
    return server;
  }

  /** Where Nest adds its services, to a server that is already bound. */
  override async bindEvents(): Promise<void> {
    const server = this.#current();
    try {
      await super.bindEvents();
    } catch (error) {
      server.forceShutdown();
      throw error;
    }
    stateOf(server.wirebeat, "WirebeatServer").guards.review();
  }

  #current(): Server {
    this.#server ??= new Server(this.#serverOptions(), this.#wirebeat);
    return this.#server;
  }

  #serverOptions(): GrpcServerOptions {
    const { channelOptions, maxSendMessageLength, maxReceiveMessageLength, maxMetadataSize } = this.#options;
    return {
      ...channelOptions,
      ...(maxSendMessageLength && { "grpc.max_send_message_length": maxSendMessageLength }),
      ...(maxReceiveMessageLength && { "grpc.max_receive_message_length": maxReceiveMessageLength }),
      ...(maxMetadataSize && { "grpc.max_metadata_size": maxMetadataSize }),
      // Before Nest 11, only clients have `keepalive`.
      ...this.getKeepaliveOptions?.(),
    };
  }
}
