import type { ServerInterceptor, ServerMethodDefinition } from "@grpc/grpc-js";
import { fromGrpcJs } from "../../contract/foreign/grpc-js.js";
import { asBuffer } from "../../core/bytes.js";
import { compose } from "../../core/call.js";
import { ownsBytes } from "../../core/codec.js";
import type { MessageType, MethodDefinition, ServiceDefinition } from "../../core/definition.js";
import { messageOf, RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { Forecast } from "../../server/forecast.js";
import type { IncomingCall } from "../../server/incoming-call.js";
import { serializations } from "../../server/routes.js";
import type { ServerState } from "../../server/server.js";
import { PREFIX_BYTES } from "../../wire/messages.js";
import { BaseCall, type InterceptedCall, NO_MESSAGE } from "./server-call.js";
import { type Handler, HandlerRun } from "./server-handler.js";
import type { ServerSettings } from "./server-options.js";

type Method = ServerMethodDefinition<unknown, unknown>;
type InterceptorsOf = (call: IncomingCall) => readonly ServerInterceptor[];

/** grpc-js's methods, among the routes of a Wirebeat server. */
export class GrpcRoutes {
  readonly #state: ServerState;
  readonly #settings: ServerSettings;
  readonly #interceptorsOf: InterceptorsOf;
  /** The service of each path that was added here. The other routes are not ours to remove. */
  readonly #services = new Map<string, string>();

  constructor(state: ServerState, settings: ServerSettings, interceptorsOf: InterceptorsOf) {
    this.#state = state;
    this.#settings = settings;
    this.#interceptorsOf = interceptorsOf;
  }

  /** Returns false if the path is taken. */
  add(method: Method, handler: Handler): boolean {
    const state = this.#state;
    const { maxReceiveBytes, maxSendBytes, compression, recordsMetrics } = this.#settings;
    const { path, requestStream, responseStream } = method;
    const service = path.slice(1, Math.max(path.lastIndexOf("/"), 1));
    const name = path.slice(path.lastIndexOf("/") + 1);
    state.makeWayFor(service);
    if (state.dispatch.routes.has(path)) return false;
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
      const base = new BaseCall(incoming, recordsMetrics);
      let call: InterceptedCall = base;
      for (const intercept of this.#interceptorsOf(incoming)) call = intercept(method, call);
      call.start(new HandlerRun(handler, call, incoming));
      return base.outcome();
    };
    state.addRoute({
      method: Object.freeze({ path, service, name, requestStream, responseStream, idempotent: false }),
      definition,
      pool: defaults.pool,
      maxMessageBytes: maxReceiveBytes,
      compression,
      // grpc-js gives every subtype to the method's own serializers.
      typesFor: (subtype) => typesFor(subtype) ?? definition,
      forecast: new Forecast(),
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

  #link(definition: ServiceDefinition): void {
    const service = definition.fullName;
    try {
      if (definition.descriptorSet) this.#state.descriptors.add(definition.descriptorSet, service);
    } catch (error) {
      this.#state.logger.warn({ service, problem: messageOf(error) }, "a service has no usable descriptors");
    }
  }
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
