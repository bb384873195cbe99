import type { ConnectionInjector, ServerCredentials } from "@grpc/grpc-js";
import { clock } from "../../core/clock.js";
import { createServer, type ServerState, stateOf } from "../../server/server.js";
import { bindTarget } from "./server-address.js";
import type { ServerSettings } from "./server-options.js";
import { interceptorsByPeer, Port } from "./server-port.js";
import { GrpcRoutes } from "./server-routes.js";

interface Binding {
  readonly port: Port;
  readonly number: Promise<number>;
}

/** A handler, as grpc-js's Server keeps it. */
export interface Registered {
  readonly func: unknown;
  serialize(response: never): Buffer;
  deserialize(bytes: Buffer): unknown;
  readonly type: string;
}

/** The routes and ports behind a grpc-js Server of any copy: ours, or one that `wirebeat/register` has moved. */
export class ServerCore {
  readonly state: ServerState;
  readonly settings: ServerSettings;
  readonly routes: GrpcRoutes;
  readonly #bindings = new Map<string, Binding>();
  #started = false;

  constructor(settings: ServerSettings) {
    this.settings = settings;
    this.state = stateOf(createServer(settings.wirebeat), "Server");
    this.state.dispatch.unknownMethod = "The server does not implement the method";
    this.routes = new GrpcRoutes(
      this.state,
      settings,
      (call) => interceptorsByPeer.get(call.connection) ?? settings.interceptors,
    );
  }

  /** Returns false if the path is taken. Given the handler as the program wrote it, Wirebeat may trace its calls. */
  register(path: string, entry: Registered, unwrapped?: unknown): boolean {
    const { serialize, deserialize, type } = entry;
    const method = {
      path,
      requestStream: type === "clientStream" || type === "bidi",
      responseStream: type === "serverStream" || type === "bidi",
      requestDeserialize: deserialize,
      responseSerialize: serialize as (response: unknown) => Buffer,
    };
    return this.routes.add(method, entry, unwrapped);
  }

  bindAsync(
    address: string,
    credentials: ServerCredentials,
    callback: (error: Error | null, port: number) => void,
  ): void {
    if (this.state.closing) throw new Error("bindAsync called after shutdown");
    if (typeof address !== "string") throw new TypeError("port must be a string");
    checkCredentials(credentials);
    if (typeof callback !== "function") throw new TypeError("callback must be a function");
    this.routes.review();
    // Outside the promise, so that what the callback throws is an exception and no rejection.
    this.#bind(address, credentials).then(
      (port) => clock.nextTick(callback, null, port),
      (error) => clock.nextTick(callback, error, 0),
    );
  }

  createConnectionInjector(credentials: ServerCredentials): ConnectionInjector {
    checkCredentials(credentials);
    return new Port(this.state, this.settings, credentials).injector();
  }

  start(): void {
    if (this.state.closing || ![...this.#bindings.values()].some(({ port }) => port.listening))
      throw new Error("server must be bound in order to start");
    if (this.#started) throw new Error("server is already started");
    this.#started = true;
  }

  unbind(address: string): void {
    const key = keyOf(address, "unbind");
    this.#bindings.get(key)?.port.close();
    this.#bindings.delete(key);
  }

  drain(address: string, graceTimeMs: number): void {
    this.#bindings.get(keyOf(address, "drain"))?.port.drain(graceTimeMs);
  }

  tryShutdown(callback: (error?: Error) => void): void {
    this.state.closeWith({ drainTimeoutMs: Infinity, drainNoticeMs: 0 }).then(
      () => clock.nextTick(callback),
      (error) => clock.nextTick(callback, error),
    );
  }

  forceShutdown(): void {
    void this.state.closeNow();
  }

  #bind(address: string, credentials: ServerCredentials): Promise<number> {
    const target = bindTarget(address);
    const earlier = this.#bindings.get(target.key);
    if (earlier && (credentials._equals?.(earlier.port.credentials) ?? credentials === earlier.port.credentials))
      return earlier.number;
    if (earlier) return Promise.reject(new Error(`${address} already bound with incompatible credentials`));
    const port = new Port(this.state, this.settings, credentials);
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
  if (typeof credentials?._isSecure !== "function" || "compose" in credentials)
    throw new TypeError("creds must be a ServerCredentials object");
}

function keyOf(address: string, verb: string): string {
  const { key, anyPort } = bindTarget(address);
  if (anyPort) throw new Error(`Cannot ${verb} port 0`);
  return key;
}
