import { compose, type Interceptor, type ServerCall } from "../core/call.js";
import {
  DESCRIBE_TOGETHER,
  type MethodDefinition,
  type MethodInfo,
  methodInfo,
  type ServiceDefinition,
} from "../core/contract.js";
import { aFunction, integerFrom, listOf, oneOf, type Rule, recordOf, shape } from "../core/options.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { Forecast } from "./forecast.js";
import type { HealthCheck } from "./health.js";
import type { AnyHandler, Factory } from "./implementation.js";
import { ALREADY_DONE, type IncomingCall, type Route } from "./incoming-call.js";

export interface MethodOptions {
  /** These run inside the server's and the service's interceptors. */
  interceptors?: readonly Interceptor<ServerCall>[];
  /** In place of the server's limit, whether larger or smaller. */
  maxMessageBytes?: number;
  /** For its responses, to callers that accept it. The grpc-js engine cannot, and ignores this. Default: "none". */
  compression?: "gzip" | "none";
}

export interface ServiceOptions<Definition extends ServiceDefinition = ServiceDefinition> {
  /** These run inside the server's interceptors. */
  interceptors?: readonly Interceptor<ServerCall>[];
  methods?: { [Key in keyof Definition["methods"]]?: MethodOptions };
  /** Polled every second. The service is NOT_SERVING while it returns false, throws or takes over two seconds. */
  health?: HealthCheck;
}

const checkOptions: Rule = shape<ServiceOptions>({
  interceptors: listOf(aFunction),
  methods: recordOf(
    shape<MethodOptions>({
      interceptors: listOf(aFunction),
      maxMessageBytes: integerFrom(1),
      compression: oneOf("gzip", "none"),
    }),
  ),
  health: aFunction,
});

export interface RouteDefaults extends Pick<Route, "pool" | "maxMessageBytes"> {
  readonly interceptors: readonly Interceptor<ServerCall>[];
}

/** Composes each method's interceptors and handler, once. */
export function buildRoutes(
  service: ServiceDefinition,
  implementation: object,
  options: ServiceOptions,
  { interceptors: outer, pool, maxMessageBytes }: RouteDefaults,
): Omit<Route, "stats">[] {
  checkOptions(options, `${service.name}: options`);
  checkKeys(service, implementation, options);
  return Object.entries(service.methods).map(([key, definition]) => {
    const method = methodInfo(service, definition);
    const interceptors = [...outer, ...(options.interceptors ?? []), ...(options.methods?.[key]?.interceptors ?? [])];
    const invoke = (handlers: object): Invoker => invoker(method, handlerOf(handlers, key, method, definition));
    const innermost =
      typeof implementation === "function" ? perCall(implementation as never, invoke) : invoke(implementation);
    // Last, so that whichever interceptor establishes the caller's identity has done so.
    const charged: Invoker = (call) => call.host.charge(call) ?? innermost(call);
    const limit = options.methods?.[key]?.maxMessageBytes ?? maxMessageBytes;
    return {
      method,
      definition,
      pool,
      maxMessageBytes: limit,
      gzip: options.methods?.[key]?.compression === "gzip",
      anySubtype: !service.descriptorSet && !service[DESCRIBE_TOGETHER],
      forecast: new Forecast(),
      run: compose(interceptors, charged),
    };
  });
}

function checkKeys(service: ServiceDefinition, implementation: object, options: ServiceOptions): void {
  if (Object(implementation) !== implementation) {
    throw new TypeError(
      `${service.name}: the implementation must be an object of handlers, or a function that makes one`,
    );
  }
  const keys = Object.keys(service.methods);
  for (const key of Object.keys(options.methods ?? {})) {
    if (!keys.includes(key)) throw new TypeError(`${service.name} has no method "${key}"; it has ${keys.join(", ")}`);
  }
  for (const [key, { name }] of Object.entries(service.methods)) {
    if (name !== key && name in implementation && !(key in implementation)) {
      throw new TypeError(`${service.name}: name the handler "${key}", not "${name}"`);
    }
  }
}

type Invoker = (call: IncomingCall) => Promise<void>;

function perCall(factory: Factory<ServiceDefinition>, invoke: (handlers: object) => Invoker): Invoker {
  return async (call) => {
    const handlers = await factory(call);
    try {
      await invoke(handlers)(call);
    } finally {
      await (handlers[Symbol.asyncDispose] ?? handlers[Symbol.dispose])?.call(handlers);
    }
  };
}

function handlerOf(handlers: object, key: string, method: MethodInfo, { conversation }: MethodDefinition): AnyHandler {
  const found: unknown = Reflect.get(handlers, key);
  if (typeof found === "function") {
    const handler: AnyHandler = found.bind(handlers);
    return conversation ? (stream, call) => conversation.serve(handler, stream, call) : handler;
  }
  return () => {
    throw new RpcError(Status.UNIMPLEMENTED, `${method.service}/${method.name} is not implemented`);
  };
}

function invoker(method: MethodInfo, handler: AnyHandler): Invoker {
  if (!method.responseStream) {
    const later = async (call: IncomingCall): Promise<void> =>
      call.respond(await handler(await call.receiveOne(), call));
    return (call) => {
      try {
        const input = method.requestStream ? call.receiveAll() : call.takeOne();
        if (input === undefined) return later(call);
        const response = handler(input, call) as Partial<PromiseLike<unknown>> | undefined;
        if (typeof response?.then === "function") return Promise.resolve(response).then((value) => call.respond(value));
        call.respond(response);
        return ALREADY_DONE;
      } catch (error) {
        return Promise.reject(error);
      }
    };
  }
  return async (call) => {
    const responses = await handler(method.requestStream ? call.receiveAll() : await call.receiveOne(), call);
    for await (const response of responses as AsyncIterable<unknown>) {
      const paused = call.send(response);
      if (paused) await paused;
      if (call.abortReason) break;
    }
    if (call.abortReason) throw call.abortReason;
  };
}
