import { Budget } from "../../wire/budget.js";
import { MAX_ENGINE_BYTES } from "../../wire/http2/guards.js";
import type { Engine, EngineSettings } from "../engine.js";
import { Session } from "./session.js";

/** The server side of HTTP/2 and gRPC, straight on a socket. Most of what a call costs in node:http2 is that layer. */
export function createSocketEngine(settings: EngineSettings): Engine {
  const budget = new Budget(MAX_ENGINE_BYTES);
  return { protocols: ["h2"], accept: (socket, peer) => new Session(socket, peer, settings, budget) };
}
