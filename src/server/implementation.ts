import type { Contract, MethodOf, MethodsOf } from "../contract/foreign/types.js";
import type { ServerCall } from "../core/call.js";
import type {
  Callback,
  CallbacksOf,
  MessageInit,
  MessageOf,
  MessageType,
  MethodDefinition,
  SurfaceOf,
} from "../core/definition.js";

type Request<Method extends MethodDefinition> = MessageOf<SurfaceOf<Method>["requestType"]>;
type Response<Method extends MethodDefinition> = MessageInit<SurfaceOf<Method>["responseType"]>;

type Input<Method extends MethodDefinition> = SurfaceOf<Method>["requestStream"] extends true
  ? AsyncIterable<Request<Method>>
  : Request<Method>;

export type Output<Method extends MethodDefinition> = SurfaceOf<Method>["responseStream"] extends true
  ? AsyncIterable<Response<Method>> | Iterable<Response<Method>>
  : Promise<Response<Method>> | Response<Method>;

/**
 * The caller's functions. A notification resolves once it is on its way, and a question once it is answered.
 *
 * Notifications arrive in order, and a slow caller holds back a handler that awaits them. Questions may overlap. An
 * RpcError from the caller's function rejects its question, and any other exception does so as UNKNOWN, without its
 * text. Open questions reject when the call is cut short. A value is sent as it was when it was passed, so one object
 * may be reused; one that cannot be sent ends the call.
 */
type Caller<Callbacks> = {
  readonly [Key in keyof Callbacks]: Callbacks[Key] extends Callback<infer Question, infer Answer>
    ? (message: MessageInit<Question>) => Promise<Answer extends MessageType ? MessageOf<Answer> : undefined>
    : never;
};

export type Handler<Method extends MethodDefinition> = [CallbacksOf<Method>] extends [never]
  ? (input: Input<Method>, call: ServerCall) => Output<Method>
  : (input: Input<Method>, call: ServerCall, caller: Caller<CallbacksOf<Method>>) => Output<Method>;

/** A service's handlers. A method without one answers UNIMPLEMENTED, so a contract can grow before its servers do. */
export type Implementation<Definition extends Contract> = {
  [Key in keyof MethodsOf<Definition>]?: Handler<MethodOf<Definition, Key>>;
};

type Scoped<Definition extends Contract> = Implementation<Definition> & Partial<Disposable & AsyncDisposable>;

/**
 * Makes the handlers for one call, after its interceptors have let it through. If they have a `Symbol.dispose` or
 * `Symbol.asyncDispose`, that runs once the handler is over, however it ended.
 */
export type Factory<Definition extends Contract> = (
  call: ServerCall,
) => Scoped<Definition> | Promise<Scoped<Definition>>;

/** A handler once its types have done their work. */
export type AnyHandler = (input: unknown, call: ServerCall, callbacks?: object) => unknown;
