import {
  type ConnectionInjector,
  type ServerOptions as GrpcOptions,
  Server as GrpcServer,
  type ServerCredentials,
  type ServiceDefinition,
  type UntypedHandleCall,
  type UntypedServiceImplementation,
} from "@grpc/grpc-js";
import { clock } from "../../core/clock.js";
import type { ServerOptions } from "../../server/options.js";
import { createServer, type ServerState, stateOf, type Server as WirebeatServer } from "../../server/server.js";
import { bindTarget } from "./server-address.js";
import type { Handler } from "./server-handler.js";
import { type ServerSettings, settingsOf } from "./server-options.js";
import { interceptorsByPeer, Port } from "./server-port.js";
import { GrpcRoutes } from "./server-routes.js";

interface Binding {
  readonly port: Port;
  readonly number: Promise<number>;
}

/**
 * grpc-js's Server, on Wirebeat's HTTP/2 and dispatch. It extends that class because its private members let no other
 * type stand for it. What it inherits only calls `register` and `unregister`, and never opens a socket.
 */
export class Server extends GrpcServer {
  /** The server beneath, for metrics, health, `serveHttp`, a drain with a time limit, and rewritten services. */
  readonly wirebeat: WirebeatServer;
  readonly #state: ServerState;
  readonly #settings: ServerSettings;
  readonly #routes: GrpcRoutes;
  readonly #bindings = new Map<string, Binding>();
  #started = false;
  #warnedOfValidator = false;

  /** `wirebeat` is for the server beneath. Its `tls` is for `wirebeat.listen` and `serveHttp`, not for `bindAsync`. */
  constructor(options?: GrpcOptions, wirebeat: ServerOptions = {}) {
    super({ "grpc.enable_channelz": 0 });
    const settings = settingsOf(options ?? {}, wirebeat);
    this.wirebeat = createServer(settings.wirebeat);
    this.#settings = settings;
    this.#state = stateOf(this.wirebeat, "Server");
    this.#state.dispatch.unknownMethod = "The server does not implement the method";
    this.#routes = new GrpcRoutes(
      this.#state,
      settings,
      (call) => interceptorsByPeer.get(call.connection) ?? settings.interceptors,
    );
  }

  override addService(service: ServiceDefinition, implementation: UntypedServiceImplementation): void {
    this.#routes.expect(service);
    super.addService(service, implementation);
    this.#routes.announce(service);
    if (!this.#settings.wirebeat.validator || this.#warnedOfValidator) return;
    this.#warnedOfValidator = true;
    this.#state.logger.warn({}, "the validator does not check services from addService; serve them with wirebeat.add");
  }

  override register<Request, Response>(
    path: string,
    handler: UntypedHandleCall,
    serialize: (response: Response) => Buffer,
    deserialize: (bytes: Buffer) => Request,
    type: string,
  ): boolean {
    const method = {
      path,
      requestStream: type === "clientStream" || type === "bidi",
      responseStream: type === "serverStream" || type === "bidi",
      requestDeserialize: deserialize,
      responseSerialize: serialize as (response: unknown) => Buffer,
    };
    return this.#routes.add(method, handler as unknown as Handler);
  }

  override unregister(path: string): boolean {
    return this.#routes.remove(path);
  }

  override bindAsync(
    address: string,
    credentials: ServerCredentials,
    callback: (error: Error | null, port: number) => void,
  ): void {
    if (this.#state.closing) throw new Error("bindAsync called after shutdown");
    if (typeof address !== "string") throw new TypeError("port must be a string");
    checkCredentials(credentials);
    if (typeof callback !== "function") throw new TypeError("callback must be a function");
    this.#routes.review();
    // Outside the promise, so that what the callback throws is an exception and no rejection.
    this.#bind(address, credentials).then(
      (port) => clock.nextTick(callback, null, port),
      (error) => clock.nextTick(callback, error, 0),
    );
  }

  override createConnectionInjector(credentials: ServerCredentials): ConnectionInjector {
    checkCredentials(credentials);
    return new Port(this.#state, this.#settings, credentials).injector();
  }

  /** @deprecated As in grpc-js, a server that is bound is serving. */
  override start(): void {
    if (this.#state.closing || ![...this.#bindings.values()].some(({ port }) => port.listening))
      throw new Error("server must be bound in order to start");
    if (this.#started) throw new Error("server is already started");
    this.#started = true;
  }

  override unbind(address: string): void {
    const key = keyOf(address, "unbind");
    this.#bindings.get(key)?.port.close();
    this.#bindings.delete(key);
  }

  override drain(address: string, graceTimeMs: number): void {
    this.#bindings.get(keyOf(address, "drain"))?.port.drain(graceTimeMs);
  }

  /** Waits for every call, without limit unless the second argument of the constructor sets `drainTimeoutMs`. */
  override tryShutdown(callback: (error?: Error) => void): void {
    this.#state.closeWith({ drainTimeoutMs: Infinity, drainNoticeMs: 0 }).then(
      () => clock.nextTick(callback),
      (error) => clock.nextTick(callback, error),
    );
  }

  override forceShutdown(): void {
    void this.#state.closeNow();
  }

  #bind(address: string, credentials: ServerCredentials): Promise<number> {
    const target = bindTarget(address);
    const earlier = this.#bindings.get(target.key);
    if (earlier && credentials._equals(earlier.port.credentials)) return earlier.number;
    if (earlier) return Promise.reject(new Error(`${address} already bound with incompatible credentials`));
    const port = new Port(this.#state, this.#settings, credentials);
    const binding: Binding = {
      port,
      number: port.bind(target).then(
        (number) => {
          if (target.anyPort) this.#bindings.set(target.keyWith(number), binding);
          return number;
        },
        (error) => {
          if (this.#bindings.get(target.key) === binding) this.#bindings.delete(target.key);
          port.close();
          throw error;
        },
      ),
    };
    if (!target.anyPort) this.#bindings.set(target.key, binding);
    return binding.number;
  }
}

/** By shape, since a program may hold more than one copy of grpc-js. */
function checkCredentials(credentials: ServerCredentials): void {
  if (typeof credentials?._getSecureContextOptions !== "function")
    throw new TypeError("creds must be a ServerCredentials object");
}

function keyOf(address: string, verb: string): string {
  const { key, anyPort } = bindTarget(address);
  if (anyPort) throw new Error(`Cannot ${verb} port 0`);
  return key;
}
