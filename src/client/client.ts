import { isDeduplicated } from "../contract/deduplication.js";
import { definitionOf } from "../contract/foreign/adapt.js";
import type { Contract } from "../contract/foreign/types.js";
import type { MethodDefinition, ServiceDefinition } from "../core/definition.js";
import { newId } from "../core/ids.js";
import { type Channel, ChannelState } from "./channel.js";
import type { Client } from "./client-type.js";
import type { CallOptions } from "./options.js";
import { type ClientRoute, OutgoingCall } from "./outgoing-call.js";
import { oneResponse, Responses } from "./results.js";
import { buildRoute } from "./route.js";

type CallMaker = (input: unknown, options: CallOptions) => OutgoingCall;

/** Makes a typed client. It holds no resources: any number can share one channel. */
export function createClient<Definition extends Contract>(
  definition: Definition,
  channel: Channel,
): Client<Definition> {
  const service = definitionOf(definition);
  if (!(channel instanceof ChannelState)) throw new TypeError("createClient takes a channel; make one with connect()");
  const methods = Object.entries(service.methods).flatMap(([key, method]) => {
    const caller = callerOf(method, callMaker(service, buildRoute(service, method, channel)));
    return [key, method.alias ?? key].map((name) => [name, caller]);
  });
  return Object.fromEntries(methods);
}

/**
 * An empty `request_id` is filled, once for all attempts. One that the caller gave may mean anything, such as the
 * leave request to approve, so it makes the call safe to retry only if the contract or a policy says so.
 */
function callMaker(service: ServiceDefinition, route: ClientRoute): CallMaker {
  const { requestIdKey: key, retriesAnyId } = route.policy;
  if (key === undefined) return (input, options) => new OutgoingCall(route, input, options);
  const once = { ...route, policy: { ...route.policy, retry: undefined } };
  return (input, options) => {
    if (!(input as Record<string, unknown> | undefined)?.[key])
      return new OutgoingCall(route, { ...(input as object), [key]: newId() }, options);
    return new OutgoingCall(
      retriesAnyId || isDeduplicated(route.method, service.descriptorSet) ? route : once,
      input,
      options,
    );
  };
}

function withHeaders(call: OutgoingCall, headers: Record<string, string>): OutgoingCall {
  for (const [key, value] of Object.entries(headers)) call.metadata.set(key, value);
  return call;
}

function callerOf({ conversation, responseStream }: MethodDefinition, make: CallMaker): unknown {
  if (conversation) {
    return (input: unknown, options: CallOptions & { callbacks?: Record<string, never> } = {}) =>
      conversation.call(
        (stream, onFailure, headers) => new Responses(() => withHeaders(make(stream, options), headers), onFailure),
        input,
        options.callbacks ?? {},
      );
  }
  if (responseStream) return (input: unknown, options: CallOptions = {}) => new Responses(() => make(input, options));
  return (input: unknown, options: CallOptions = {}) => {
    try {
      return oneResponse(make(input, options));
    } catch (error) {
      return Promise.reject(error);
    }
  };
}
