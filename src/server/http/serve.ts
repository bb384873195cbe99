import { createHttp1Engine } from "../engines/http1/engine.js";
import { type Server, stateOf } from "../server.js";
import { checkHttpOptions, type HttpOptions } from "./options.js";
import { createRouter } from "./router.js";

/**
 * Opens an HTTP/1.1 port for browsers, curl, the status page, `/metrics`, `/healthz` and `/readyz`, and returns its
 * address. It has the server's TLS, interceptors and limits, and answers until the server has drained.
 */
export async function serveHttp(server: Server, address: string, options: HttpOptions = {}): Promise<string> {
  const state = stateOf(server, "serveHttp");
  checkHttpOptions(options, "serveHttp: options");
  const { metrics = true, statusPage = true } = options;
  const router = createRouter(state, { ...options, metrics, statusPage }, "port");
  return state.attach(address, createHttp1Engine(router, state), "operations");
}
