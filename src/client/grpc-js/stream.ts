import { type Channel, Metadata as GrpcMetadata, type StatusObject } from "grpc-js-engine";
import { asBuffer } from "../../core/bytes.js";
import { clock } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import type { WireStatus } from "../../core/wire-status.js";
import { DETAILS_KEY, fromGrpcMetadata, NO_COMPRESS, toGrpcMetadata } from "../../wire/grpc-js-metadata.js";
import { subtypeOf } from "../../wire/headers.js";
import type { ClientStream, Ending, StreamListener, StreamRequest } from "../connection.js";
import { notGrpc } from "../failures.js";
import { WaitQueue } from "../wait-queue.js";
import { endingOf } from "./ending.js";

export interface GrpcJsStreamHost {
  readonly streams: Set<GrpcJsStream>;
  heard: number;
  /** The status of its calls if the connection has gone, or may have. */
  readonly loss: WireStatus | undefined;
  onStreamEnd(): void;
}

// grpc-js drops the messages that it still holds when an error status comes, so this much is taken ahead of the reader.
const READ_AHEAD_BYTES = 1024 * 1024;
const WRITE_AHEAD_BYTES = 64 * 1024;
const BYTES_PER_MESSAGE = 64;

/** One call on a grpc-js channel, beneath its stream objects. */
export class GrpcJsStream implements ClientStream {
  /** Of the requests that were written since its last response. */
  unansweredBytes = 0;
  readonly #call: ReturnType<Channel["createCall"]>;
  readonly #host: GrpcJsStreamHost;
  readonly #flags: number;
  readonly #unread = new WaitQueue<Uint8Array>();
  /** grpc-js takes one message at a time. */
  readonly #unsent = new WaitQueue<Uint8Array>();
  #listener: StreamListener | undefined;
  #unreadBytes = 0;
  #unsentBytes = 0;
  #reading = true;
  #writing = false;
  #ending = false;
  #responded = false;
  /** The content type of a reply that is not gRPC. */
  #foreignType: string | undefined;
  #outcome: [WireStatus, Ending] | undefined;

  constructor(
    call: ReturnType<Channel["createCall"]>,
    request: StreamRequest,
    listener: StreamListener,
    host: GrpcJsStreamHost,
  ) {
    this.#call = call;
    this.#host = host;
    this.#flags = request.compression ? 0 : NO_COMPRESS;
    this.#listener = listener;
    host.streams.add(this);
    call.start(toGrpcMetadata(GrpcMetadata, request.metadata), {
      onReceiveMetadata: (header) => this.#onHeader(header),
      onReceiveMessage: (message: Buffer) => this.#onMessage(message),
      onReceiveStatus: (status) => this.#end(...this.#interpret(status)),
    });
    call.startRead();
  }

  write(message: Uint8Array): boolean {
    if (this.#outcome) return false;
    this.#unsent.join(message);
    this.unansweredBytes += message.length;
    this.#unsentBytes += message.length + BYTES_PER_MESSAGE;
    if (!this.#writing) this.#sendNext();
    return this.#unsentBytes < WRITE_AHEAD_BYTES;
  }

  end(): void {
    this.#ending = true;
    if (this.#unsent.size === 0 && !this.#outcome) this.#call.halfClose();
  }

  read(): Uint8Array | undefined {
    const message = this.#unread.shift();
    if (!message) return undefined;
    this.#unreadBytes -= message.length + BYTES_PER_MESSAGE;
    if (this.#outcome && this.#unread.size === 0) clock.queueMicrotask(() => this.#tell());
    else this.#readAhead();
    return message;
  }

  cancel(): void {
    this.#listener = undefined;
    this.lose();
  }

  strand(): void {
    this.#listener?.onStranded?.();
  }

  /** Ends it as if its connection had gone. */
  lose(): void {
    if (this.#outcome) return;
    // node:http2 puts off a reset that is asked for while it reads. If a GOAWAY then drops the stream from its queue, it
    // still sends that reset, for a stream that it never opened, and a strict server ends every call on the connection.
    clock.setImmediate(() => this.#call.cancelWithStatus(Status.CANCELLED as number, "cancelled"));
    this.#end(this.#host.loss ?? { code: Status.CANCELLED, message: "" }, "broken");
  }

  #sendNext(): void {
    const message = this.#unsent.shift();
    this.#writing = message !== undefined;
    if (!message) {
      if (!this.#ending) this.#listener?.onWritable();
      return;
    }
    const callback = (): void => {
      this.#unsentBytes -= message.length + BYTES_PER_MESSAGE;
      if (!this.#outcome) this.#sendNext();
    };
    this.#call.sendMessageWithContext({ flags: this.#flags, callback }, asBuffer(message));
    if (this.#ending && this.#unsent.size === 0) this.#call.halfClose();
  }

  #readAhead(): void {
    if (this.#reading || this.#outcome || this.#unreadBytes >= READ_AHEAD_BYTES) return;
    this.#reading = true;
    this.#call.startRead();
  }

  #onHeader(header: GrpcMetadata): void {
    const type = String(header.get("content-type")[0] ?? "");
    this.#host.heard++;
    this.#responded = true;
    if (subtypeOf(type) === undefined) this.#foreignType = type;
    else this.#listener?.onHeader(() => fromGrpcMetadata(header));
  }

  #onMessage(message: Buffer): void {
    this.unansweredBytes = 0;
    this.#host.heard++;
    this.#reading = false;
    if (this.#foreignType === undefined) {
      this.#unread.join(message);
      this.#unreadBytes += message.length + BYTES_PER_MESSAGE;
    }
    this.#readAhead();
    this.#listener?.onReadable();
  }

  #interpret(given: StatusObject): [WireStatus, Ending] {
    const { code, details, metadata } = given;
    const { ending, httpStatus } = endingOf(this.#call, given);
    const trailer = fromGrpcMetadata(metadata);
    const type = String(metadata.get("content-type")[0] ?? "");
    const status = { code: (code ?? Status.INTERNAL) as number, message: details, trailer };
    if (this.#foreignType !== undefined) return [{ ...notGrpc(httpStatus, this.#foreignType), trailer }, "answered"];
    if (ending === "unbegun" && !this.#responded && type === "") return [status, "unbegun"];
    if (ending !== "answered") return [this.#host.loss ?? status, "broken"];
    // This only puts our words in the place of grpc-js's, for a reply that had no status. The code stays.
    if (details === `Received HTTP status code ${httpStatus}` && (httpStatus !== "200" || (type && !subtypeOf(type))))
      status.message = notGrpc(httpStatus, type).message;
    if (code === undefined) return [{ ...status, message: "a response message could not be decompressed" }, "answered"];
    if (!(type === "" && code === (Status.DEADLINE_EXCEEDED as number)) && !this.#outcome) this.#host.heard++;
    return [{ ...status, details: metadata.get(DETAILS_KEY)[0] as Buffer | undefined }, "answered"];
  }

  #end(status: WireStatus, ending: Ending): void {
    if (this.#outcome) return;
    this.#outcome = [status, ending];
    this.#host.streams.delete(this);
    this.#host.onStreamEnd();
    this.#tell();
  }

  #tell(): void {
    const listener = this.#listener;
    if (!this.#outcome || this.#unread.size > 0) return;
    this.#listener = undefined;
    listener?.onStatus(...this.#outcome);
  }
}
