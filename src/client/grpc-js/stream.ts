import type { experimental, StatusObject } from "@grpc/grpc-js";
import { asBuffer } from "../../core/bytes.js";
import type { Metadata } from "../../core/metadata.js";
import type { RpcError } from "../../core/rpc-error.js";
import type { WireStatus } from "../../core/wire-status.js";
import { DETAILS_KEY, fromGrpcMetadata, toGrpcMetadata } from "../../engines/grpc-js/metadata.js";
import type { ClientStream, StreamListener, StreamRequest } from "../transport.js";
import type { CallContext } from "./context.js";

// grpc-js's WriteFlags.NoCompress, which it does not export.
const NO_COMPRESS = 2;

/** One call on a grpc-js channel, beneath its stream objects. */
export class GrpcJsStream implements ClientStream {
  readonly #call: experimental.CallStream;
  readonly #flags: number;
  #listener: StreamListener | undefined;
  #ready: (() => void) | undefined;
  #written = 0;
  #accepted = 0;
  #sent = 0;

  constructor(call: experimental.CallStream, request: StreamRequest, listener: StreamListener) {
    this.#call = call;
    this.#flags = request.policy.gzip ? 0 : NO_COMPRESS;
    this.#listener = listener;
    const context: CallContext = {
      request,
      waitForReady: request.waitForReady,
      onSent: (count) => {
        this.#sent = Math.max(this.#sent, count);
        this.#release();
      },
    };
    call.start(toGrpcMetadata(request.metadata, context), {
      onReceiveMetadata: (header) => this.#listener?.onHeader(() => fromGrpcMetadata(header)),
      onReceiveMessage: (message: Buffer) => this.#listener?.onMessage(message),
      onReceiveStatus: (status) => this.#listener?.onStatus(toWireStatus(status)),
    });
  }

  write(message: Uint8Array, ready?: () => void): void {
    this.#ready = ready;
    this.#written++;
    const callback = (): void => {
      this.#accepted++;
      this.#release();
    };
    this.#call.sendMessageWithContext({ flags: this.#flags, callback }, asBuffer(message));
  }

  end(): void {
    this.#call.halfClose();
  }

  read(): void {
    this.#call.startRead();
  }

  cancel(reason: RpcError): void {
    this.#listener = undefined;
    this.#call.cancelWithStatus(reason.code as number, reason.message);
  }

  /** grpc-js alone would let a producer fill its retry buffer, which it then copies once for every message. */
  #release(): void {
    if (this.#accepted < this.#written || this.#sent < this.#written) return;
    const ready = this.#ready;
    this.#ready = undefined;
    ready?.();
  }
}

function toWireStatus({ code, details, metadata }: StatusObject): WireStatus {
  const trailer: Metadata = fromGrpcMetadata(metadata);
  return {
    code: code as number,
    message: details,
    details: metadata.get(DETAILS_KEY)[0] as Buffer | undefined,
    trailer,
  };
}
