import type { DescMethod, Registry } from "@bufbuild/protobuf";
import { clock } from "../../../core/clock.js";
import type { MethodInfo } from "../../../core/definition.js";
import { Status } from "../../../core/status.js";
import type { WireStatus } from "../../../core/wire-status.js";
import type { Compressors } from "../../../wire/compression.js";
import { timeoutOf, unacceptable } from "../../../wire/headers.js";
import type { Dispatcher } from "../../exchange.js";
import { type Arrival, WebExchange } from "./exchange.js";
import { type Protocol, protocolOf } from "./protocols.js";
import { type JsonForm, translationOf } from "./translation.js";

export interface WebSettings {
  readonly dispatcher: Dispatcher;
  readonly compressors: Compressors;
  methodAt(path: string): MethodInfo | undefined;
  /** The types of the services that have descriptors. */
  readonly descriptors: { readonly registry: Registry; method(service: string, name: string): DescMethod | undefined };
}

/** Runs a POST as a call, in gRPC-Web or in the Connect protocol. */
export function serveWebCall(arrival: Arrival, settings: WebSettings): void {
  const { path, request, response } = arrival;
  const protocol = protocolOf(request.headers["content-type"]);
  const method = settings.methodAt(path);
  const refuse = (status: number, message: string): void => {
    // A caller whose content type is wrong may not be Connect's, and Connect's go by the status alone.
    if (status === 415) response.writeHead(status, { "content-type": "text/plain; charset=utf-8" }).end(`${message}\n`);
    else
      response
        .writeHead(status, { "content-type": "application/json" })
        .end(JSON.stringify({ code: "unimplemented", message }));
  };
  if (!protocol) refuse(415, "send the header Content-Type: application/json, or use gRPC-Web");
  else if (!protocol.enveloped && !method) refuse(404, `there is no method ${path.slice(0, 200)}`);
  else if (!protocol.enveloped && method?.responseStream)
    refuse(415, `${method.name} returns a stream; use gRPC-Web, Connect streaming or gRPC`);
  else start(arrival, protocol, method, settings);
}

function start(arrival: Arrival, protocol: Protocol, method: MethodInfo | undefined, settings: WebSettings): void {
  const header = (name: string): string | undefined => arrival.request.headersDistinct[name]?.[0];
  const reply = protocol.reply(arrival.response);
  const encoding = header(protocol.encodingHeader) ?? "identity";
  const connectTimeout = header("connect-timeout-ms");
  if (connectTimeout !== undefined && !/^\d{1,10}$/.test(connectTimeout)) {
    reply.finish({ code: Status.INVALID_ARGUMENT, message: "the Connect-Timeout-Ms is malformed" });
    return;
  }
  const expiresAt = clock.now() + (connectTimeout ? Number(connectTimeout) : timeoutOf(header("grpc-timeout")));
  // A generated client may be newer than the server, but an unknown field from a person is a typing mistake.
  const lenient = protocol.enveloped || header("connect-protocol-version") !== undefined;
  const json = protocol.json && method ? jsonFormOf(method, settings, lenient) : undefined;
  const refusal =
    unacceptable(expiresAt, encoding, settings.compressors) ?? (method && unsupported(method, protocol.json && !json));
  const translation = translationOf(protocol, encoding, json, settings.compressors);
  if (refusal) reply.finish(refusal);
  else settings.dispatcher.dispatch(new WebExchange({ ...arrival, expiresAt, translation, reply }));
}

function jsonFormOf(
  { service, name }: MethodInfo,
  { descriptors }: WebSettings,
  ignoreUnknownFields: boolean,
): JsonForm | undefined {
  const method = descriptors.method(service, name);
  return method && { method, registry: descriptors.registry, ignoreUnknownFields };
}

function unsupported({ name, requestStream }: MethodInfo, lacksDescriptors: boolean): WireStatus | undefined {
  const code = Status.UNIMPLEMENTED;
  if (requestStream) return { code, message: `${name} takes a stream, which browsers cannot send; use the gRPC port` };
  return lacksDescriptors
    ? { code, message: "JSON needs the service's descriptors; add it with withDescriptors" }
    : undefined;
}
