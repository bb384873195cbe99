import type { DescMethod, Registry } from "@bufbuild/protobuf";
import { jsonFormOf } from "../../contract/json/form.js";
import type { MessageTypes } from "../../contract/serialized.js";
import { clock } from "../../core/clock.js";
import type { MessageType } from "../../core/definition.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Compressors } from "../../wire/compression.js";
import { timeoutOf, unacceptable } from "../../wire/headers.js";
import type { Dispatcher } from "../exchange.js";
import { type HttpStream, respondText } from "../http/stream.js";
import type { Route } from "../incoming-call.js";
import { fromQuery, type GetRequest, readGet } from "./connect-get.js";
import { EnvelopeReader } from "./envelopes.js";
import { type WebCall, WebExchange } from "./exchange.js";
import { JSON_TYPE, type Protocol, protocolOf, replyTo } from "./protocols.js";
import { compressionOf, type ResponseCompression } from "./response-compression.js";
import { BodyTranslation, type JsonRequest } from "./translation.js";

/** What a protocol on HTTP needs of its server. */
export interface WebSettings {
  readonly dispatcher: Dispatcher;
  readonly compressors: Compressors;
  /** By `/package.Service/Method`. */
  readonly routes: ReadonlyMap<string, Route>;
  /** The types of the services that have descriptors. */
  readonly descriptors: { readonly registry: Registry; method(service: string, name: string): DescMethod | undefined };
}

const NO_DESCRIPTORS: WireStatus = {
  code: Status.UNIMPLEMENTED,
  message: "JSON needs the service's descriptors; add it with withDescriptors",
};

/** Runs a request as a call, in gRPC-Web or in the Connect protocol. */
export function serveWebCall(stream: HttpStream, settings: WebSettings): void {
  const { path, method } = stream;
  const route = settings.routes.get(path);
  const get = method === "GET" && takesGet(route) ? readGet(stream.query) : undefined;
  const protocol = protocolOf(get ? get.contentType : stream.header("content-type"));
  if (method !== "POST" && !get) {
    if (takesGet(route)) respondText(stream, 405, "a call is a GET or a POST", [["allow", "GET, POST"]]);
    else respondText(stream, 405, "a call is a POST, unless its method is unary and read-only", [["allow", "POST"]]);
  } else if (get && (!protocol || protocol.ending || stream.contentLength)) {
    respondText(stream, 415, "a GET has no body, and the query ?encoding=json&message={...}");
  } else if (!protocol) {
    // A caller whose content type is wrong may not be Connect's, and Connect's go by the status alone.
    respondText(stream, 415, "send the header Content-Type: application/json, or use gRPC-Web");
  } else if (!protocol.ending && !route) {
    const message = `there is no method ${path.slice(0, 200)}`;
    stream.respond(404, JSON_TYPE, Buffer.from(JSON.stringify({ code: "unimplemented", message })));
  } else if (!protocol.ending && route && !isUnary(route)) {
    const { name, responseStream } = route.method;
    const verb = responseStream ? "returns" : "takes";
    respondText(stream, 415, `${name} ${verb} a stream; use gRPC-Web, Connect streaming or gRPC`);
  } else {
    start(stream, protocol, route, get, settings);
  }
}

function isUnary({ method }: Route): boolean {
  return !method.requestStream && !method.responseStream;
}

function takesGet(route: Route | undefined): boolean {
  return route?.definition.options.idempotencyLevel === "NO_SIDE_EFFECTS" && isUnary(route);
}

function start(
  stream: HttpStream,
  protocol: Protocol,
  route: Route | undefined,
  get: GetRequest | undefined,
  settings: WebSettings,
): void {
  const { compressors } = settings;
  const encoding = get ? get.compression : (stream.header(protocol.encodingHeader) ?? "identity");
  const connectTimeout = stream.header("connect-timeout-ms");
  const timeoutMs = connectTimeout ? Number(connectTimeout) : timeoutOf(stream.header("grpc-timeout"));
  const expiresAt = timeoutMs === Infinity ? timeoutMs : clock.now() + timeoutMs;
  const version = get ? get.version : stream.header("connect-protocol-version");
  // A generated client may be newer than the server, but an unknown field from a person is a typing mistake.
  const lenient = protocol.ending !== undefined || version !== undefined;
  const forms = protocol.json && route ? jsonFormsOf(route, settings) : undefined;
  const json = lenient ? forms?.lenient : forms?.strict;
  const refusal =
    malformed(connectTimeout, version, get ? "v1" : "1") ??
    unacceptable(expiresAt, stream.header("grpc-timeout"), encoding, compressors) ??
    (route && protocol.json && !json ? NO_DESCRIPTORS : undefined);
  if (refusal) {
    replyTo(stream, protocol).finish(refusal);
    return;
  }
  let translation: WebCall["translation"];
  if (protocol.ending) {
    translation = new EnvelopeReader(stream, { base64: protocol.base64, encoding, json }, compressors);
  } else {
    translation = new BodyTranslation(encoding, json, compressors);
    if (get) translation = fromQuery(get.message, translation);
  }
  const reply = replyTo(
    stream,
    protocol,
    forms ? forms.compression : route && compressionOf(route, false, compressors),
  );
  const call = { path: stream.path, expiresAt, types: json?.types, translation, reply };
  settings.dispatcher.dispatch(new WebExchange(stream, call));
}

function malformed(timeout: string | undefined, version: string | undefined, known: string): WireStatus | undefined {
  const code = Status.INVALID_ARGUMENT;
  if (timeout !== undefined && !/^\d{1,10}$/.test(timeout))
    return { code, message: "the Connect-Timeout-Ms is malformed" };
  if (version === undefined || version === known) return undefined;
  return { code, message: `the version of the Connect protocol must be ${known}` };
}

interface JsonCall extends JsonRequest {
  readonly types: MessageTypes;
}

/** What a method's calls in JSON share. */
interface JsonForms {
  readonly strict: JsonCall;
  readonly lenient: JsonCall;
  readonly compression: ResponseCompression | undefined;
}

const jsonForms = new WeakMap<Route, JsonForms>();

function jsonFormsOf(route: Route, { descriptors, compressors }: WebSettings): JsonForms | undefined {
  const known = jsonForms.get(route);
  const desc = known ? undefined : descriptors.method(route.method.service, route.method.name);
  if (!desc) return known;
  const binary = route.definition.requestType;
  const request = jsonFormOf(binary, desc.input, () => descriptors.registry);
  const responseType = jsonFormOf(route.definition.responseType, desc.output, () => descriptors.registry).strict;
  const callOf = (type: MessageType): JsonCall => ({ type, binary, types: { requestType: type, responseType } });
  const compression = compressionOf(route, true, compressors);
  const forms = { strict: callOf(request.strict), lenient: callOf(request.lenient), compression };
  jsonForms.set(route, forms);
  return forms;
}
