import type { IncomingMessage, ServerResponse } from "node:http";
import { aBoolean, aFunction, aString, listOf, rule, shape } from "../core/options.js";
import { Status } from "../core/status.js";
import { createHttp1Engine } from "../server/engines/http1.js";
import { serveWebCall, type WebSettings } from "../server/engines/web/engine.js";
import { answerPreflight, checkSite, isOrigin } from "../server/engines/web/origins.js";
import type { Dispatcher, Peer } from "../server/exchange.js";
import { type Server, type ServerState, stateOf } from "../server/server.js";
import type { StatusPanel } from "./status.js";
import { addStatusPage } from "./status-page.js";

export interface HttpOptions {
  /** Serves the services too, as gRPC-Web and in the Connect protocol, which includes plain JSON. Default: true. */
  calls?: boolean;
  /** Serves the status page at `/`. Default: true. */
  statusPage?: boolean;
  /** More for the status page. It is called at most twice a second, and only while someone looks. */
  panels?: () => StatusPanel[] | Promise<StatusPanel[]>;
  /** The sites whose pages may call, such as `https://app.example.com`. Default: none. */
  allowedOrigins?: readonly string[];
  /** The names that the port may be reached by, besides localhost. Default: none on loopback, and any elsewhere. */
  allowedHosts?: readonly string[];
}

const checkOptions = shape<HttpOptions>({
  calls: aBoolean,
  statusPage: aBoolean,
  panels: aFunction,
  allowedOrigins: listOf(rule("an origin with no path, such as https://app.example.com", isOrigin)),
  allowedHosts: listOf(aString),
});

/**
 * Opens an HTTP/1.1 port for browsers, curl, the status page, `/metrics`, `/healthz` and `/readyz`, and returns its
 * address. It has the server's TLS, interceptors and limits, and answers until the server has drained.
 */
export async function serveHttp(server: Server, address: string, options: HttpOptions = {}): Promise<string> {
  const state = stateOf(server, "serveHttp");
  checkOptions(options, "serveHttp: options");
  const { calls = true, statusPage = true, allowedOrigins = [], allowedHosts = [] } = options;
  const web = webSettings(state);
  const showStatus = statusPage && addStatusPage(state, web.dispatcher, options.panels);

  async function route(request: IncomingMessage, response: ServerResponse, peer: Peer): Promise<void> {
    const path = request.url?.replace(/\?.*/, "") ?? "";
    response.setHeader("cache-control", "no-store").setHeader("x-content-type-options", "nosniff");
    if (path === "/healthz") return reply(response, 200, "ok");
    if (path === "/readyz")
      return server.health.isServing() ? reply(response, 200, "SERVING") : reply(response, 503, "NOT_SERVING");
    const foreign = checkSite(request, response, { allowedOrigins, allowedHosts });
    if (foreign) return reply(response, 403, foreign);
    if (request.method === "OPTIONS") return answerPreflight(request, response);
    if (request.method === "POST" && calls) return serveWebCall({ path, request, response, peer }, web);
    if (request.method === "GET" || request.method === "HEAD") {
      if (path === "/metrics") return reply(response, 200, (await server.metrics.text()).trimEnd(), "version=0.0.4; ");
      if (showStatus && (path === "/" || path === "/status.json")) return showStatus({ path, request, response, peer });
    }
    if (calls && web.methodAt(path)) return reply(response.setHeader("allow", "POST"), 405, "a call is a POST");
    reply(response, 404, "not found");
  }

  const engine = createHttp1Engine((request, response, peer) => {
    route(request, response, peer).catch((err) => {
      state.logger.error({ err }, "unexpected error on the HTTP port");
      if (response.headersSent) response.destroy();
      else reply(response, 500, "internal error");
    });
  });
  return state.attach(address, engine, "operations");
}

/** This port stays open through a drain, and to probes without a client certificate. Calls get neither favour. */
function webSettings({ dispatch, descriptors, tls, compressors }: ServerState): WebSettings {
  const dispatcher: Dispatcher = {
    takesSubtype: (path, subtype) => dispatch.takesSubtype(path, subtype),
    dispatch(exchange) {
      if (tls?.mutual && !exchange.peer.certificate) {
        exchange.finish({ code: Status.UNAUTHENTICATED, message: "this server needs a TLS client certificate" });
      } else if (dispatch.draining) {
        exchange.finish({ code: Status.UNAVAILABLE, message: "the server is shutting down" });
      } else {
        dispatch.dispatch(exchange);
      }
    },
  };
  return {
    dispatcher,
    compressors,
    methodAt: (path) => dispatch.routes.get(path)?.method,
    descriptors,
  };
}

function reply(response: ServerResponse, status: number, text: string, parameters = ""): void {
  response.writeHead(status, { "content-type": `text/plain; ${parameters}charset=utf-8` }).end(`${text}\n`);
}
