import type { Callback, Conversation, MessageOf, MethodDefinition } from "../core/definition.js";
import { aBoolean, anObject, listOf, recordOf, shape } from "../core/options.js";
import { RpcError } from "../core/rpc-error.js";
import type { Notes } from "./kinds.js";
import { declarationOf, type Message } from "./message.js";
import { checkNotes, notesRules } from "./names.js";
import { anHttpRule, type HttpRule } from "./rest/http-rule.js";

// biome-ignore lint/suspicious/noExplicitAny: the one type that every message is assignable to
type AnyMessage = Message<any>;

export interface DeclaredCallback<
  Question extends AnyMessage = AnyMessage,
  Answer extends AnyMessage | undefined = AnyMessage | undefined,
> extends Callback<Question, Answer>,
    Notes {
  readonly number: number;
}

type Callbacks = Readonly<Record<string, DeclaredCallback>>;

export interface RpcOptions extends Notes {
  /** Running it twice does no harm, so clients retry it. */
  readonly idempotent?: boolean;
  /** A repeat with the same `requestId` has no further effect, so clients retry it with one that the caller gave. */
  readonly deduplicated?: boolean;
  /** It changes nothing, so clients retry it. */
  readonly readOnly?: boolean;
  /** The detail messages that its errors may carry. */
  readonly errors?: readonly AnyMessage[];
  /** What the handler may tell or ask its caller while it runs. These make it a bidirectional stream on the wire. */
  readonly callbacks?: Callbacks;
  /** Its REST routes, such as `{ get: "/v1/books/{name}" }`. */
  readonly http?: HttpRule;
}

/** A method before `defineService` has named it. */
export interface Rpc<
  Request extends AnyMessage = AnyMessage,
  Response extends AnyMessage = AnyMessage,
  RequestStream extends boolean = boolean,
  ResponseStream extends boolean = boolean,
  Options extends RpcOptions = RpcOptions,
> {
  readonly requestType: Request;
  readonly responseType: Response;
  readonly requestStream: RequestStream;
  readonly responseStream: ResponseStream;
  readonly settings: Options;
}

type Detail<Type> = Type extends AnyMessage ? { $case: Type["name"]; value: MessageOf<Type> } : never;

interface MethodExtras<Options> extends Pick<MethodDefinition, "name" | "options"> {
  /** The first of its declared details that an error carries. */
  detailOf(error: unknown): (Options extends { errors: readonly (infer Type)[] } ? Detail<Type> : never) | undefined;
}

/** A method of a defined service. */
export type Method<Spec extends Rpc> = MethodExtras<Spec["settings"]> &
  (Spec["settings"] extends { callbacks: infer Declared extends Callbacks }
    ? Omit<MethodDefinition, "conversation"> & { readonly conversation: Conversation<Omit<Spec, "settings">, Declared> }
    : Omit<Spec, "settings">);

const checkOptions = shape<RpcOptions>({
  ...notesRules,
  idempotent: aBoolean,
  deduplicated: aBoolean,
  readOnly: aBoolean,
  errors: listOf(declarationOf),
  callbacks: recordOf(anObject),
  http: anHttpRule,
});

export function checkRpc(spec: Rpc, place: string): void {
  if (!spec?.settings) throw new TypeError(`${place}: write a method such as rpc.unary(Request, Response)`);
  checkOptions(spec.settings, `${place}: options`);
  declarationOf(spec.requestType, `${place}: its request`);
  declarationOf(spec.responseType, `${place}: its response`);
}

export function findDeclared(error: unknown, types: readonly AnyMessage[]): unknown {
  if (!(error instanceof RpcError)) return undefined;
  for (const type of types) {
    const value: unknown = error.findDetail(type);
    if (value) return { $case: type.name, value };
  }
  return undefined;
}

type RpcMaker<RequestStream extends boolean, ResponseStream extends boolean> = <
  Request extends AnyMessage,
  Response extends AnyMessage,
  const Options extends RpcOptions = Record<never, never>,
>(
  request: Request,
  response: Response,
  options?: Options,
) => Rpc<Request, Response, RequestStream, ResponseStream, Options>;

export interface RpcMakers {
  readonly unary: RpcMaker<false, false>;
  readonly serverStream: RpcMaker<false, true>;
  readonly clientStream: RpcMaker<true, false>;
  readonly bidiStream: RpcMaker<true, true>;
  /** A callback that tells the caller something, such as progress. Its field number is from 2 to 999. */
  notify<Type extends AnyMessage>(number: number, type: Type, notes?: Notes): DeclaredCallback<Type, undefined>;
  /** A callback that asks the caller a question, and resolves to the answer. Its field number is from 2 to 999. */
  ask<Question extends AnyMessage, Answer extends AnyMessage>(
    number: number,
    question: Question,
    answer: Answer,
    notes?: Notes,
  ): DeclaredCallback<Question, Answer>;
}

function maker<In extends boolean, Out extends boolean>(requestStream: In, responseStream: Out): RpcMaker<In, Out> {
  return (requestType, responseType, options) => ({
    requestType,
    responseType,
    requestStream,
    responseStream,
    settings: options ?? ({} as never),
  });
}

function callback<Question, Answer>(
  number: number,
  question: Question,
  answer: Answer,
  notes: Notes = {},
): Notes & { number: number; question: Question; answer: Answer } {
  checkNotes(notes, `callback ${number}: options`);
  return { ...notes, number, question, answer };
}

/** Makes a service's methods and their callbacks. */
export const rpc: RpcMakers = {
  unary: maker(false, false),
  serverStream: maker(false, true),
  clientStream: maker(true, false),
  bidiStream: maker(true, true),
  notify: (number, type, notes) => callback(number, type, undefined, notes),
  ask(number, question, answer, notes) {
    declarationOf(answer, `callback ${number}: its answer`);
    return callback(number, question, answer, notes);
  },
};
