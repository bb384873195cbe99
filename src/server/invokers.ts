import { ALREADY_DONE } from "../core/call.js";
import type { MethodDefinition, MethodInfo, ServiceDefinition } from "../core/definition.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { AnyHandler, Factory } from "./implementation.js";
import type { IncomingCall } from "./incoming-call.js";

// From a user's object of handlers to the functions that run a call.

export function checkKeys(service: ServiceDefinition, implementation: object): void {
  if (Object(implementation) !== implementation) {
    throw new TypeError(
      `${service.name}: the implementation must be an object of handlers, or a function that makes one`,
    );
  }
  for (const [key, { name, alias }] of Object.entries(service.methods)) {
    if (name !== key && name !== alias && memberOf(implementation, name) && !memberOf(implementation, key)) {
      throw new TypeError(`${service.name}: name the handler "${key}", not "${name}"`);
    }
  }
}

export type Invoker = (call: IncomingCall) => Promise<void>;

export function perCall(factory: Factory<ServiceDefinition>, invoke: (handlers: object) => Invoker): Invoker {
  return async (call) => {
    const handlers = await factory(call);
    try {
      await invoke(handlers)(call);
    } finally {
      await (handlers[Symbol.asyncDispose] ?? handlers[Symbol.dispose])?.call(handlers);
    }
  };
}

/** Not what every object or class has, such as `valueOf` and `constructor`, which may also be the names of methods. */
function memberOf(handlers: object, key: string): unknown {
  if (key === "constructor" && !Object.hasOwn(handlers, key)) return undefined;
  const member: unknown = Reflect.get(handlers, key);
  return member === Reflect.get(Object.prototype, key) ? undefined : member;
}

export function handlerOf(handlers: object, key: string, { alias }: MethodDefinition, method: MethodInfo): AnyHandler {
  const found = memberOf(handlers, key) ?? (alias && memberOf(handlers, alias));
  if (typeof found === "function") return found.bind(handlers);
  return () => {
    throw new RpcError(Status.UNIMPLEMENTED, `${method.service}/${method.name} is not implemented`);
  };
}

export function invoker(method: MethodInfo, handler: AnyHandler): Invoker {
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
    const crowded = method.requestStream && call.roomToAnswer();
    if (crowded) await crowded;
    const responses = await handler(method.requestStream ? call.receiveAll() : await call.receiveOne(), call);
    for await (const response of responses as AsyncIterable<unknown>) {
      const paused = call.send(response);
      if (paused) await paused;
      if (call.abortReason) break;
    }
    if (call.abortReason) throw call.abortReason;
  };
}
