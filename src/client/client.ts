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
  const policy = resolvePolicy(channel.options, method, definition);
  const { credentials } = channel.options;
  const interceptors = credentials ? [...policy.interceptors, addCredentials(credentials)] : policy.interceptors;
  return { method, definition, policy, channel, run: compose(interceptors, (call: OutgoingCall) => call.exchange()) };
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
    return newCall(route, input, options).run();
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
  let call: OutgoingCall | undefined;
  let left = false;
  let over = false;

  async function* receive(): AsyncGenerator<unknown> {
    const current = newCall(route, input, options);
    const arrived: unknown[] = [];
    let wake: (() => void) | undefined;
    call = current;
    current.onResponseReady = () => {
      arrived.push(current.response);
      wake?.();
    };
    const outcome = current.run();
    const onOver = (): void => {
      over = true;
      wake?.();
    };
    outcome.then(onOver, onOver);
    if (onFailure) outcome.catch(onFailure);
    for (;;) {
      if (arrived.length > 0 && !current.abortReason) {
        yield arrived.shift();
        if (arrived.length === 0) current.read();
      } else if (over) {
        if (!left) await outcome;
        return;
      } else {
        await new Promise<void>((resolve) => {
          wake = resolve;
        });
      }
    }
  }

  // A generator's own return() would queue behind a pending next(), and so could not cancel a quiet stream.
  const responses = receive();
  const iterator: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () => responses.next(),
    return: () => {
      left = true;
      if (!over) call?.abort(new RpcError(Status.CANCELLED, "the caller stopped reading"));
      return responses.return(undefined);
    },
  };
  return iterator;
}
