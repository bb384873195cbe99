import type { IncomingMessage, ServerResponse } from "node:http";
import { isIP } from "node:net";
import { isLoopback } from "../../../core/address.js";

export interface Sites {
  readonly allowedOrigins: readonly string[];
  readonly allowedHosts: readonly string[];
}

export function isOrigin(text: unknown): boolean {
  return typeof text === "string" && /^[a-z][a-z\d+.-]*:\/\/[a-z\d.:[\]_-]+$/.test(text);
}

/** Why a request must be refused as coming from another site's page, if it must. Otherwise it sets the CORS headers. */
export function checkSite(
  { headers, socket }: IncomingMessage,
  response: ServerResponse,
  sites: Sites,
): string | undefined {
  const { origin, host = "" } = headers;
  const name = host
    .replace(/:\d*$/, "")
    .replace(/^\[|\]$/g, "")
    .toLowerCase();
  // A site can point a name of its own at 127.0.0.1, and its pages then count as our origin.
  const guarded = sites.allowedHosts.length > 0 || isLoopback(socket.localAddress ?? "");
  const known =
    name === "" ||
    isIP(name) ||
    /(^|\.)localhost$/.test(name) ||
    sites.allowedHosts.some((each) => each.toLowerCase() === name);
  if (guarded && !known) return "this server is not known by that Host; allow it with allowedHosts (--http-host)";

  response.setHeader("vary", "origin");
  if (origin === undefined || origin.replace(/^https?:\/\//, "") === host) return undefined;
  if (!sites.allowedOrigins.includes(origin)) {
    return "pages of that origin may not call this server; allow it with allowedOrigins (--cors-origin)";
  }
  response.setHeader("access-control-allow-origin", origin).setHeader("access-control-expose-headers", "*");
  return undefined;
}

/** For a request that `checkSite` has let through. */
export function answerPreflight({ headers }: IncomingMessage, response: ServerResponse): void {
  response
    .writeHead(204, {
      "access-control-allow-methods": "POST, GET",
      "access-control-allow-headers": headers["access-control-request-headers"] ?? "",
      "access-control-max-age": "600",
    })
    .end();
}
