import type { Server } from "../server.js";
import { FetchStream } from "./fetch-stream.js";
import { Guest, type HandlerOptions, type Remote } from "./guest.js";

/** `context` is whatever the host passes after the request. Bun, Deno and Hono on Node name the caller in it. */
export type FetchHandler = (request: Request, context?: unknown) => Promise<Response>;

interface HostContext {
  /** Bun's server. */
  requestIP?(request: Request): { readonly address: string; readonly port: number } | null;
  /** Deno's. */
  readonly remoteAddr?: { readonly hostname?: string; readonly port?: number };
  /** From @hono/node-server. */
  readonly incoming?: { readonly socket?: Remote & { readonly localAddress?: string } };
}

/** Where a request is taken to have come to when its host does not say, so that its Host is checked. */
const LOOPBACK = "127.0.0.1";

/**
 * Serves REST, Connect and gRPC-Web inside Hono, Next, Bun or Deno, with the server's interceptors, limits, metrics and
 * drain. A request that is not ours gets a 404, and its body is left unread.
 *
 * Next does not say who is calling. There `call.peer` is "unknown", callers without an identity share one rate limit,
 * and compressing a single response is left to the host. A server with `tls.clientCa` refuses every call.
 */
export function fetchHandler(server: Server, options: HandlerOptions = {}): FetchHandler {
  const guest = new Guest(server, options, "fetchHandler");
  return (request, context) =>
    new Promise((answer) => {
      const { pathname, search, host } = new URL(request.url);
      const target = guest.target(pathname + search);
      const given = context as HostContext | null | undefined;
      const named = request.headers.get("host");
      // Without that header it came by HTTP/2, or from the program itself, and so not by a rebound name.
      const localAddress = given?.incoming?.socket?.localAddress ?? (named === null ? undefined : LOOPBACK);
      const remote = remoteOf(request, given);
      const arrival = {
        authority: named ?? host,
        localAddress,
        peer: guest.peer(remote ?? {}),
        keepsEncoding: !!remote,
      };
      if (!target || !guest.route(new FetchStream(request, target, arrival, answer)))
        answer(new Response("not found\n", { status: 404 }));
    });
}

/** Undefined for a host that we do not know. */
function remoteOf(request: Request, context: HostContext | null | undefined): Remote | undefined {
  const bun = typeof context?.requestIP === "function" ? context.requestIP(request) : undefined;
  if (bun) return { remoteAddress: bun.address, remotePort: bun.port };
  const deno = context?.remoteAddr;
  return deno ? { remoteAddress: deno.hostname, remotePort: deno.port } : context?.incoming?.socket;
}
