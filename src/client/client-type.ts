import type { Contract, MethodOf, MethodsOf } from "../contract/foreign/types.js";
import type {
  Callback,
  CallbacksOf,
  MessageInit,
  MessageOf,
  MessageType,
  MethodShape,
  SurfaceOf,
} from "../core/definition.js";
import type { CallOptions } from "./options.js";

type Input<Method extends MethodShape> = Method["requestStream"] extends true
  ? AsyncIterable<MessageInit<Method["requestType"]>> | Iterable<MessageInit<Method["requestType"]>>
  : MessageInit<Method["requestType"]>;

/** A contract that is read at run time has `any` for the kind of each method, which may then be awaited or iterated. */
type Output<Method extends MethodShape> = unknown extends Method["responseStream"]
  ? MessageOf<Method["responseType"]>
  : Method["responseStream"] extends true
    ? AsyncIterableIterator<MessageOf<Method["responseType"]>>
    : Promise<MessageOf<Method["responseType"]>>;

/** The signal aborts when the call is over. */
type Listener<Question extends MessageType, Result> = (
  message: MessageOf<Question>,
  context: { signal: AbortSignal },
) => Result | Promise<Result>;

/** Every question needs its function. A notification without one is dropped. */
type Functions<Callbacks> = {
  [Key in keyof Callbacks as Callbacks[Key] extends { answer: undefined }
    ? never
    : Key]: Callbacks[Key] extends Callback<infer Question, infer Answer extends MessageType>
    ? Listener<Question, MessageInit<Answer>>
    : never;
} & {
  [Key in keyof Callbacks as Callbacks[Key] extends { answer: undefined }
    ? Key
    : never]?: Callbacks[Key] extends Callback<infer Question> ? Listener<Question, unknown> : never;
};

type Options<Callbacks> = [Callbacks] extends [never]
  ? [options?: CallOptions]
  : Record<never, never> extends Functions<Callbacks>
    ? [options?: CallOptions & { callbacks?: Functions<Callbacks> }]
    : [options: CallOptions & { callbacks: Functions<Callbacks> }];

/**
 * A function for each method. A stream of responses starts when it is first read, and leaving it cancels the call. When
 * a call ends, its iterable of requests is closed, and a Node or web stream is destroyed. If that iterable throws, the
 * call rejects with the same value.
 */
export type Client<Definition extends Contract> = {
  readonly [Key in keyof MethodsOf<Definition>]: (
    input: Input<SurfaceOf<MethodOf<Definition, Key>>>,
    ...options: Options<CallbacksOf<MethodOf<Definition, Key>>>
  ) => Output<SurfaceOf<MethodOf<Definition, Key>>>;
};
