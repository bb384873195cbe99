import { pino } from "pino";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { ServerReflectionDefinition as ReflectionV1 } from "../../gen/grpc/reflection/v1/reflection.js";
import { ServerReflectionDefinition as ReflectionV1Alpha } from "../../gen/grpc/reflection/v1alpha/reflection.js";
import { descriptorSet as standardDescriptors } from "../../gen/standard-descriptors.js";
import type { Interceptor, ServerCall } from "../core/call.js";
import { checkDefinition, DESCRIBE_TOGETHER, type ServiceDefinition } from "../core/contract.js";
import { sleep } from "../core/waiting.js";
import type { Engine } from "../engines/engine.js";
import { createGrpcJsEngine } from "../engines/grpc-js/engine.js";
import { DescriptorIndex } from "./descriptor-index.js";
import { Dispatch } from "./dispatch.js";
import { type Health, HealthBoard } from "./health.js";
import { healthService } from "./health-service.js";
import type { Factory, Implementation } from "./implementation.js";
import { Listeners } from "./listeners.js";
import { checkServerOptions, type ServerOptions } from "./options.js";
import { reflectionService } from "./reflection-service.js";
import { buildRoutes, type ServiceOptions } from "./routes.js";

export interface Server {
  readonly health: Health;
  /** Serves a service, before or after `listen`. */
  add<Definition extends ServiceDefinition>(
    definition: Definition,
    implementation: NoInfer<Implementation<Definition> | Factory<Definition>>,
    options?: NoInfer<ServiceOptions<Definition>>,
  ): this;
  /** Listens on `host:port` or `unix:PATH` and returns the address, with the port chosen for 0. Call it for each. */
  listen(address: string): Promise<string>;
  /**
   * Drains: reports NOT_SERVING, sends GOAWAY, ends the calls marked `endOnDrain` and lets the others finish. What
   * still runs at the drain timeout ends with UNAVAILABLE. Calling it again returns the same promise.
   */
  close(): Promise<void>;
}

/** Makes a server with health and reflection. */
export function createServer(options: ServerOptions = {}): Server {
  checkServerOptions(options, "createServer: options");
  return new ServerState(options);
}

// The end of the drain timeout is kept for telling the remaining callers why their calls end.
const FAREWELL_MS = 100;

export class ServerState implements Server {
  readonly health: HealthBoard;
  readonly dispatch: Dispatch;
  readonly #options: ServerOptions;
  readonly #services = new Map<string, ServiceDefinition>();
  readonly #descriptors = new DescriptorIndex();
  readonly #listeners: Listeners;
  readonly #engine: Engine;
  #closed: Promise<void> | undefined;

  constructor(options: ServerOptions) {
    const { logger = pino(process.stderr), exposeErrors = false, propagate = false } = options;
    this.#options = options;
    this.health = new HealthBoard(logger);
    this.dispatch = new Dispatch({ logger, exposeErrors, propagate });
    this.#listeners = new Listeners(logger);
    this.#engine = createGrpcJsEngine({ dispatcher: this.dispatch, maxMessageBytes: 4 * 1024 * 1024 });

    this.#descriptors.add(standardDescriptors);
    this.#register(HealthDefinition, healthService(this.health), {}, []);
    if (options.reflection === false) return;
    for (const version of [ReflectionV1, ReflectionV1Alpha]) {
      this.#register(version, reflectionService(this.#services, this.#descriptors), {}, options.interceptors ?? []);
    }
  }

  add(definition: ServiceDefinition, implementation: object, options: ServiceOptions = {}): this {
    checkDefinition(definition);
    this.#register(definition, implementation, options, this.#options.interceptors ?? []);
    this.health.add(definition.fullName, options.health);
    return this;
  }

  async listen(address: string): Promise<string> {
    await this.health.settled();
    if (this.#closed) throw new Error("the server is closed");
    return this.#listeners.listen(address, this.#engine);
  }

  close(): Promise<void> {
    this.#closed ??= this.#drain();
    return this.#closed;
  }

  #register(
    definition: ServiceDefinition,
    implementation: object,
    options: ServiceOptions,
    outer: readonly Interceptor<ServerCall>[],
  ): void {
    const { fullName } = definition;
    if (this.#services.has(fullName)) throw new Error(`${fullName} is already on this server`);
    const routes = buildRoutes(definition, implementation, options, outer);
    const descriptorSet =
      definition[DESCRIBE_TOGETHER]?.([...this.#services.values(), definition]) ?? definition.descriptorSet;
    if (descriptorSet) {
      this.#descriptors.add(descriptorSet);
      if (!this.#descriptors.fileOfSymbol(fullName)) {
        throw new Error(`the descriptor set given for ${fullName} does not hold that service; build it again`);
      }
    }
    this.#services.set(fullName, definition);
    for (const route of routes) {
      this.dispatch.routes.set(route.method.path, route);
      this.#engine.addPath(route.method.path);
    }
  }

  async #drain(): Promise<void> {
    const { drainTimeoutMs = 10_000, drainNoticeMs = 50 } = this.#options;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), Math.max(drainTimeoutMs - FAREWELL_MS, 0));
    this.health.stop();
    const heard = this.#listeners.connectionCount > 0 || this.#options.drainNoticeMs !== undefined;
    await sleep(heard ? drainNoticeMs : 0, patience.signal).catch(() => {});

    this.#listeners.drain();
    this.dispatch.drain();
    await this.#listeners.idle(patience.signal);
    await this.dispatch.idle(patience.signal);
    clearTimeout(timer);

    if (patience.signal.aborted) {
      this.dispatch.abortAll();
      await sleep(FAREWELL_MS / 2);
      this.#listeners.destroyAll();
      await this.#listeners.idle();
    }
    this.#engine.close();
  }
}
