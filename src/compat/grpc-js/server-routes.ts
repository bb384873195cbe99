import type { ServerInterceptor, ServerMethodDefinition } from "@grpc/grpc-js";
import { ownsBytes } from "../../contract/codec/codec.js";
import { fromGrpcJs } from "../../contract/foreign/grpc-js.js";
import { asBuffer } from "../../core/bytes.js";
import { compose } from "../../core/call.js";
import type { MessageType, MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import type { NamedService } from "../../core/method-table.js";
import { messageOf, RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { checkGuards } from "../../server/guard-index.js";
import type { IncomingCall } from "../../server/incoming-call.js";
import { serializations } from "../../server/routes.js";
import type { ServerState } from "../../server/server.js";
import { MethodMemory } from "../../wire/budget.js";
import { PREFIX_BYTES } from "../../wire/messages.js";
import { BaseCall, type InterceptedCall, NO_MESSAGE } from "./server-call.js";
import { type Handler, HandlerRun } from "./server-handler.js";
import type { ServerSettings } from "./server-options.js";

type Method = ServerMethodDefinition<unknown, unknown>;
type GrowingService = NamedService & { methods: Record<string, NamedService["methods"][string]> };
type InterceptorsOf = (call: IncomingCall) => readonly ServerInterceptor[];

/** grpc-js's methods, among the routes of a Wirebeat server. */
export class GrpcRoutes {
  readonly #state: ServerState;
  readonly #settings: ServerSettings;
  readonly #interceptorsOf: InterceptorsOf;
  /** The service of each path that was added here. The other routes are not ours to remove. */
  readonly #services = new Map<string, string>();
  /** Every method that each service has had, since grpc-js adds and removes them one by one. */
  readonly #names = new Map<string, GrowingService>();

  constructor(state: ServerState, settings: ServerSettings, interceptorsOf: InterceptorsOf) {
    this.#state = state;
    this.#settings = settings;
    this.#interceptorsOf = interceptorsOf;
  }

  /** Learns the methods of a definition ahead of their handlers. Throws if the server's rules do not fit them. */
  expect(source: Readonly<Record<string, Partial<Method> | undefined>>): void {
    const services = new Set<NamedService>();
    for (const [key, method] of Object.entries(source ?? {})) {
      if (typeof method?.path !== "string") continue;
      const { service, name } = split(method.path);
      const names = this.#namesOf(service);
      names.methods[name] = { name, alias: key === name ? method.originalName : key };
      services.add(names);
    }
    for (const service of services) checkGuards(this.#state.defaultsFor(service.fullName).interceptors, service);
  }

  /** Throws if the server's rules do not fit the methods so far, and warns of those that have no effect. */
  review(): void {
    for (const service of this.#names.values())
      checkGuards(this.#state.defaultsFor(service.fullName).interceptors, service);
    // Some frameworks bind first. Then the first call brings the warning.
    if (this.#names.size > 0) this.#state.guards.review();
  }

  /**
   * Returns false if the path is taken. Tracers replace `entry.func` with their wrapper, even later on, so Wirebeat makes
   * spans only while that is `unwrapped`.
   */
  add(method: Method, entry: { readonly func: unknown }, unwrapped: unknown): boolean {
    const state = this.#state;
    const { Metadata, maxReceiveBytes, maxSendBytes, compression, recordsMetrics } = this.#settings;
    const { path, requestStream, responseStream } = method;
    const { service, name } = split(path);
    state.makeWayFor(service);
    if (state.dispatch.routes.has(path)) return false;
    const names = this.#namesOf(service);
    names.methods[name] ??= { name };
    const type = codecOf(method, maxSendBytes);
    const definition: MethodDefinition = {
      name,
      requestStream,
      responseStream,
      requestType: type,
      responseType: type,
      options: {},
    };
    // Another serializer would need the client's half of the codec, which `register` is not given.
    const defaults = { ...state.defaultsFor(service), serializers: undefined };
    const typesFor = serializations(definition, () => state.descriptors.method(service, name), defaults);
    const run = (incoming: IncomingCall): Promise<void> => {
      if (incoming.abortReason) return Promise.reject(incoming.abortReason);
      const base = new BaseCall(Metadata, incoming, recordsMetrics);
      let call: InterceptedCall = base;
      for (const intercept of this.#interceptorsOf(incoming)) call = intercept(method, call);
      call.start(new HandlerRun(Metadata, entry.func as Handler, call, incoming));
      return base.outcome();
    };
    state.addRoute({
      method: Object.freeze({ path, service, name, requestStream, responseStream, idempotent: false }),
      definition,
      service: names,
      interceptors: defaults.interceptors,
      pool: defaults.pool,
      maxMessageBytes: maxReceiveBytes,
      compression,
      // grpc-js gives every subtype to the method's own serializers.
      typesFor: (subtype) => typesFor(subtype) ?? definition,
      memory: new MethodMemory(),
      untraced: () => entry.func !== unwrapped,
      run: compose(defaults.interceptors, (call: IncomingCall) => call.host.charge(call) ?? run(call)),
    });
    this.#services.set(path, service);
    return true;
  }

  remove(path: string): boolean {
    const service = this.#services.get(path);
    if (service === undefined) return false;
    this.#services.delete(path);
    this.#state.dispatch.routes.delete(path);
    if ([...this.#state.dispatch.routes.values()].every(({ method }) => method.service !== service)) {
      this.#state.services.delete(service);
      this.#state.health.remove(service);
    }
    return true;
  }

  /** Makes a service that has been added known to health, reflection and the status page. */
  announce(source: object): void {
    let service: ServiceDefinition | undefined;
    try {
      service = fromGrpcJs(source);
    } catch {
      // A definition with only a server's half of the serializers is served all the same.
    }
    if (!service) return;
    this.#state.services.set(service.fullName, service);
    this.#state.health.add(service.fullName, undefined);
    // Rebuilding proto-loader's descriptors is slow, so it waits for someone who needs them.
    if (this.#settings.wirebeat.reflection) this.#link(service);
    else this.#state.descriptors.pending.push(() => this.#link(service));
  }

  #namesOf(fullName: string): GrowingService {
    const names = this.#names.get(fullName) ?? { fullName, methods: Object.create(null) };
    this.#names.set(fullName, names);
    return names;
  }

  #link(definition: ServiceDefinition): void {
    const service = definition.fullName;
    try {
      if (definition.descriptorSet) this.#state.descriptors.add(definition.descriptorSet, service);
    } catch (error) {
      this.#state.logger.warn({ service, problem: messageOf(error) }, "a service has no usable descriptors");
    }
  }
}

function split(path: string): { service: string; name: string } {
  const slash = path.lastIndexOf("/");
  return { service: path.slice(1, Math.max(slash, 1)), name: path.slice(slash + 1) };
}

/** Decodes a method's requests and encodes its responses. */
function codecOf({ requestDeserialize, responseSerialize }: Method, maxSendBytes: number): MessageType {
  return {
    encodesPartials: true,
    fromPartial: (init) => init,
    // To dispatch, undefined is a request that has yet to come.
    decode: ownsBytes((bytes: Uint8Array) => requestDeserialize(asBuffer(bytes)) ?? null),
    encode: ownsBytes((message: unknown) => {
      const bytes = responseSerialize(message === NO_MESSAGE ? undefined : message);
      if (bytes.length > maxSendBytes) {
        const sizes = `${bytes.length + PREFIX_BYTES} vs. ${maxSendBytes}`;
        throw new RpcError(Status.RESOURCE_EXHAUSTED, `Sent message larger than max (${sizes})`);
      }
      // A serializer may use its buffer again.
      const own = Buffer.allocUnsafe(bytes.length);
      own.set(bytes);
      return { finish: () => own };
    }),
  };
}
