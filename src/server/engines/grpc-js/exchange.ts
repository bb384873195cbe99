import { constants, type ServerHttp2Stream } from "node:http2";
import { Metadata as GrpcMetadata, type ServerInterceptingCallInterface } from "grpc-js-engine";
import { asBuffer } from "../../../core/bytes.js";
import { clock } from "../../../core/clock.js";
import type { Metadata } from "../../../core/metadata.js";
import { RpcError } from "../../../core/rpc-error.js";
import { Status } from "../../../core/status.js";
import type { WireStatus } from "../../../core/wire-status.js";
import { Hold, SMALL_MESSAGE_BYTES } from "../../../wire/budget.js";
import { DETAILS_KEY, fromGrpcMetadata, grpcMetadataSize, toGrpcMetadata } from "../../../wire/grpc-js-metadata.js";
import type { Dispatcher, Exchange, ExchangeListener, Peer } from "../../exchange.js";
import type { Link } from "./link.js";

/**
 * grpc-js reports a reset stream, and one that stops in the middle of a message, as a clean end. Only these private
 * fields tell them apart, or let one method have its own limit on size. The dependency's range is narrow for that reason, and the behaviour suite would notice.
 */
interface BaseCall extends ServerInterceptingCallInterface {
  readonly stream: ServerHttp2Stream;
  readonly decoder: { readonly readState: number; maxReadMessageLength: number };
  maxReceiveMessageSize: number;
}

const BETWEEN_MESSAGES = 0;
const HIGH_WATER_BYTES = 64 * 1024;
// What a queued write costs beyond its bytes, so that tiny messages cannot pile up.
const WRITE_OVERHEAD_BYTES = 128;

export class GrpcJsExchange implements Exchange {
  readonly path: string;
  readonly expiresAt: number;
  readonly peer: Peer;
  readonly #call: BaseCall;
  readonly #link: Link;
  readonly #sendStatus: BaseCall["sendStatus"];
  #listener: ExchangeListener | undefined;
  #metadata: GrpcMetadata | undefined;
  #next: Uint8Array | "wait" | "end" = "wait";
  #asked = false;
  #reading = false;
  #queuedBytes = 0;
  #unsent: Hold | undefined;
  #uploading = true;
  #finished = false;

  constructor(path: string, call: ServerInterceptingCallInterface, peer: Peer, link: Link) {
    this.path = path;
    this.expiresAt = clock.now() + Number(call.getDeadline()) - Date.now();
    this.peer = peer;
    this.#call = call as BaseCall;
    this.#link = link;
    link.adopt(this.#call.stream.session);
    this.#sendStatus = call.sendStatus;
    // grpc-js ends some calls by itself (too large, bad compression, deadline). Dispatch must learn why.
    call.sendStatus = ({ code, details }) => this.#abort(code as number, details);
  }

  start(dispatcher: Dispatcher): void {
    this.#call.start({
      onReceiveMetadata: (metadata) => {
        this.#metadata = metadata;
        dispatcher.dispatch(this);
      },
      onReceiveMessage: (message: Buffer) => this.#offer(message),
      onReceiveHalfClose: () => this.#halfClosed(),
      onCancel: () => this.#ended(),
    });
  }

  listen(listener: ExchangeListener): void {
    this.#listener = listener;
    this.#unsent = new Hold(this.peer.account, this, listener.memory.responses);
    this.#call.maxReceiveMessageSize = listener.maxMessageBytes;
    this.#call.decoder.maxReadMessageLength = listener.maxMessageBytes;
  }

  get metadataBytes(): number {
    return grpcMetadataSize(this.#metadata as GrpcMetadata);
  }

  metadata(): Metadata {
    return fromGrpcMetadata(this.#metadata as GrpcMetadata);
  }

  read(): Uint8Array | "wait" | "end" {
    if (!this.#asked) {
      this.#asked = true;
      this.#reading = true;
      this.#call.startRead();
      this.#reading = false;
    }
    const next = this.#next;
    if (typeof next !== "string") {
      this.#next = "wait";
      this.#asked = false;
    }
    return next;
  }

  sendHeader(header: Metadata | undefined): void {
    this.#call.sendMetadata(toGrpcMetadata(GrpcMetadata, header));
  }

  write(message: Uint8Array): boolean {
    const cost = message.length + WRITE_OVERHEAD_BYTES;
    this.#countQueued(cost);
    this.#call.sendMessage(message, () => {
      this.#countQueued(-Math.min(cost, this.#queuedBytes));
      if (this.#queuedBytes === 0 && !this.#finished) this.#listener?.writable();
    });
    this.peer.account.budget.enforce();
    return this.#queuedBytes < HIGH_WATER_BYTES;
  }

  finish({ code, message, details, trailer }: WireStatus): void {
    this.#finished = true;
    // node:http2 keeps a stream, and all that it leads to, until a full garbage collection.
    this.#listener = undefined;
    const unimplemented = code === Status.UNIMPLEMENTED;
    const metadata = trailer || details || unimplemented ? toGrpcMetadata(GrpcMetadata, trailer) : null;
    // gRPC asks for the list beside the refusal of an encoding, and grpc-js leaves it out.
    if (unimplemented) metadata?.set("grpc-accept-encoding", "identity,deflate,gzip");
    if (details) metadata?.set(DETAILS_KEY, asBuffer(details));
    this.#sendStatus.call(this.#call, { code: code as number, details: message, metadata });
  }

  evict(): void {
    this.#countQueued(-this.#queuedBytes);
    this.#call.stream.close(constants.NGHTTP2_ENHANCE_YOUR_CALM);
  }

  #countQueued(bytes: number): void {
    this.#queuedBytes += bytes;
    this.#link.unsentBytes += bytes;
    if (!this.#unsent) return;
    this.#unsent.admitted = this.#queuedBytes > SMALL_MESSAGE_BYTES;
    this.#unsent.set(this.#queuedBytes);
  }

  /** grpc-js says this of a call that was cancelled, and also once it has sent a status. */
  #ended(): void {
    const { stream } = this.#call;
    this.#countQueued(-this.#queuedBytes);
    this.#abort(Status.CANCELLED, "the caller cancelled the call");
    // An upload that is left open after its reply would hold up a drain. node:http2 sends trailers on the next turn.
    if (this.#uploading) clock.setImmediate(() => stream.closed || stream.close(constants.NGHTTP2_NO_ERROR));
  }

  #offer(next: Uint8Array | "end"): void {
    this.#next = next;
    if (!this.#reading && !this.#finished) this.#listener?.readable();
  }

  #halfClosed(): void {
    const { stream, decoder } = this.#call;
    this.#uploading = false;
    const confirm = (): void => {
      if (stream.closed || stream.destroyed) return;
      if (decoder.readState === BETWEEN_MESSAGES) this.#offer("end");
      else clock.queueMicrotask(() => this.#abort(Status.INTERNAL, "the request ended in the middle of a message"));
    };
    if (this.#listener?.requestStream) this.#link.afterRoundTrip(confirm);
    else confirm();
  }

  #abort(code: Status, message: string): void {
    if (!this.#finished) this.#listener?.abort(new RpcError(code, message));
  }
}
