import type { X509Certificate } from "node:crypto";
import type { MessageTypes } from "../contract/serialized.js";
import type { Metadata } from "../core/metadata.js";
import type { RpcError } from "../core/rpc-error.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Account, MethodMemory } from "../wire/budget.js";

/**
 * The seam between an engine and dispatch: one call as bytes. The engine implements it and knows nothing of
 * services; dispatch drives it and knows nothing of HTTP. No promise, stream or timer crosses it.
 */
export interface Exchange {
  /** `/package.Service/Method` */
  readonly path: string;
  /** Its deadline by `clock.now()`, or Infinity. Dispatch enforces it. */
  readonly expiresAt: number;
  readonly peer: Peer;
  /** The name of its messages' serializer, unless that is protobuf. The dispatcher has said that it takes it. */
  readonly subtype?: string | undefined;
  /** Its messages' types, from a protocol that has its own form of them. They take the place of `subtype`. */
  readonly types?: MessageTypes | undefined;
  /** The size of the request's headers, as HTTP/2 counts it. */
  readonly metadataBytes: number;
  /** The request's headers as they came, from an engine that keeps them. */
  readonly head?: RequestHead;
  /** Called before anything else, unless the call is refused at once with `finish`. */
  listen(listener: ExchangeListener): void;
  /** Parses the request's metadata. Called at most once, and only if someone looks. */
  metadata(): Metadata;
  /**
   * The next request message, uncompressed. "wait" promises a later `readable()`. "end" means that the caller
   * finished on purpose, never that it went away. What is not read must hold the caller back by flow control.
   */
  read(): Uint8Array | "wait" | "end";
  /** How the call fails for what its request type threw, if not as gRPC's does. */
  undecodable?(cause: unknown): RpcError;
  /** Called at most once, and before any `write`. With `compression`, an engine that can compresses the responses. */
  sendHeader(header: Metadata | undefined, compression: string | undefined): void;
  /** Queues a response message, whose bytes are then the engine's. False asks for a pause and promises a later `writable()`. */
  write(message: Uint8Array): boolean;
  /** Sends the status after what is queued. Called exactly once, even after `abort`, and nothing follows it. */
  finish(status: WireStatus): void;
}

/** No engine lets a caller send a path with a line break. */
export function internalPath(path: string): string {
  return `\n${path}`;
}

export interface RequestHead {
  readonly authority: string;
  /** Without the pseudo-headers, and those that say how the call is carried. */
  readonly fields: readonly { readonly name: string; readonly value: string }[];
}

/** How an engine tells dispatch about an exchange. Never called from inside one of the exchange's own methods. */
export interface ExchangeListener {
  /**
   * Whether the method takes a stream. Clients on node:http2 cancel an upload by ending it and then resetting it,
   * so an engine waits one round trip before it believes the end of such a caller's stream of requests.
   */
  readonly requestStream: boolean;
  readonly responseStream: boolean;
  /** The engine refuses a larger request message before it has buffered or decompressed it. */
  readonly maxMessageBytes: number;
  /** For an engine that parses a request, to translate it. */
  readonly maxDecodedBytes: number;
  /** For a stream of requests, it may change between one message and the next. */
  readonly memory: MethodMemory;
  /** Its request has waited too long for room. */
  onStuck(): void;
  readable(): void;
  writable(): void;
  /** The caller cancelled or vanished, or sent something that the engine cannot accept. */
  abort(error: RpcError): void;
}

/** The other end of a connection. */
export interface Peer {
  readonly address: string;
  /** The address without its port. */
  readonly host: string;
  readonly certificate: X509Certificate | undefined;
  /** Where the bytes of its messages are counted. */
  readonly account: Account;
  /** How many of its calls are running, and how many have begun. From these, its listener knows if it is idle. */
  running: number;
  begun: number;
  /** When a call of its last ended, by `clock.now()`. */
  callEndedAt?: number;
}

/** Dispatch, as engines see it. */
export interface Dispatcher {
  /** Starts a call. The exchange's methods may be called before this returns. */
  dispatch(exchange: Exchange): void;
  /** Whether the method at a path takes messages in `application/grpc+SUBTYPE`. */
  takesSubtype(path: string, subtype: string): boolean;
}
