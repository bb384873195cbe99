/** Encodes and decodes one message type. What ts-proto emits for a message fits. */
export interface MessageType<Message = unknown> {
  encode(message: Message): { finish(): Uint8Array };
  decode(bytes: Uint8Array): Message;
  fromPartial(init: never): Message;
  /** Whether `encode` fills in missing fields by itself. */
  readonly encodesPartials?: boolean;
}

/** A message type that knows its full name, as error details need. ts-proto: `outputTypeAnnotations=static-only`. */
export interface NamedMessageType<Message = unknown> extends MessageType<Message> {
  readonly $type: string;
}

export interface MethodShape {
  readonly requestType: MessageType;
  readonly requestStream: boolean;
  readonly responseType: MessageType;
  readonly responseStream: boolean;
}

export interface MethodDefinition extends MethodShape {
  readonly name: string;
  /** A second key for its handler, and for its function on a client. */
  readonly alias?: string | undefined;
  readonly options: { readonly idempotencyLevel?: string | undefined; readonly [option: string]: unknown };
  readonly conversation?: Conversation;
}

/** Something that a handler tells its caller or, with an `answer`, asks it. */
export interface Callback<
  Question extends MessageType = MessageType,
  Answer extends MessageType | undefined = MessageType | undefined,
> {
  readonly question: Question;
  readonly answer: Answer;
}

/** Fits a method with callbacks onto the bidirectional stream that carries it. */
export interface Conversation<Surface = MethodShape, Callbacks = Readonly<Record<string, Callback>>> {
  /** The method as its handler and its caller see it. */
  readonly surface: Surface;
  readonly callbacks: Callbacks;
  serve(
    handler: (input: unknown, call: never, callbacks: object) => unknown,
    stream: unknown,
    call: unknown,
  ): AsyncIterable<unknown>;
  call(
    start: (
      stream: AsyncIterable<unknown>,
      onFailure: (reason: unknown) => void,
      headers: Record<string, string>,
    ) => unknown,
    input: unknown,
    callbacks: Readonly<Record<string, ((message: unknown, context: { signal: AbortSignal }) => unknown) | undefined>>,
  ): unknown;
}

export type SurfaceOf<Method extends MethodDefinition> = Method extends {
  conversation: { surface: infer Surface extends MethodShape };
}
  ? Surface
  : Method;

export type CallbacksOf<Method> = Method extends { conversation: { callbacks: infer Callbacks } } ? Callbacks : never;

export function surfaceOf(method: MethodDefinition): MethodShape {
  return method.conversation?.surface ?? method;
}

/** Code-first services of one package share a file, so their descriptors are built for all of them at once. */
export const DESCRIBE_TOGETHER: unique symbol = Symbol.for("wirebeat.describeTogether");

/** A service's contract: what ts-proto's `outputServices=generic-definitions` emits, or `defineService` returns. */
export interface ServiceDefinition {
  readonly name: string;
  readonly fullName: string;
  readonly methods: { readonly [key: string]: MethodDefinition };
  /** A serialized FileDescriptorSet with the service's file and its imports. Reflection serves it. */
  readonly descriptorSet?: Uint8Array | undefined;
  readonly [DESCRIBE_TOGETHER]?: (services: readonly ServiceDefinition[]) => Uint8Array;
}

/** The full names of health and reflection. */
export const ON_EVERY_SERVER: RegExp = /^grpc\.(health\.v1\.Health|reflection\.v1(alpha)?\.ServerReflection)$/;

/** A decoded message of a type. */
export type MessageOf<Type extends MessageType> = ReturnType<Type["decode"]>;

/** A message as its sender writes it: any field may be left out. */
export type MessageInit<Type extends MessageType> = Type extends { readonly initType: infer Init }
  ? Init
  : PartialMessage<MessageOf<Type>>;

type PartialMessage<Value> = Value extends Uint8Array | Date | number
  ? Value
  : Value extends readonly (infer Item)[]
    ? readonly PartialMessage<Item>[]
    : Value extends Map<infer Key, infer Item>
      ? Map<Key, PartialMessage<Item>>
      : Value extends { $case: string }
        ? { [Key in keyof Value]: PartialMessage<Value[Key]> }
        : Value extends object
          ? { [Key in keyof Value]?: PartialMessage<Value[Key]> | Inherited<Key> | undefined }
          : Value;

/** To the compiler, an object that leaves out a field such as `constructor` has the member that it inherits. */
type Inherited<Key> = Key extends keyof typeof Object.prototype ? (typeof Object.prototype)[Key] : never;

/** What interceptors and handlers can know about the method being called. */
export interface MethodInfo {
  /** `/echo.v1.EchoService/Echo` */
  readonly path: string;
  /** `echo.v1.EchoService` */
  readonly service: string;
  /** `Echo` */
  readonly name: string;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  /** Whether the contract marks it IDEMPOTENT or NO_SIDE_EFFECTS. */
  readonly idempotent: boolean;
}

export function methodInfo(service: ServiceDefinition, method: MethodDefinition): MethodInfo {
  const level = method.options.idempotencyLevel;
  return Object.freeze({
    path: `/${service.fullName}/${method.name}`,
    service: service.fullName,
    name: method.name,
    requestStream: method.requestStream,
    responseStream: method.responseStream,
    idempotent: level === "IDEMPOTENT" || level === "NO_SIDE_EFFECTS",
  });
}

/**
 * Adds the descriptors that reflection, JSON, REST, OpenAPI and validation need: the bytes that
 * `buf build --as-file-descriptor-set` writes. The set may leave out files that an earlier service of the server brought.
 */
export function withDescriptors<Definition extends object>(
  definition: Definition,
  descriptorSet: Uint8Array,
): Definition {
  return { ...definition, descriptorSet };
}

/** For messages that are encoded elsewhere. */
export const RAW_BYTES: MessageType<Uint8Array> = {
  encode: (bytes) => ({ finish: () => bytes }),
  decode: (bytes) => bytes,
  fromPartial: (bytes) => bytes,
};
