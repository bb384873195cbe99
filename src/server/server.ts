import { pino } from "pino";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { ServerReflectionDefinition as ReflectionV1 } from "../../gen/grpc/reflection/v1/reflection.js";
import { ServerReflectionDefinition as ReflectionV1Alpha } from "../../gen/grpc/reflection/v1alpha/reflection.js";
import { descriptorSet as standardDescriptors } from "../../gen/standard-descriptors.js";
import { definitionOf } from "../contract/foreign/adapt.js";
import type { Contract } from "../contract/foreign/types.js";
import { Budget } from "../core/budget.js";
import { DESCRIBE_TOGETHER, type ServiceDefinition, withDescriptors } from "../core/definition.js";
import type { Logger } from "../core/logger.js";
import { withDefaults } from "../core/options.js";
import { sleep } from "../core/waiting.js";
import { Compressors } from "../wire/compression.js";
import { DescriptorIndex } from "./descriptor-index.js";
import { Dispatch } from "./dispatch.js";
import type { Engine } from "./engines/engine.js";
import { createGrpcJsEngine } from "./engines/grpc-js/engine.js";
import { createSocketEngine } from "./engines/socket/engine.js";
import { type Health, HealthBoard } from "./health.js";
import { healthService } from "./health-service.js";
import type { Factory, Implementation } from "./implementation.js";
import { DEFAULT_LIMITS, type Limits } from "./limits.js";
import { countedSlots, Listeners, type Slots } from "./listeners.js";
import { MethodStats, type Metrics, MetricsBoard } from "./metrics.js";
import { checkServerOptions, type ServerOptions } from "./options.js";
import { reflectionService } from "./reflection-service.js";
import { buildRoutes, type RouteDefaults, type ServiceOptions } from "./routes.js";
import { ServerTls } from "./tls.js";
import { Siblings } from "./workers/siblings.js";

export interface Server {
  readonly health: Health;
  readonly metrics: Metrics;
  /** Serves a service, before or after `listen`. */
  add<Definition extends Contract>(
    definition: Definition,
    implementation: NoInfer<Implementation<Definition>> | NoInfer<Factory<Definition>>,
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

export function stateOf(server: Server, user: string): ServerState {
  if (server instanceof ServerState) return server;
  throw new TypeError(`${user} takes a server from createServer()`);
}

/** No engine lets a caller send a path with a line break. */
export function internalPath(path: string): string {
  return `\n${path}`;
}

// The end of the drain timeout is kept for telling the remaining callers why their calls end.
const FAREWELL_MS = 100;
// So that probes still get through where the limit on connections is very low.
const SPARE_CONNECTIONS = 16;

export class ServerState implements Server {
  readonly health: HealthBoard;
  readonly metrics: MetricsBoard = new MetricsBoard();
  readonly dispatch: Dispatch;
  readonly limits: Limits;
  readonly budget: Budget;
  readonly compressors: Compressors;
  readonly logger: Logger;
  readonly tls: ServerTls | undefined;
  readonly services: Map<string, ServiceDefinition> = new Map();
  /** Where it serves gRPC. */
  readonly addresses: string[] = [];
  readonly descriptors: DescriptorIndex = new DescriptorIndex();
  readonly #options: ServerOptions;
  readonly #defaults: RouteDefaults;
  /** Probes and scrapes have their own connections, so that they get through a full server and last through a drain. */
  readonly #listeners: Record<"calls" | "operations", Listeners>;
  readonly #engine: Engine;
  #closed: Promise<void> | undefined;

  constructor(options: ServerOptions) {
    const { logger = pino(process.stderr), exposeErrors = false, propagate = false, interceptors = [] } = options;
    const siblings = Siblings.claim();
    const whole = withDefaults(DEFAULT_LIMITS, options.limits);
    const limits = siblings?.share(whole) ?? whole;
    const { refusals } = this.metrics;
    const tls = options.tls && new ServerTls(options.tls, logger);
    const listeners = (lenient: boolean, slots: Slots): Listeners =>
      new Listeners({ logger, limits, refusals, tls, lenient, slots, budget: this.budget });
    this.#options = options;
    this.compressors = new Compressors(options.compressors);
    this.#defaults = {
      interceptors,
      pool: "calls",
      maxMessageBytes: limits.maxMessageBytes,
      serializers: options.serializers,
      compressors: this.compressors,
      registry: () => this.descriptors.registry,
    };
    this.limits = limits;
    this.budget = new Budget(limits.maxBufferedBytes);
    this.logger = logger;
    this.tls = tls;
    this.health = new HealthBoard(logger);
    this.dispatch = new Dispatch({ logger, exposeErrors, propagate, limits, refusals });
    this.#listeners = {
      calls: listeners(false, siblings ?? countedSlots(limits.maxConnections)),
      operations: listeners(true, countedSlots(limits.maxConnections + SPARE_CONNECTIONS)),
    };
    this.#engine = (options.engine === "grpc-js" ? createGrpcJsEngine : createSocketEngine)({
      logger,
      dispatcher: this.dispatch,
      compressors: this.compressors,
      maxStreamsPerConnection: limits.maxStreamsPerConnection,
    });
    this.#addGauges();
    siblings?.join(limits, this.health, this.metrics, this.dispatch.rateLimit);

    this.#register(
      withDescriptors(HealthDefinition, standardDescriptors),
      healthService(this.health),
      {},
      { ...this.#defaults, interceptors: [], pool: "health", maxMessageBytes: 4096 },
    );
    if (options.reflection === false) return;
    for (const version of [ReflectionV1, ReflectionV1Alpha]) {
      const service = reflectionService(this.services, this.descriptors);
      this.#register(withDescriptors(version, standardDescriptors), service, {}, this.#defaults);
    }
  }

  add(contract: Contract, implementation: object, options: ServiceOptions = {}): this {
    const definition = definitionOf(contract);
    this.#register(definition, implementation, options, { ...this.#defaults, validator: this.#options.validator });
    this.health.add(definition.fullName, options.health);
    return this;
  }

  /** Adds methods that pass through the interceptors like any, but that reflection, health and gRPC callers never see. */
  addInternal(definition: ServiceDefinition, implementation: object): void {
    for (const route of buildRoutes(definition, implementation, {}, this.#defaults)) {
      this.dispatch.routes.set(internalPath(route.method.path), { ...route, stats: new MethodStats() });
    }
  }

  async listen(address: string): Promise<string> {
    const bound = await this.attach(address, this.#engine, "calls");
    this.addresses.push(bound);
    return bound;
  }

  /** Listens with any engine. */
  async attach(address: string, engine: Engine, purpose: "calls" | "operations"): Promise<string> {
    await this.health.settled();
    if (this.#closed) throw new Error("the server is closed");
    return this.#listeners[purpose].listen(address, engine);
  }

  close(): Promise<void> {
    this.#closed ??= this.#drain();
    return this.#closed;
  }

  #addGauges(): void {
    const { admission } = this.dispatch;
    const gauge = (name: string, help: string, read: () => number): void =>
      this.metrics.gauge({ name: `wirebeat_${name}`, help }, read);
    gauge("calls_in_flight", "Calls being handled, apart from watches and health.", () => admission.calls);
    gauge("calls_queued", "Calls waiting to be handled.", () => admission.queued);
    gauge("watches", "Open watches and other streams without an end of their own.", () => admission.watches);
    gauge("buffered_bytes", "Bytes of messages that count against maxBufferedBytes.", () => this.budget.held);
    gauge(
      "connections",
      "Open connections, apart from those to the HTTP port.",
      () => this.#listeners.calls.connectionCount,
    );
  }

  #register(
    definition: ServiceDefinition,
    implementation: object,
    options: ServiceOptions,
    defaults: RouteDefaults,
  ): void {
    const { fullName } = definition;
    if (this.services.has(fullName)) throw new Error(`${fullName} is already on this server`);
    const routes = buildRoutes(definition, implementation, options, defaults);
    const descriptorSet =
      definition[DESCRIBE_TOGETHER]?.([...this.services.values(), definition]) ?? definition.descriptorSet;
    if (descriptorSet) this.descriptors.add(descriptorSet, fullName);
    this.services.set(fullName, definition);
    for (const route of routes) {
      this.dispatch.routes.set(route.method.path, { ...route, stats: this.metrics.method(route.method.path) });
      this.#engine.addPath?.(route.method.path);
    }
  }

  async #drain(): Promise<void> {
    const { drainTimeoutMs = 10_000, drainNoticeMs = 50 } = this.#options;
    const patience = new AbortController();
    const timer = setTimeout(() => patience.abort(), Math.max(drainTimeoutMs - FAREWELL_MS, 0));
    this.health.stop();
    const { calls, operations } = this.#listeners;
    const heard = calls.connectionCount > 0 || this.#options.drainNoticeMs !== undefined;
    await sleep(heard ? drainNoticeMs : 0, patience.signal).catch(() => {});

    calls.drain();
    this.dispatch.drain();
    await calls.idle(patience.signal);
    await this.dispatch.idle(patience.signal);
    if (patience.signal.aborted) this.dispatch.abortAll();
    operations.drain();
    if (patience.signal.aborted) await sleep(FAREWELL_MS / 2);
    else await operations.idle(patience.signal);
    clearTimeout(timer);

    this.tls?.stop();
    await Promise.all([calls.close(), operations.close()]);
    this.#engine.close?.();
  }
}
