import type { DescMethod, Registry } from "@bufbuild/protobuf";
import { jsonFormOf } from "../../contract/json/form.js";
import type { MessageTypes } from "../../contract/serialized.js";
import { clock } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { Compressors } from "../../wire/compression.js";
import { timeoutOf, unacceptable } from "../../wire/headers.js";
import type { Dispatcher } from "../exchange.js";
import { type HttpStream, respondText } from "../http/stream.js";
import type { Route } from "../incoming-call.js";
import { WebExchange } from "./exchange.js";
import { JSON_TYPE, type Protocol, protocolOf } from "./protocols.js";
import { BodyTranslation } from "./translation.js";

/** What a protocol on HTTP needs of its server. */
export interface WebSettings {
  readonly dispatcher: Dispatcher;
  readonly compressors: Compressors;
  /** By `/package.Service/Method`. */
  readonly routes: ReadonlyMap<string, Route>;
  /** The types of the services that have descriptors. */
  readonly descriptors: { readonly registry: Registry; method(service: string, name: string): DescMethod | undefined };
}

/** Runs a request as a call, in gRPC-Web or in the Connect protocol. */
export function serveWebCall(stream: HttpStream, settings: WebSettings): void {
  const { path } = stream;
  const protocol = protocolOf(stream.header("content-type"));
  const route = settings.routes.get(path);
  if (stream.method !== "POST") {
    respondText(stream, 405, "a call is a POST", [["allow", "POST"]]);
  } else if (!protocol) {
    // A caller whose content type is wrong may not be Connect's, and Connect's go by the status alone.
    respondText(stream, 415, "send the header Content-Type: application/json, or use gRPC-Web");
  } else if (!protocol.enveloped && !route) {
    const message = `there is no method ${path.slice(0, 200)}`;
    stream.respond(404, JSON_TYPE, Buffer.from(JSON.stringify({ code: "unimplemented", message })));
  } else if (!protocol.enveloped && route?.method.responseStream) {
    respondText(stream, 415, `${route.method.name} returns a stream; use gRPC-Web, Connect streaming or gRPC`);
  } else {
    start(stream, protocol, route, settings);
  }
}

function start(stream: HttpStream, protocol: Protocol, route: Route | undefined, settings: WebSettings): void {
  const { compressors } = settings;
  const reply = protocol.reply(stream);
  const encoding = stream.header(protocol.encodingHeader) ?? "identity";
  const connectTimeout = stream.header("connect-timeout-ms");
  if (connectTimeout !== undefined && !/^\d{1,10}$/.test(connectTimeout)) {
    reply.finish({ code: Status.INVALID_ARGUMENT, message: "the Connect-Timeout-Ms is malformed" });
    return;
  }
  const timeoutMs = connectTimeout ? Number(connectTimeout) : timeoutOf(stream.header("grpc-timeout"));
  const expiresAt = timeoutMs === Infinity ? timeoutMs : clock.now() + timeoutMs;
  // A generated client may be newer than the server, but an unknown field from a person is a typing mistake.
  const lenient = protocol.enveloped || stream.header("connect-protocol-version") !== undefined;
  const types = protocol.json && route ? jsonTypesOf(route, settings)?.[lenient ? "lenient" : "strict"] : undefined;
  const refusal =
    unacceptable(expiresAt, encoding, compressors) ?? (route && unsupported(route, protocol.json && !types));
  if (refusal) {
    reply.finish(refusal);
    return;
  }
  const json = types && route && { type: types.requestType, binary: route.definition.requestType };
  const translation = new BodyTranslation(protocol, encoding, json, compressors);
  settings.dispatcher.dispatch(new WebExchange(stream, { path: stream.path, expiresAt, types, translation, reply }));
}

type JsonTypes = Record<"strict" | "lenient", MessageTypes>;

const jsonTypes = new WeakMap<Route, JsonTypes>();

function jsonTypesOf(route: Route, { descriptors }: WebSettings): JsonTypes | undefined {
  const known = jsonTypes.get(route);
  const desc = known ? undefined : descriptors.method(route.method.service, route.method.name);
  if (!desc) return known;
  const request = jsonFormOf(route.definition.requestType, desc.input, () => descriptors.registry);
  const responseType = jsonFormOf(route.definition.responseType, desc.output, () => descriptors.registry).strict;
  const types = {
    strict: { requestType: request.strict, responseType },
    lenient: { requestType: request.lenient, responseType },
  };
  jsonTypes.set(route, types);
  return types;
}

function unsupported({ method: { name, requestStream } }: Route, lacksDescriptors: boolean): WireStatus | undefined {
  const code = Status.UNIMPLEMENTED;
  if (requestStream) return { code, message: `${name} takes a stream, which browsers cannot send; use the gRPC port` };
  return lacksDescriptors
    ? { code, message: "JSON needs the service's descriptors; add it with withDescriptors" }
    : undefined;
}
