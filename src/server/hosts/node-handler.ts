import type { IncomingMessage, ServerResponse } from "node:http";
import type { Http2ServerRequest, Http2ServerResponse } from "node:http2";
import type { TLSSocket } from "node:tls";
import type { Peer } from "../exchange.js";
import type { Server } from "../server.js";
import { Guest, type HandlerOptions } from "./guest.js";
import { NodeStream } from "./node-stream.js";
import type { BodyKeeper } from "./spent-body.js";

/** Fastify's request and reply have Node's as `raw`. */
export type NodeHandler = (
  request: IncomingMessage | Http2ServerRequest | { readonly raw: IncomingMessage | Http2ServerRequest },
  response: ServerResponse | Http2ServerResponse | { readonly raw: ServerResponse | Http2ServerResponse },
  next?: () => void,
) => void;

/** The part of Fastify's reply that matters here. */
interface WrappedResponse {
  readonly raw: ServerResponse;
  getHeaders?(): Record<string, string | number | string[] | undefined>;
  hijack?(): void;
}

/**
 * Serves REST, Connect and gRPC-Web inside node:http, Express or Fastify, with the server's interceptors, limits,
 * metrics and drain. A request that is not ours goes untouched to `next`, or without that gets a 404.
 *
 * Mount it ahead of any body parser if you can, so that a body is read only after authentication and within the
 * server's memory budget. Behind one, it uses the bytes or text in `body` or `rawBody`, or else parsed JSON. Parsed
 * JSON will not do for an `HttpBody`, nor if it has a number from 2^53 to 2^64, which the parser may have rounded.
 *
 * `call.metadata` has the headers as the host's middleware left them, and `call.peerCertificate` is the certificate
 * that the host verified. A server with `tls.clientCa` refuses every call, since the host may trust other authorities.
 */
export function nodeHandler(server: Server, options: HandlerOptions = {}): NodeHandler {
  const guest = new Guest(server, options, "nodeHandler");
  const peers = new WeakMap<object, Peer>();

  function peerOf(request: IncomingMessage): Peer {
    const socket = request.socket as Partial<TLSSocket>;
    // Under node:http2, each request has a stand-in of its own for the socket.
    const connection = (request as Partial<Pick<Http2ServerRequest, "stream">>).stream?.session ?? socket;
    const peer =
      peers.get(connection) ?? guest.peer(socket, socket.authorized ? socket.getPeerX509Certificate?.() : undefined);
    peers.set(connection, peer);
    return peer;
  }

  return (outer, reply, next) => {
    // Those of node:http2 are made to stand in for those of node:http.
    const wrapper = "writeHead" in reply ? undefined : (reply as WrappedResponse);
    const response = wrapper?.raw ?? (reply as ServerResponse);
    const request = (wrapper ? (outer as { raw: unknown }).raw : outer) as IncomingMessage;
    const target = guest.target(request.url ?? "");
    const host = {
      request,
      response,
      keeper: outer as BodyKeeper,
      logger: guest.logger,
      takeOver: wrapper && (() => takeOver(wrapper)),
    };
    if (target && guest.route(new NodeStream(host, target, peerOf(request)))) return;
    if (next) next();
    else response.writeHead(404, { "content-type": "text/plain; charset=utf-8" }).end("not found\n");
  };
}

/** Fastify keeps the headers that its hooks have set until it sends the response itself. */
function takeOver(reply: WrappedResponse): void {
  reply.hijack?.();
  for (const [name, value] of Object.entries(reply.getHeaders?.() ?? {}))
    if (value !== undefined) reply.raw.setHeader(name, value);
}
