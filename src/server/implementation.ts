import type { ServerCall } from "../core/call.js";
import type { MessageInit, MessageOf, MethodDefinition, ServiceDefinition } from "../core/contract.js";

type Input<Method extends MethodDefinition> = Method["requestStream"] extends true
  ? AsyncIterable<MessageOf<Method["requestType"]>>
  : MessageOf<Method["requestType"]>;

type Output<Method extends MethodDefinition> = Method["responseStream"] extends true
  ? AsyncIterable<MessageInit<Method["responseType"]>> | Iterable<MessageInit<Method["responseType"]>>
  : Promise<MessageInit<Method["responseType"]>> | MessageInit<Method["responseType"]>;

export type Handler<Method extends MethodDefinition> = (input: Input<Method>, call: ServerCall) => Output<Method>;

/** A service's handlers. A method without one answers UNIMPLEMENTED, so a contract can grow before its servers do. */
export type Implementation<Definition extends ServiceDefinition> = {
  [Key in keyof Definition["methods"]]?: Handler<Definition["methods"][Key]>;
};

/** A handler once its types have done their work. */
export type AnyHandler = (input: unknown, call: ServerCall) => unknown;
