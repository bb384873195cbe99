import type { Socket } from "node:net";
import type { Logger } from "../../core/logger.js";
import type { Compressors } from "../../wire/compression.js";
import type { Dispatcher, Peer } from "../exchange.js";

/** Turns connections into exchanges. The server's listeners own the sockets and hand them over. */
export interface Engine {
  /** What it speaks, for ALPN. */
  readonly protocols: readonly string[];
  /** Announces a method's path, for engines that route before dispatch does. */
  addPath?(path: string): void;
  /** The socket is paused, and past its TLS handshake if it has one. */
  accept(socket: Socket, peer: Peer): EngineConnection;
  /** Called after every socket has closed. */
  close?(): void;
}

export interface EngineConnection {
  /** Whether the peer has finished the protocol's opening. Starting a call counts too. */
  readonly greeted: boolean;
  /** Whether responses wait for the caller's flow control, as they can long after their calls have ended. */
  readonly sending?: boolean;
  /** Makes a caller that is alive send something. Returns false if it cannot. */
  ping?(): boolean;
  /** Tells the caller to start no more calls here, and ends the socket once the running ones are over. */
  drain(): void;
  /** The same, but it also refuses the calls that are already on their way. */
  drainNow?(): void;
  /** Cancels what it has not finished answering, and ends the socket. */
  cancel?(): void;
}

export interface EngineSettings {
  readonly dispatcher: Dispatcher;
  readonly logger: Logger;
  readonly compressors: Compressors;
  readonly maxStreamsPerConnection: number;
}
