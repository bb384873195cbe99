import type { Engine, EngineSettings } from "../engine.js";
import { Session } from "./session.js";

/** The server side of HTTP/2 and gRPC, straight on a socket. Most of what a call costs in node:http2 is that layer. */
export function createSocketEngine(settings: EngineSettings): Engine {
  return { protocols: ["h2"], accept: (socket, peer) => new Session(socket, peer, settings) };
}
