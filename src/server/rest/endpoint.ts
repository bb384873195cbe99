import { jsonFormOf } from "../../contract/json/form.js";
import type { Binding } from "../../contract/rest/binding.js";
import type { RouteMatch } from "../../contract/rest/route-table.js";
import type { MessageTypes } from "../../contract/serialized.js";
import { clock } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import { timeoutOf, unacceptable } from "../../wire/headers.js";
import { type HttpStream, NO_FIELDS } from "../http/stream.js";
import type { Route } from "../incoming-call.js";
import type { WebSettings } from "../web/calls.js";
import { type Reply, type WebCall, WebExchange } from "../web/exchange.js";
import { compressionOf, type ResponseCompression } from "../web/response-compression.js";
import { BodyTranslation, checkSize } from "../web/translation.js";
import { acceptsEvents, asJson, asRawBody, EVENTS, type Format, isPastEnd, JSON_LINES, rawStream } from "./formats.js";
import { respondFailure, StreamReply, UnaryReply } from "./replies.js";
import { RequestStream } from "./request-stream.js";
import { type RequestForms, requestTypeOf } from "./request-type.js";
import { NO_BODY, refusing } from "./translations.js";
import { readUrl } from "./url-fields.js";
import { invalid } from "./url-values.js";

const NO_BYTES = new Uint8Array();

/** Runs the requests of one REST route as calls. What they all share is made once. */
export class Endpoint {
  readonly #binding: Binding;
  readonly #route: Route;
  readonly #settings: WebSettings;
  readonly #request: RequestForms;
  readonly #format: Format;
  readonly #compression: ResponseCompression | undefined;
  /** Those of a call whose body is its whole request. */
  readonly #types: MessageTypes;
  readonly #readsUrl: boolean;

  constructor(binding: Binding, route: Route, settings: WebSettings) {
    const { method, body, variables, responseBody, rawRequest, rawResponse } = binding;
    const { requestType, responseType } = route.definition;
    const registry = (): WebSettings["descriptors"]["registry"] => settings.descriptors.registry;
    const response = jsonFormOf(responseType, method.output, registry);
    this.#binding = binding;
    this.#route = route;
    this.#settings = settings;
    this.#request = { json: jsonFormOf(requestType, method.input, registry), binary: requestType };
    this.#format = rawResponse ? asRawBody(responseBody) : asJson;
    this.#compression = compressionOf(route, !rawResponse, settings.compressors);
    this.#types = {
      requestType: this.#request.json.lenient,
      responseType: rawResponse ? responseType : responseBody ? response.fieldOf(responseBody) : response.strict,
    };
    this.#readsUrl = body !== "*" || variables.length > 0 || rawRequest;
  }

  serve(stream: HttpStream, match: RouteMatch): void {
    const { compressors, descriptors, dispatcher } = this.#settings;
    const { path, responseStream } = this.#route.method;
    const encoding = stream.header("content-encoding") ?? "identity";
    const timeoutMs = timeoutOf(stream.header("grpc-timeout"));
    const expiresAt = timeoutMs === Infinity ? timeoutMs : clock.now() + timeoutMs;
    const refusal = unacceptable(expiresAt, stream.header("grpc-timeout"), encoding, compressors);
    if (refusal) {
      respondFailure(stream, { ...refusal, code: Status.INVALID_ARGUMENT }, descriptors);
      return;
    }
    if (responseStream && isPastEnd(stream)) {
      // The one status after which an EventSource stops without an error.
      stream.respond(204, NO_FIELDS);
      return;
    }
    let types = this.#types;
    let translation: WebCall["translation"];
    try {
      if (this.#readsUrl) types = this.#typesOf(stream, match);
      translation = this.#translationOf(stream, types, encoding);
    } catch (error) {
      translation = refusing(error);
    }
    dispatcher.dispatch(new WebExchange(stream, { path, expiresAt, types, translation, reply: this.#replyTo(stream) }));
  }

  #typesOf(stream: HttpStream, match: RouteMatch): MessageTypes {
    const url = readUrl(match, stream.query);
    const requestType = requestTypeOf(this.#binding, this.#request, url, stream.header("content-type") ?? "");
    return { requestType, responseType: this.#types.responseType };
  }

  #translationOf(stream: HttpStream, { requestType }: MessageTypes, encoding: string): WebCall["translation"] {
    const { body, rawRequest } = this.#binding;
    const { maxMessageBytes, method } = this.#route;
    const urlBytes = this.#readsUrl ? stream.path.length + stream.query.length : 0;
    const whole = { type: requestType, binary: this.#request.binary, urlBytes };
    // The URL's length bounds this work. With a body of JSON, the two are measured together.
    if (!body || rawRequest) checkSize(whole, NO_BYTES, { maxMessageBytes, maxDecodedBytes: Infinity });
    if (!body) return NO_BODY;
    const json = rawRequest ? undefined : whole;
    if (rawRequest || method.requestStream)
      stream.expectBody?.({ streamed: method.requestStream, verbatim: rawRequest });
    if (!method.requestStream) return new BodyTranslation(encoding, json, this.#settings.compressors);
    if (encoding !== "identity") throw invalid("a stream of requests cannot have a Content-Encoding");
    return new RequestStream(stream, json, urlBytes);
  }

  #replyTo(stream: HttpStream): Reply {
    const { descriptors } = this.#settings;
    if (!this.#route.method.responseStream) return new UnaryReply(stream, this.#format, descriptors, this.#compression);
    const format = this.#binding.rawResponse ? rawStream(this.#format) : acceptsEvents(stream) ? EVENTS : JSON_LINES;
    return new StreamReply(stream, format, descriptors);
  }
}
