import type { Socket } from "node:net";
import type { Metadata } from "../core/metadata.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Compressors } from "../wire/compression.js";
import type { Endpoint } from "./targets.js";
import type { ClientTls } from "./tls.js";

/**
 * The seam beneath a channel's policies: one connection to one backend. It carries attempts as bytes, knows nothing of
 * balancing or retries, and never connects again by itself. It does not keep the process alive.
 */
export interface Connection {
  /** How many more streams it takes now. Infinity if it cannot tell, and then it queues them itself. */
  readonly freeSlots: number;
  /** Changes whenever something arrives. */
  readonly heard: number;
  /** At most how many of the bytes that it has sent are still on their way, ahead of a probe. */
  readonly unconfirmedBytes: number;
  /** Whether a stream can stay open on it without keeping the process alive. */
  readonly canWatch: boolean;
  /** Only between `onReady` and `onDraining`, and while it has a free slot. */
  open(request: StreamRequest, listener: StreamListener): ClientStream;
  /** Makes a server that is alive send something. Returns false if it cannot. */
  probe(): boolean;
  /** Called now and then while it has calls, to keep `unconfirmedBytes` close to the truth and its server reassured. */
  review?(): void;
  /** Tells the listener of each of its streams `onStranded`. */
  strand(): void;
  /** Closes it once its streams are over. */
  retire(): void;
  /** Closes it now. Its streams are lost, for that reason. */
  destroy(reason: string): Promise<void>;
}

/** Never called from inside a Connector or a connection's own methods. */
export interface ConnectionEvents {
  /** The server has sent its first frame. */
  onReady(): void;
  onFreeSlot(): void;
  /** It takes no more streams. Those that it has go on. */
  onDraining(): void;
  /** Always the last. `problem` says why, if the connection failed. */
  onClosed(problem: string | undefined): void;
}

export interface ConnectionSettings {
  readonly tls: ClientTls;
  readonly compressors: Compressors;
  readonly authority: string | undefined;
  readonly pathPrefix: string;
  readonly maxMessageBytes: number;
  /** Only the socket engine sends it. */
  readonly userAgent?: string | undefined;
  /** On the socket engine, a GOAWAY with an error ends each stream as a reset with that code would, as in node:http2. */
  readonly goAwayResets?: boolean;
}

export type Connector = (endpoint: Endpoint, events: ConnectionEvents) => Connection;

export interface StreamRequest {
  /** `/package.Service/Method` */
  readonly path: string;
  readonly metadata: Metadata | undefined;
  /** By `clock.now()`, or Infinity. It is only passed on to the server: the call enforces it. */
  readonly expiresAt: number;
  /** A `grpc-timeout` to send with `metadata`, unless `expiresAt` gives one. Only the socket engine sends it. */
  readonly timeout?: string | undefined;
  /** The request, if the method is known to take only one. It is still written like any other. */
  readonly message?: Uint8Array | undefined;
  /** What to compress requests with, if the server takes it. */
  readonly compression?: string | undefined;
  /** The name of its messages' serializer, unless that is protobuf. */
  readonly subtype?: string | undefined;
  /** For the balancer: calls with the same key go to the same backend. */
  readonly affinityKey?: string | undefined;
  /** For the balancer: it has one request and one response, so its time says something of the server. */
  readonly unary?: boolean | undefined;
  /** In place of the connection's. Only the socket engine sends it. */
  readonly authority?: string | undefined;
  /** The socket engine tells it which socket each attempt goes out on. */
  readonly witness?: { onSocket(socket: Socket): void } | undefined;
}

export interface ClientStream {
  /** The message must stay as it is. False asks for a pause, and promises `onWritable` unless the stream ends. */
  write(message: Uint8Array): boolean;
  end(): void;
  /** The next response, if it has come. What is not read holds the server back. */
  read(): Uint8Array | undefined;
  /** The listener hears nothing more. */
  cancel(): void;
}

/**
 * Where a status comes from. "unbegun" is proof that no handler ran: the stream was never sent, was refused, or lies
 * above a GOAWAY's last id, or the server could not read its only request. "broken" is a stream or connection that
 * ended without the server's status.
 */
export type Ending = "answered" | "broken" | "unbegun";

/** Why an attempt ended, where that is more than the server's status. Code goes by this, and never by a message. */
export type Reason =
  | { readonly kind: "connection-lost" }
  /** The server may not read the request's encoding, and the connection has stopped using it. */
  | { readonly kind: "encoding" }
  | { readonly kind: "no-backend" }
  | { readonly kind: "not-grpc"; readonly httpStatus: string | undefined }
  /** With HTTP/2's error code. A stream above a GOAWAY's last id counts as refused. */
  | { readonly kind: "reset"; readonly code: number }
  /** A response was over the limit. It has no announced size if it grew so when it was decompressed. */
  | { readonly kind: "too-large"; readonly announcedBytes: number | undefined };

export interface StreamStatus extends WireStatus {
  readonly reason?: Reason | undefined;
}

/** Never called from inside `open` or a stream's own methods. */
export interface StreamListener {
  /** Metadata is converted only if someone looks. */
  onHeader(header: () => Metadata): void;
  onReadable(): void;
  onWritable(): void;
  /** Its connection is probably dead, and a new one works. The stream goes on, since its server may only be busy. */
  onStranded?(): void;
  /** Comes once every message that the server sent before it has been read. */
  onStatus(status: StreamStatus, ending: Ending): void;
}
