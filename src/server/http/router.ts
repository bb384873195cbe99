import { Status } from "../../core/status.js";
import type { Dispatcher } from "../exchange.js";
import { hasOpenApi, showOpenApi } from "../openapi.js";
import { restMisses, restRoutes } from "../rest/finders.js";
import type { ServerState } from "../server.js";
import { addStatusPage } from "../status/status-page.js";
import { serveWebCall, type WebSettings } from "../web/calls.js";
import type { HttpOptions } from "./options.js";
import { answerPreflight, COMMON_HEADERS, Sites } from "./sites.js";
import { type Fields, type HttpStream, respondText } from "./stream.js";

/**
 * On a "port" every request is ours. So it is on one that is "shared" with gRPC, which also drains as gRPC's does: what
 * its connections still bring is served. A "guest" shares a host's.
 */
export type Place = "port" | "shared" | "guest";

/** Returns whether the request was ours. If it was not, the stream is untouched. Never throws. */
export type Router = (stream: HttpStream) => boolean;

/** Answers a request that has passed the checks of its site, now or later. */
export type Responder = (stream: HttpStream) => void | Promise<void>;

/** Knows some paths. It must claim them for OPTIONS too, so that their preflights are answered, and touch no stream. */
export type Finder = (stream: HttpStream) => Responder | undefined;

const onlyRead = new WeakSet<Responder>();
const PROMETHEUS_TEXT: Fields = [["content-type", "text/plain; version=0.0.4; charset=utf-8"]];

/** Everything that a server serves over HTTP, but for gRPC. */
export function createRouter(state: ServerState, options: HttpOptions, place: Place): Router {
  const { calls = true, allowedOrigins = [], allowedHosts = [] } = options;
  // A program may open the port of `serveHttp` for its metrics alone. Any other way here asks for REST.
  if (calls && place !== "port") state.rest.require();
  const sites = new Sites(allowedOrigins, allowedHosts);
  const web = webSettings(state, place);
  const call: Responder = (stream) => serveWebCall(stream, web);

  // The first to know a request answers it.
  const finders: Finder[] = [];
  if (calls) finders.push(({ path }) => (web.routes.has(path) ? call : undefined));
  if (options.metrics) finders.push(pages(["/metrics"], (stream) => showMetrics(stream, state)));
  if (options.statusPage) finders.push(pages(["/", "/status.json"], addStatusPage(state, web, options.panels)));
  const openApi = pages(["/openapi.json"], showOpenApi(web, place));
  if (calls) finders.push((stream) => (hasOpenApi(web) ? openApi(stream) : undefined));
  if (calls) finders.push(restRoutes(state.rest.table, web));
  if (calls && place !== "guest") finders.push(restMisses(state.rest.table));
  if (place !== "guest") finders.push(({ method }) => (calls && method === "POST" ? call : notFound));

  function route(stream: HttpStream): boolean {
    if (stream.path === "/healthz" || stream.path === "/readyz") {
      answerProbe(stream, state);
      return true;
    }
    let responder: Responder | undefined;
    for (let at = 0; !responder && at < finders.length; at++) responder = (finders[at] as Finder)(stream);
    if (!responder) return false;
    // A page can link to what is only read, and cannot send the content types of Connect or gRPC-Web without an Origin.
    const harmless = onlyRead.has(responder) || (responder === call && stream.method === "POST");
    const foreign = sites.check(stream) ?? (harmless ? undefined : sites.checkUnnamed(stream));
    if (foreign) respondText(stream, 403, foreign);
    else if (stream.method === "OPTIONS" && !isRouted(stream)) answerPreflight(stream);
    else responder(stream)?.catch((err) => fail(stream, err));
    return true;
  }

  /** Whether an OPTIONS is a call of a REST route, and no preflight. */
  function isRouted(stream: HttpStream): boolean {
    const isPreflight = stream.header("access-control-request-method") !== undefined;
    return calls && !isPreflight && state.rest.table.match("OPTIONS", stream.path) !== undefined;
  }

  function fail(stream: HttpStream, err: unknown): void {
    state.logger.error({ err }, "unexpected error on the HTTP port");
    if (stream.answered) stream.abort();
    else respondText(stream, 500, "internal error");
  }

  return (stream) => {
    try {
      return route(stream);
    } catch (err) {
      fail(stream, err);
      return true;
    }
  };
}

/** A finder for paths that are only read. */
export function pages(paths: readonly string[], show: Responder): Finder {
  onlyRead.add(show);
  return ({ method, path }) =>
    (method === "GET" || method === "HEAD" || method === "OPTIONS") && paths.includes(path) ? show : undefined;
}

/** Probes come by any name, and tell nothing that another site could use. */
function answerProbe(stream: HttpStream, { health }: ServerState): void {
  stream.common = COMMON_HEADERS;
  if (stream.path === "/healthz") respondText(stream, 200, "ok");
  else if (health.isServing()) respondText(stream, 200, "SERVING");
  else respondText(stream, 503, "NOT_SERVING");
}

async function showMetrics(stream: HttpStream, { metrics }: ServerState): Promise<void> {
  stream.respond(200, PROMETHEUS_TEXT, Buffer.from(`${(await metrics.text()).trimEnd()}\n`));
}

function notFound(stream: HttpStream): void {
  respondText(stream, 404, "not found");
}

/** A port may stay open through a drain, and to probes without a client certificate. Calls get neither favour. */
function webSettings({ dispatch, descriptors, tls, compressors }: ServerState, place: Place): WebSettings {
  const dispatcher: Dispatcher = {
    takesSubtype: (path, subtype) => dispatch.takesSubtype(path, subtype),
    dispatch(exchange) {
      if (tls?.mutual && !exchange.peer.certificate) {
        exchange.finish({ code: Status.UNAUTHENTICATED, message: "this server needs a TLS client certificate" });
      } else if (dispatch.draining && place !== "shared") {
        exchange.finish({ code: Status.UNAVAILABLE, message: "the server is shutting down" });
      } else {
        dispatch.dispatch(exchange);
      }
    },
  };
  return { dispatcher, compressors, routes: dispatch.routes, descriptors };
}
