import { AsyncResource } from "node:async_hooks";
import type { Logger } from "../../../core/logger.js";
import type { Dialect } from "../../../wire/http1/head.js";
import type { Limits } from "../../limits.js";
import type { Engine } from "../engine.js";
import { Http1Connection } from "./connection.js";
import type { Http1Stream } from "./stream.js";

/** A request whose head is longer, or has more header lines, gets 431. */
export const STRICT: Dialect = { maxHeadBytes: 64 * 1024, maxFields: 1000, forgiving: false };

/** The server side of HTTP/1.1, straight on a socket. `serve` must answer each stream, now or later. */
export function createHttp1Engine(
  serve: (stream: Http1Stream) => void,
  { logger, limits }: { readonly logger: Logger; readonly limits: Limits },
  dialect: Dialect = STRICT,
): Engine {
  const scope = new AsyncResource("wirebeat.http1");
  const settings = { serve, logger, dialect, scope, headTimeoutMs: limits.handshakeTimeoutMs };
  return {
    protocols: ["http/1.1", "http/1.0"],
    accept: (socket, peer) => new Http1Connection(socket, peer, settings),
  };
}
