import { type ClientCall, compose, type Interceptor } from "../core/call.js";
import { checkDefinition, type MethodDefinition, methodInfo, type ServiceDefinition } from "../core/contract.js";
import { newId } from "../core/ids.js";
import { Metadata } from "../core/metadata.js";
import { markDownstream, messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { type Channel, ChannelState } from "./channel.js";
import type { Client } from "./client-type.js";
import type { CallOptions, Credentials } from "./options.js";
import { type ClientRoute, OutgoingCall } from "./outgoing-call.js";
import { resolvePolicy } from "./policy.js";
import { oneResponse, Responses } from "./results.js";

/** Makes a typed client. It holds no resources: any number can share one channel. */
export function createClient<Definition extends ServiceDefinition>(
  definition: Definition,
  channel: Channel,
): Client<Definition> {
  checkDefinition(definition);
  if (!(channel instanceof ChannelState)) throw new TypeError("createClient takes a channel; make one with connect()");
  checkPolicyNames(definition, channel);
  const methods = Object.entries(definition.methods).map(([key, method]) => {
    const route = buildRoute(definition, method, channel);
    const start = method.responseStream ? callForStream : callForOne;
    const { conversation } = method;
    if (!conversation) return [key, (input: unknown, options: CallOptions = {}) => start(route, input, options)];
    return [
      key,
      (input: unknown, options: CallOptions & { callbacks?: Record<string, never> } = {}) =>
        conversation.call(
          (stream, onFailure) => callForStream(route, stream, options, onFailure),
          input,
          options.callbacks ?? {},
        ),
    ];
  });
  return Object.fromEntries(methods);
}

function checkPolicyNames({ fullName, methods }: ServiceDefinition, channel: ChannelState): void {
  const names = Object.values(methods).map(({ name }) => name);
  for (const key of Object.keys(channel.options.policies ?? {})) {
    const [service, name] = key.split("/");
    if (service === fullName && name !== undefined && !names.includes(name)) {
      throw new TypeError(`the policy "${key}" names no method; ${fullName} has ${names.join(", ")}`);
    }
  }
}

function buildRoute(service: ServiceDefinition, definition: MethodDefinition, channel: ChannelState): ClientRoute {
  const method = methodInfo(service, definition);
  const resolved = resolvePolicy(channel.options, method, definition);
  const policy = channel.backends.hedges ? resolved : { ...resolved, hedge: undefined };
  const { credentials } = channel.options;
  const interceptors = credentials ? [...policy.interceptors, addCredentials(credentials)] : policy.interceptors;
  const run = interceptors.length > 0 ? compose(interceptors, (call: OutgoingCall) => call.exchange()) : undefined;
  return { method, definition, policy, channel, run };
}

function addCredentials(credentials: Credentials): Interceptor<ClientCall> {
  return async (call, next) => {
    try {
      const proof = await credentials(call);
      const metadata = new Metadata(typeof proof === "string" ? { authorization: `Bearer ${proof}` } : proof);
      for (const [key, value] of metadata) call.metadata.set(key, value);
    } catch (cause) {
      if (cause instanceof RpcError) throw cause;
      throw markDownstream(new RpcError(Status.UNAUTHENTICATED, `no credentials: ${messageOf(cause)}`, { cause }));
    }
    await next();
  };
}

function newCall(route: ClientRoute, input: unknown, options: CallOptions): OutgoingCall {
  const key = route.policy.requestIdKey;
  const needsId = key !== undefined && !(input as Record<string, unknown> | undefined)?.[key];
  return new OutgoingCall(route, needsId ? { ...(input as object), [key]: newId() } : input, options);
}

function callForOne(route: ClientRoute, input: unknown, options: CallOptions): Promise<unknown> {
  try {
    return oneResponse(newCall(route, input, options));
  } catch (error) {
    return Promise.reject(error);
  }
}

function callForStream(
  route: ClientRoute,
  input: unknown,
  options: CallOptions,
  onFailure?: (reason: unknown) => void,
): AsyncIterableIterator<unknown> {
  return new Responses(() => newCall(route, input, options), onFailure);
}
