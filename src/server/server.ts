import { pino } from "pino";
import { HealthDefinition } from "../../gen/grpc/health/v1/health.js";
import { ServerReflectionDefinition as ReflectionV1 } from "../../gen/grpc/reflection/v1/reflection.js";
import { ServerReflectionDefinition as ReflectionV1Alpha } from "../../gen/grpc/reflection/v1alpha/reflection.js";
import { descriptorSet as standardDescriptors } from "../../gen/standard-descriptors.js";
import { definitionOf } from "../contract/foreign/adapt.js";
import type { Contract } from "../contract/foreign/types.js";
import { clock } from "../core/clock.js";
import { DESCRIBE_TOGETHER, type ServiceDefinition, withDescriptors } from "../core/definition.js";
import { type Logger, safeLogger } from "../core/logger.js";
import { withDefaults } from "../core/options.js";
import { sleep } from "../core/waiting.js";
import { Budget } from "../wire/budget.js";
import { Compressors } from "../wire/compression.js";
import { DescriptorIndex } from "./descriptor-index.js";
import { Dispatch } from "./dispatch.js";
import type { Engine, EngineSettings } from "./engines/engine.js";
import { createGrpcJsEngine } from "./engines/grpc-js/engine.js";
import { createGrpcPort, createSharedPort } from "./engines/ports.js";
import { createSocketEngine } from "./engines/socket/engine.js";
import { internalPath } from "./exchange.js";
import { GuardIndex } from "./guard-index.js";
import { type Health, HealthBoard } from "./health.js";
import { healthService } from "./health-service.js";
import { checkListenOptions, type ListenOptions } from "./http/options.js";
import { createRouter } from "./http/router.js";
import type { Factory, Implementation } from "./implementation.js";
import { DEFAULT_LIMITS, type Limits } from "./limits.js";
import { countedSlots, type ListenerSettings, Listeners } from "./listeners.js";
import { MethodStats, type Metrics, MetricsBoard } from "./metrics.js";
import { addOpenApi } from "./openapi.js";
import { checkServerOptions, type ServerOptions } from "./options.js";
import { reflectionService } from "./reflection-service.js";
import { RestRoutes } from "./rest/rest-routes.js";
import { buildRoutes, type NewRoute, type RouteDefaults, type ServiceOptions } from "./routes.js";
import { Recorder } from "./status/recorder.js";
import { ServerTls } from "./tls.js";
import { uncheckedRules } from "./validation/unchecked-rules.js";
import { Siblings } from "./workers/siblings.js";

export interface Server {
  readonly health: Health;
  readonly metrics: Metrics;
  /** Serves a service, before or after `listen`. A health or reflection service takes the place of the built-in one. */
  add<Definition extends Contract>(
    definition: Definition,
    implementation: NoInfer<Implementation<Definition>> | NoInfer<Factory<Definition>>,
    options?: NoInfer<ServiceOptions<Definition>>,
  ): this;
  /** Listens on `host:port` or `unix:PATH` and returns the address, with the port chosen for 0. Call it for each. */
  listen(address: string, options?: ListenOptions): Promise<string>;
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

// The end of the drain timeout is kept for telling the remaining callers why their calls end.
const FAREWELL_MS = 100;
// So that probes still get through where the limit on connections is very low.
const SPARE_CONNECTIONS = 16;

type DrainTimes = Pick<ServerOptions, "drainTimeoutMs" | "drainNoticeMs">;

export class ServerState implements Server {
  readonly health: HealthBoard;
  readonly metrics: MetricsBoard;
  readonly dispatch: Dispatch;
  readonly recorder: Recorder;
  readonly limits: Limits;
  readonly budget: Budget;
  readonly compressors: Compressors;
  readonly logger: Logger;
  readonly tls: ServerTls | undefined;
  readonly services: Map<string, ServiceDefinition> = new Map();
  /** Where it serves gRPC. */
  readonly addresses: string[] = [];
  readonly descriptors: DescriptorIndex = new DescriptorIndex();
  readonly guards: GuardIndex;
  readonly rest: RestRoutes;
  readonly #options: ServerOptions;
  readonly #defaults: RouteDefaults;
  /** Probes and scrapes have their own connections, so that they get through a full server and last through a drain. */
  readonly #listeners: Record<"calls" | "operations", Listeners>;
  readonly #listenerSettings: ListenerSettings;
  /** Those for calls, with the ones that have TLS and a life of their own. */
  readonly #callListeners = new Set<Listeners>();
  /** Our health and reflection, until a user's takes their place. */
  readonly #builtIn = new Set<string>();
  readonly #patience = new AbortController();
  readonly #engineSettings: EngineSettings;
  readonly #engine: Engine;
  #closed: Promise<void> | undefined;

  constructor(options: ServerOptions) {
    const { exposeErrors = false, propagate = false, interceptors = [] } = options;
    const logger = safeLogger(options.logger ?? pino(process.stderr));
    const siblings = Siblings.claim();
    const whole = withDefaults(DEFAULT_LIMITS, options.limits);
    const limits = siblings?.share(whole) ?? whole;
    this.metrics = new MetricsBoard(logger);
    const { refusals } = this.metrics;
    const tls = options.tls && new ServerTls(options.tls, logger);
    this.#options = options;
    this.compressors = new Compressors(options.compressors);
    this.#defaults = {
      interceptors,
      pool: "calls",
      maxMessageBytes: limits.maxMessageBytes,
      serializers: options.serializers,
      compressors: this.compressors,
      descriptors: this.descriptors,
    };
    this.limits = limits;
    this.budget = new Budget(limits.maxBufferedBytes);
    this.logger = logger;
    this.tls = tls;
    this.guards = new GuardIndex(logger, interceptors);
    this.rest = new RestRoutes(logger);
    this.health = new HealthBoard(logger);
    this.dispatch = new Dispatch({ logger, exposeErrors, propagate, limits, refusals });
    this.recorder = new Recorder(this.dispatch.routes, siblings !== undefined);
    const slots = siblings ?? countedSlots(limits.maxConnections);
    const spare = countedSlots(limits.maxConnections + SPARE_CONNECTIONS);
    this.#listenerSettings = { logger, limits, refusals, tls, lenient: false, slots, budget: this.budget };
    this.#listeners = {
      calls: this.openListeners({}),
      operations: new Listeners({ ...this.#listenerSettings, lenient: true, slots: spare }),
    };
    this.#engineSettings = {
      logger,
      dispatcher: this.dispatch,
      compressors: this.compressors,
      maxStreamsPerConnection: limits.maxStreamsPerConnection,
    };
    this.#engine = (options.engine === "grpc-js" ? createGrpcJsEngine : createSocketEngine)(this.#engineSettings);
    this.#addGauges();
    siblings?.join(limits, this.health, this.metrics, this.dispatch.rateLimit);

    this.#register(
      withDescriptors(HealthDefinition, standardDescriptors),
      healthService(this.health),
      {},
      this.defaultsFor(HealthDefinition.fullName),
    );
    for (const version of options.reflection === false ? [] : [ReflectionV1, ReflectionV1Alpha]) {
      const service = reflectionService(this.services, this.descriptors);
      this.#register(withDescriptors(version, standardDescriptors), service, {}, this.#defaults);
    }
    if (options.reflection !== false) addOpenApi(this);
    for (const name of this.services.keys()) this.#builtIn.add(name);
  }

  get engine(): Engine {
    return this.#engine;
  }

  get closing(): boolean {
    return this.#closed !== undefined;
  }

  /** Health, whoever implements it, skips the server's interceptors and has places of its own. */
  defaultsFor(service: string): RouteDefaults {
    if (service !== HealthDefinition.fullName) return this.#defaults;
    return { ...this.#defaults, interceptors: [], pool: "health", maxMessageBytes: 4096 };
  }

  add(contract: Contract, implementation: object, options: ServiceOptions = {}): this {
    const definition = definitionOf(contract);
    const defaults = { ...this.defaultsFor(definition.fullName), validator: this.#options.validator };
    this.#register(definition, implementation, options, defaults);
    this.health.add(definition.fullName, options.health);
    if ((options.validator ?? defaults.validator) === undefined) {
      const service = definition.fullName;
      const warning = uncheckedRules(contract, definition, this.descriptors.added(service));
      if (warning) this.logger.warn({ service }, warning);
    }
    return this;
  }

  /** Adds methods that pass through the interceptors like any, but that reflection, health and gRPC callers never see. */
  addInternal(definition: ServiceDefinition, implementation: object): void {
    for (const route of buildRoutes(definition, implementation, {}, this.#defaults)) {
      this.guards.add(route.method, route.service, route.interceptors);
      this.dispatch.routes.set(internalPath(route.method.path), { ...route, stats: new MethodStats() });
    }
  }

  addRoute(route: NewRoute): void {
    const { path } = route.method;
    this.guards.add(route.method, route.service, route.interceptors);
    this.dispatch.routes.set(path, { ...route, stats: this.metrics.method(path) });
    this.#engine.addPath?.(path);
  }

  /** Removes a service if it is our own health or reflection. */
  makeWayFor(service: string): void {
    if (!this.#builtIn.delete(service)) return;
    this.services.delete(service);
    for (const [path, { method }] of this.dispatch.routes)
      if (method.service === service) this.dispatch.routes.delete(path);
  }

  /** Listeners that share the server's limits and its drain. */
  openListeners(own: Partial<Pick<ListenerSettings, "tls" | "ageGraceMs">>): Listeners {
    const listeners = new Listeners({ ...this.#listenerSettings, ...own });
    this.#callListeners.add(listeners);
    return listeners;
  }

  /** They take no new call from now on, and their running calls may finish. */
  async closeListeners(listeners: Listeners): Promise<void> {
    listeners.drain(true);
    await listeners.idle(new AbortController().signal);
    await listeners.close();
    this.#callListeners.delete(listeners);
  }

  async listen(address: string, options: ListenOptions = {}): Promise<string> {
    checkListenOptions(options, "listen: options");
    const bound = await this.attach(address, this.#portFor(options), "calls");
    this.addresses.push(bound);
    return bound;
  }

  /** Listens with any engine. */
  async attach(address: string, engine: Engine, purpose: "calls" | "operations"): Promise<string> {
    await this.health.settled();
    if (this.#closed) throw new Error("the server is closed");
    this.guards.review();
    return this.#listeners[purpose].listen(address, engine);
  }

  close(): Promise<void> {
    return this.closeWith({});
  }

  /** The times apply where the server's options give none. */
  closeWith(times: DrainTimes): Promise<void> {
    this.#closed ??= this.#drain(times);
    return this.#closed;
  }

  /** Closes without waiting for any call, even if a drain has begun. */
  closeNow(): Promise<void> {
    this.#patience.abort();
    const closed = this.close();
    this.dispatch.cancel();
    for (const { connections } of this.#callListeners) for (const connection of connections) connection.cancel();
    return closed;
  }

  get #connectionCount(): number {
    return [...this.#callListeners].reduce((sum, each) => sum + each.connectionCount, 0);
  }

  /** grpc-js takes a socket whole, and answers every request on it by itself. */
  #portFor({ http }: ListenOptions): Engine {
    const settings = this.#engineSettings;
    const foreign = this.#options.engine === "grpc-js";
    if (!http) return foreign ? this.#engine : createGrpcPort(this.#engine, settings, this.limits);
    if (foreign) throw new TypeError('listen: options.http needs the engine "socket"; on "grpc-js", use serveHttp');
    return createSharedPort(createRouter(this, http === true ? {} : http, "shared"), settings, this.limits);
  }

  #addGauges(): void {
    const { admission } = this.dispatch;
    const gauge = (name: string, help: string, read: () => number): void =>
      this.metrics.gauge({ name: `wirebeat_${name}`, help }, read);
    gauge("calls_in_flight", "Calls being handled, apart from watches and health.", () => admission.calls);
    gauge("calls_queued", "Calls waiting to be handled.", () => admission.queued);
    gauge("watches", "Open watches and other streams without an end of their own.", () => admission.watches);
    gauge("buffered_bytes", "Bytes of messages that count against maxBufferedBytes.", () => this.budget.held);
    gauge("connections", "Open connections, apart from those to the HTTP port.", () => this.#connectionCount);
  }

  #register(
    definition: ServiceDefinition,
    implementation: object,
    options: ServiceOptions,
    defaults: RouteDefaults,
  ): void {
    const { fullName } = definition;
    const taken = Object.values(definition.methods).some(({ name }) =>
      this.dispatch.routes.has(`/${fullName}/${name}`),
    );
    if ((taken || this.services.has(fullName)) && !this.#builtIn.has(fullName))
      throw new Error(`${fullName} is already on this server`);
    const routes = buildRoutes(definition, implementation, options, defaults);
    const others = [...this.services.values()].filter((other) => other.fullName !== fullName);
    const descriptorSet = definition[DESCRIBE_TOGETHER]?.([...others, definition]) ?? definition.descriptorSet;
    const described = descriptorSet && this.descriptors.prepare(descriptorSet, fullName);
    const restRoutes = this.rest.plan(definition, described?.desc, options);
    described?.add();
    this.rest.add(definition, restRoutes);
    this.makeWayFor(fullName);
    this.services.set(fullName, definition);
    for (const route of routes) this.addRoute(route);
  }

  async #drain(times: DrainTimes): Promise<void> {
    const { drainTimeoutMs = times.drainTimeoutMs ?? 10_000, drainNoticeMs = times.drainNoticeMs ?? 50 } =
      this.#options;
    const patience = this.#patience;
    const waitMs = Math.max(drainTimeoutMs - FAREWELL_MS, 0);
    const timer = waitMs === Infinity ? undefined : clock.setTimeout(() => patience.abort(), waitMs);
    this.health.stop();
    const { operations } = this.#listeners;
    for (const each of [...this.#callListeners, operations]) each.giveNotice();
    const heard = this.#connectionCount > 0 || this.#options.drainNoticeMs !== undefined;
    // grpc-js's ways of closing have freed their ports, and start no more calls, by the time they return.
    const atOnce = patience.signal.aborted || (times.drainNoticeMs === 0 && drainNoticeMs === 0);
    if (!atOnce) await sleep(heard ? drainNoticeMs : 0, patience.signal).catch(() => {});

    const calls = [...this.#callListeners];
    for (const each of calls) each.drain(atOnce);
    this.dispatch.drain();
    for (const each of calls) await each.idle(patience.signal);
    await this.dispatch.idle(patience.signal);
    if (patience.signal.aborted) this.dispatch.abortAll();
    operations.drain();
    if (patience.signal.aborted) await sleep(FAREWELL_MS / 2);
    else await operations.idle(patience.signal);
    clock.clear(timer);
    this.recorder.stop();

    await Promise.all([...calls, operations].map((each) => each.close()));
    this.#engine.close?.();
  }
}
