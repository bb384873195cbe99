import type { Socket } from "node:net";
import type { Dispatcher, Peer } from "../core/exchange.js";

/** Turns connections into exchanges. The server's listeners own the sockets and hand them over. */
export interface Engine {
  /** Announces a method's path, for engines that route before dispatch does. */
  addPath(path: string): void;
  accept(socket: Socket, peer: Peer): EngineConnection;
  /** Called after every socket has closed. */
  close(): void;
}

export interface EngineConnection {
  /** Tells the caller to start no more calls here, and ends the socket once the running ones are over. */
  drain(): void;
}

export interface EngineSettings {
  readonly dispatcher: Dispatcher;
  /** The largest request message that any method takes, after decompression. */
  readonly maxMessageBytes: number;
}
