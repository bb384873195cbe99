import { Pool } from "../../../wire/budget.js";
import type { HttpStream } from "../../http/stream.js";
import type { Engine, EngineSettings } from "../engine.js";
import { Session } from "./session.js";

/**
 * The server side of HTTP/2 and gRPC, straight on a socket. Most of what a call costs in node:http2 is that layer.
 * With `serve`, the requests that are not gRPC's go there.
 */
export function createSocketEngine(settings: EngineSettings, serve?: (stream: HttpStream) => void): Engine {
  const http = serve && { serve, pool: new Pool() };
  return { protocols: ["h2"], accept: (socket, peer) => new Session(socket, peer, settings, http) };
}
