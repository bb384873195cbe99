import type { DescMessage, DescService, MessageInitShape, MessageShape } from "@bufbuild/protobuf";
import type { MethodDefinition, ServiceDefinition } from "../../core/definition.js";

// The definitions that other tools make, and the types that each gives to handlers and clients.

/** One method as grpc-js takes it: from @grpc/proto-loader, grpc-tools or ts-proto's `outputServices=grpc-js`. */
export interface GrpcJsMethod {
  readonly path: string;
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  requestSerialize(message: never): Uint8Array;
  requestDeserialize(bytes: never): unknown;
  responseSerialize(message: never): Uint8Array;
  responseDeserialize(bytes: never): unknown;
}

export interface BareType {
  encode(message: never): { finish(): Uint8Array };
  decode(bytes: Uint8Array): unknown;
}

/** ts-proto's `generic-definitions` with `outputPartialMethods=false` or `nestJs=true`. */
export interface BareService extends Omit<ServiceDefinition, "methods"> {
  readonly methods: {
    readonly [key: string]: Omit<MethodDefinition, "requestType" | "responseType"> & {
      readonly requestType: BareType;
      readonly responseType: BareType;
    };
  };
}

/** Anything that describes a service. proto-loader types its services and its messages alike, hence `format`. */
export type Contract =
  | ServiceDefinition
  | BareService
  | DescService
  | { readonly [key: string]: GrpcJsMethod }
  | { readonly service: { readonly [key: string]: GrpcJsMethod } }
  | { readonly format: string };

interface Typed<Value, Init> {
  encode(message: Value): { finish(): Uint8Array };
  decode(bytes: Uint8Array): Value;
  fromPartial(init: never): Value;
  readonly initType: Init;
}

interface Adapted<Request, Response, RequestStream, ResponseStream> extends Pick<MethodDefinition, "name" | "options"> {
  readonly requestType: Request;
  readonly responseType: Response;
  readonly requestStream: RequestStream;
  readonly responseStream: ResponseStream;
}

/** Nothing can fill in a nested message's fields for these, so only the outermost's may be left out. */
type Shallow<Value> = Typed<Value, Partial<Value>>;
type Described<Desc extends DescMessage> = Typed<MessageShape<Desc>, MessageInitShape<Desc>>;

// biome-ignore lint/suspicious/noExplicitAny: a contract that is read at run time has no types
type Loose = Adapted<Typed<any, any>, Typed<any, any>, any, any>;

type FromProtobufEs<Method> = Method extends {
  input: infer Input extends DescMessage;
  output: infer Output extends DescMessage;
  methodKind: infer Kind;
}
  ? Adapted<
      Described<Input>,
      Described<Output>,
      Kind extends "client_streaming" | "bidi_streaming" ? true : false,
      Kind extends "server_streaming" | "bidi_streaming" ? true : false
    >
  : never;

type FromGrpcJs<Method> = Method extends GrpcJsMethod
  ? Adapted<
      Shallow<ReturnType<Method["requestDeserialize"]>>,
      Shallow<ReturnType<Method["responseDeserialize"]>>,
      Method["requestStream"],
      Method["responseStream"]
    >
  : never;

type FromBare<Method> = Method extends BareService["methods"][string]
  ? Adapted<
      Shallow<ReturnType<Method["requestType"]["decode"]>>,
      Shallow<ReturnType<Method["responseType"]["decode"]>>,
      Method["requestStream"],
      Method["responseStream"]
    >
  : never;

type Keyed<Methods, Typed> = string extends keyof Methods ? { readonly [key: string]: Loose } : Typed;

type ForeignMethods<Source> = [Source] extends [BareService]
  ? { readonly [Key in keyof Source["methods"]]: FromBare<Source["methods"][Key]> }
  : [Source] extends [{ kind: "service"; method: infer Methods }]
    ? Keyed<Methods, { readonly [Key in keyof Methods]: FromProtobufEs<Methods[Key]> }>
    : [Source] extends [{ readonly [key: string]: GrpcJsMethod }]
      ? Keyed<Source, { readonly [Key in keyof Source]: FromGrpcJs<Source[Key]> }>
      : { readonly [key: string]: Loose };

/** A contract's methods, by the keys of their handlers. */
export type MethodsOf<Source> = [Source] extends [ServiceDefinition] ? Source["methods"] : ForeignMethods<Source>;

export type MethodOf<Source, Key extends keyof MethodsOf<Source>> = MethodsOf<Source>[Key] extends infer Method extends
  MethodDefinition
  ? Method
  : never;
