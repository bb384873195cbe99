import {
  type ConnectionInjector,
  type ServerOptions as GrpcOptions,
  Server as GrpcServer,
  Metadata,
  type ServerCredentials,
  type ServiceDefinition,
  type UntypedHandleCall,
  type UntypedServiceImplementation,
} from "@grpc/grpc-js";
import type { ServerOptions } from "../../server/options.js";
import type { Server as WirebeatServer } from "../../server/server.js";
import { rememberSelf, seeThroughProxies } from "../proxies.js";
import { type Registered, ServerCore } from "./server-core.js";
import { settingsOf } from "./server-options.js";

/**
 * grpc-js's Server, on Wirebeat's HTTP/2 and dispatch. It extends that class because its private members let no other
 * type stand for it. What it inherits only calls `register` and `unregister`, and never opens a socket.
 */
export class Server extends GrpcServer {
  static {
    seeThroughProxies(Server);
  }

  /** The server beneath, for metrics, health, `serveHttp`, a drain with a time limit, and rewritten services. */
  readonly wirebeat: WirebeatServer;
  readonly #core: ServerCore;
  #warnedOfValidator = false;

  /** `wirebeat` is for the server beneath. Its `tls` is for `wirebeat.listen` and `serveHttp`, not for `bindAsync`. */
  constructor(options?: GrpcOptions, wirebeat: ServerOptions = {}) {
    super({ "grpc.enable_channelz": 0 });
    rememberSelf(this);
    this.#core = new ServerCore(settingsOf(Metadata, options ?? {}, wirebeat));
    this.wirebeat = this.#core.state;
  }

  override addService(service: ServiceDefinition, implementation: UntypedServiceImplementation): void {
    this.#core.routes.expect(service);
    super.addService(service, implementation);
    this.#core.routes.announce(service);
    if (!this.#core.settings.wirebeat.validator || this.#warnedOfValidator) return;
    this.#warnedOfValidator = true;
    this.#core.state.logger.warn(
      {},
      "the validator does not check services from addService; serve them with wirebeat.add",
    );
  }

  override register<Request, Response>(
    path: string,
    handler: UntypedHandleCall,
    serialize: (response: Response) => Buffer,
    deserialize: (bytes: Buffer) => Request,
    type: string,
  ): boolean {
    // Tracers patch grpc-js's `register`, and then look for the handler in its table.
    if (!super.register(path, handler, serialize, deserialize, type)) return false;
    const { handlers } = this as unknown as { handlers: Map<string, Registered> };
    if (this.#core.register(path, handlers.get(path) as Registered, handler)) return true;
    super.unregister(path);
    return false;
  }

  override unregister(path: string): boolean {
    super.unregister(path);
    return this.#core.routes.remove(path);
  }

  override bindAsync(
    address: string,
    credentials: ServerCredentials,
    callback: (error: Error | null, port: number) => void,
  ): void {
    this.#core.bindAsync(address, credentials, callback);
  }

  override createConnectionInjector(credentials: ServerCredentials): ConnectionInjector {
    return this.#core.createConnectionInjector(credentials);
  }

  /** @deprecated As in grpc-js, a server that is bound is serving. */
  override start(): void {
    this.#core.start();
  }

  override unbind(address: string): void {
    this.#core.unbind(address);
  }

  override drain(address: string, graceTimeMs: number): void {
    this.#core.drain(address, graceTimeMs);
  }

  /** Waits for every call, without limit unless the second argument of the constructor sets `drainTimeoutMs`. */
  override tryShutdown(callback: (error?: Error) => void): void {
    this.#core.tryShutdown(callback);
  }

  override forceShutdown(): void {
    this.#core.forceShutdown();
  }
}
