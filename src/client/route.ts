import { defaultDecodedBytes } from "../contract/codec/weight/limit.js";
import { decodeFileSet, registryOf } from "../contract/load/file-set.js";
import { type MessageTypes, withJson, withSerializer } from "../contract/serialized.js";
import { type ClientCall, compose, type Interceptor } from "../core/call.js";
import { type MethodDefinition, type MethodInfo, methodInfo, type ServiceDefinition } from "../core/definition.js";
import { Metadata } from "../core/metadata.js";
import { asRpcError, markDownstream, messageOf, RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { ChannelState } from "./channel.js";
import type { ChannelOptions, Credentials } from "./options.js";
import type { ClientRoute, OutgoingCall } from "./outgoing-call.js";
import { resolvePolicy } from "./policy.js";

/** Works out once what each call of a method needs. What the channel cannot do for it throws here. */
export function buildRoute(
  service: ServiceDefinition,
  definition: MethodDefinition,
  channel: ChannelState,
): ClientRoute {
  const method = methodInfo(service, definition);
  const resolved = resolvePolicy(channel.options, service, method, definition);
  const policy = channel.backends.hedges ? resolved : { ...resolved, hedge: undefined };
  const { credentials, maxMessageBytes, maxDecodedBytes = defaultDecodedBytes(maxMessageBytes) } = channel.options;
  const interceptors = credentials ? [...policy.interceptors, addCredentials(credentials)] : policy.interceptors;
  const run = interceptors.length > 0 ? compose(interceptors, (call: OutgoingCall) => call.exchange()) : undefined;
  const types = policy.subtype ? serialized(policy.subtype, service, definition, method, channel.options) : definition;
  return { method, types, maxDecodedBytes, policy, channel, run };
}

function serialized(
  name: string,
  { descriptorSet }: ServiceDefinition,
  definition: MethodDefinition,
  method: MethodInfo,
  { serializers = {} }: ChannelOptions,
): MessageTypes {
  const serializer = Object.hasOwn(serializers, name) ? serializers[name] : undefined;
  if (serializer) return withSerializer(definition, serializer);
  const registry = descriptorSet && registryOf(decodeFileSet(descriptorSet));
  const desc = registry?.getService(method.service)?.methods.find((each) => each.name === method.name);
  if (!registry || !desc) throw new TypeError(`JSON needs the descriptors of ${method.service}; use withDescriptors`);
  return withJson(definition, desc, () => registry);
}

function addCredentials(credentials: Credentials): Interceptor<ClientCall> {
  return async (call, next) => {
    try {
      const proof = await credentials(call);
      const metadata = new Metadata(typeof proof === "string" ? { authorization: `Bearer ${proof}` } : proof);
      for (const [key, value] of metadata) call.metadata.set(key, value);
    } catch (cause) {
      if (asRpcError(cause)) throw cause;
      throw markDownstream(new RpcError(Status.UNAUTHENTICATED, `no credentials: ${messageOf(cause)}`, { cause }));
    }
    await next();
  };
}
