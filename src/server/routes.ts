import type { DescMethod } from "@bufbuild/protobuf";
import { lostOptions } from "../contract/foreign/grpc-js.js";
import type { Contract, MethodsOf } from "../contract/foreign/types.js";
import { anHttpRule, type HttpRule } from "../contract/rest/http-rule.js";
import { type MessageTypes, withJson, withSerializer } from "../contract/serialized.js";
import { compose, type Interceptor, type ServerCall } from "../core/call.js";
import {
  DESCRIBE_TOGETHER,
  type MethodDefinition,
  methodInfo,
  type ServiceDefinition,
  surfaceOf,
} from "../core/definition.js";
import { aFormatName, type Formats } from "../core/formats.js";
import { byMethod, entriesOf, type NamedService } from "../core/method-table.js";
import { aFunction, integerFrom, listOf, orFalse, type Rule, recordOf, shape } from "../core/options.js";
import { MethodMemory } from "../wire/budget.js";
import type { Compressors } from "../wire/compression.js";
import type { DescriptorIndex } from "./descriptor-index.js";
import { checkGuards } from "./guard-index.js";
import type { HealthCheck } from "./health.js";
import type { AnyHandler } from "./implementation.js";
import type { Route } from "./incoming-call.js";
import { checkKeys, handlerOf, type Invoker, invoker, perCall } from "./invokers.js";
import { aRuleValidator, type RuleValidator, ruleCheck } from "./validation/rule-check.js";
import { aStandardSchema, type StandardSchema, schemaCheck } from "./validation/schema-check.js";
import { validated } from "./validation/validated.js";

export interface MethodOptions {
  /** These run inside the server's and the service's interceptors. */
  interceptors?: readonly Interceptor<ServerCall>[];
  /** In place of the server's limit, whether larger or smaller. */
  maxMessageBytes?: number;
  /**
   * For its responses, by a compressor's name. A caller that does not accept that one gets gzip, or else none. The
   * grpc-js engine cannot compress, and ignores this. Default: none, but gzip for JSON of 4 KiB or more over HTTP.
   */
  compression?: "gzip" | "none" | (string & {});
  /**
   * Each request must pass this before the handler sees it. The handler gets the request, not the schema's output. On a
   * method with callbacks, it checks the requests and not the answers.
   *
   * A request of over 50,000 values is first tried in slices, and refused if those have over 50,000 issues. So a
   * refinement may run more than once, and should change nothing. A union reports its members' issues as one, which
   * escapes that bound: for large requests, use a discriminated union.
   */
  validate?: StandardSchema;
  /** Its REST routes, in place of those in the contract. With false it has none. */
  http?: HttpRule | false;
}

export interface ServiceOptions<Definition extends Contract = ServiceDefinition> {
  /** These run inside the server's interceptors. */
  interceptors?: readonly Interceptor<ServerCall>[];
  methods?: { [Key in keyof MethodsOf<Definition>]?: MethodOptions };
  /** Polled every second. The service is NOT_SERVING while it returns false, throws or takes over two seconds. */
  health?: HealthCheck;
  /** In place of the server's. */
  validator?: RuleValidator | false;
}

const checkOptions: Rule = shape<ServiceOptions>({
  interceptors: listOf(aFunction),
  methods: recordOf(
    shape<MethodOptions>({
      interceptors: listOf(aFunction),
      maxMessageBytes: integerFrom(1),
      compression: aFormatName,
      validate: aStandardSchema,
      http: orFalse(anHttpRule),
    }),
  ),
  health: aFunction,
  validator: orFalse(aRuleValidator),
});

export interface RouteDefaults extends Pick<Route, "pool" | "maxMessageBytes">, Pick<Formats, "serializers"> {
  readonly interceptors: readonly Interceptor<ServerCall>[];
  readonly compressors: Compressors;
  readonly validator?: RuleValidator | false | undefined;
  readonly descriptors: DescriptorIndex;
}

/** A route before a server has taken it. */
export interface NewRoute extends Omit<Route, "stats"> {
  readonly service: NamedService;
  /** Those that `run` is composed of. */
  readonly interceptors: readonly Interceptor<ServerCall>[];
}

/** Composes each method's interceptors, validation and handler, once. */
export function buildRoutes(
  service: ServiceDefinition,
  implementation: object,
  options: ServiceOptions,
  defaults: RouteDefaults,
): NewRoute[] {
  checkOptions(options, `${service.name}: options`);
  checkKeys(service, implementation);
  const methodOptions = byMethod(entriesOf(options.methods ?? {}), service, `${service.name}: options.methods`);
  const shared = [...defaults.interceptors, ...(options.interceptors ?? [])];
  checkGuards([...shared, ...[...methodOptions.values()].flatMap((own) => own?.interceptors ?? [])], service);
  const described = Boolean(service[DESCRIBE_TOGETHER] ?? service.descriptorSet);
  const validator = options.validator ?? defaults.validator;
  if (validator && !described) {
    throw new TypeError(
      `${service.name}: its rules are in its descriptors; add it withDescriptors, or with validator: false`,
    );
  }
  if (validator && lostOptions.has(service)) {
    throw new TypeError(
      `${service.name}: proto-loader drops its rules; read it with loadProto, or add it withDescriptors or with validator: false`,
    );
  }
  return Object.entries(service.methods).map(([key, definition]) => {
    const own = methodOptions.get(key) ?? {};
    const interceptors = [...shared, ...(own.interceptors ?? [])];
    const method = methodInfo(service, definition);
    const describe = (): DescMethod | undefined =>
      described ? defaults.descriptors.method(service.fullName, method.name) : undefined;
    const { conversation, requestType } = definition;
    const rules = validator && ruleCheck(validator, requestType, () => (describe() as DescMethod).input);

    function handlerIn(handlers: object): AnyHandler {
      let handler = handlerOf(handlers, key, definition, method);
      if (own.validate) {
        const check = schemaCheck(own.validate, () => (conversation ? undefined : describe()?.input));
        handler = validated(handler, surfaceOf(definition), check);
      }
      const inner = handler;
      if (conversation) handler = (stream, call) => conversation.serve(inner, stream, call);
      return rules ? validated(handler, definition, rules) : handler;
    }

    const invoke = (handlers: object): Invoker => invoker(method, handlerIn(handlers));
    const innermost =
      typeof implementation === "function" ? perCall(implementation as never, invoke) : invoke(implementation);
    // Last, so that whichever interceptor establishes the caller's identity has done so.
    const charged: Invoker = (call) => call.host.charge(call) ?? innermost(call);
    return {
      method,
      definition,
      service,
      interceptors,
      pool: defaults.pool,
      maxMessageBytes: own.maxMessageBytes ?? defaults.maxMessageBytes,
      compression: defaults.compressors.named(
        own.compression,
        `${service.name}: options.methods["${key}"].compression`,
      ),
      uncompressed: own.compression === "none" || own.compression === "identity",
      typesFor: serializations(definition, described ? describe : undefined, defaults),
      memory: new MethodMemory(),
      run: compose(interceptors, charged),
    };
  });
}

/** A route's `typesFor`, which makes the types of each serializer once. */
export function serializations(
  definition: MethodDefinition,
  describe: (() => DescMethod | undefined) | undefined,
  { serializers = {}, descriptors }: RouteDefaults,
): Route["typesFor"] {
  const made = new Map<string, MessageTypes>();
  function make(subtype: string): MessageTypes | undefined {
    const serializer = Object.hasOwn(serializers, subtype) ? serializers[subtype] : undefined;
    if (serializer) return withSerializer(definition, serializer);
    const desc = subtype === "json" ? describe?.() : undefined;
    return desc && withJson(definition, desc, () => descriptors.registry);
  }
  return (subtype) => {
    const types = made.get(subtype) ?? make(subtype);
    if (types) made.set(subtype, types);
    // Without descriptors its codec need not be protobuf's, and may be the very one that the caller names.
    return types ?? (describe ? undefined : definition);
  };
}
