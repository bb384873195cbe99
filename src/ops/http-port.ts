import type { ServerResponse } from "node:http";
import { createHttp1Engine } from "../engines/http1.js";
import { type Server, stateOf } from "../server/server.js";

/** Serves `/metrics`, `/healthz` and `/readyz` over HTTP/1.1, with the server's TLS, until it has drained. */
export function serveHttp(server: Server, address: string): Promise<string> {
  const state = stateOf(server, "serveHttp");
  const engine = createHttp1Engine((request, response) => {
    const path = request.url?.replace(/\?.*/, "");
    if (path === "/healthz") reply(response, 200, "ok\n");
    else if (path === "/readyz") reply(response, server.health.isServing() ? 200 : 503, "");
    else if (path === "/metrics") void server.metrics.text().then((text) => reply(response, 200, text));
    else reply(response, 404, "not found\n");
  });
  return state.attach(address, engine, "operations");
}

function reply(response: ServerResponse, status: number, text: string): void {
  response.writeHead(status, { "content-type": "text/plain; version=0.0.4; charset=utf-8" }).end(text);
}
