import type { Metadata } from "@grpc/grpc-js";
import { messageOf } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { onRejection } from "../../core/user-code.js";
import type { IncomingCall } from "../../server/incoming-call.js";
import type { MetadataClass } from "../../wire/grpc-js-metadata.js";
import type { CallListener, InterceptedCall } from "./server-call.js";
import { faultText, statusOfError } from "./server-metadata.js";
import { DuplexCall, type Surface, UnaryCall, WritableCall } from "./server-streams.js";

type Respond = (error: unknown, value?: unknown, trailer?: Metadata) => void;
export type Handler = (call: Surface, respond?: Respond) => unknown;

/** Stands above the interceptors: starts the handler of one call, and tells it what comes after. */
export class HandlerRun implements CallListener {
  readonly #Metadata: MetadataClass;
  readonly #handler: Handler;
  readonly #call: InterceptedCall;
  readonly #incoming: IncomingCall;
  #metadata: Metadata | undefined;
  #request: unknown;
  #surface: UnaryCall | WritableCall | DuplexCall | undefined;

  constructor(Class: MetadataClass, handler: Handler, call: InterceptedCall, incoming: IncomingCall) {
    this.#Metadata = Class;
    this.#handler = handler;
    this.#call = call;
    this.#incoming = incoming;
  }

  onReceiveMetadata(metadata: Metadata): void {
    this.#metadata = metadata;
    if (this.#incoming.requestStream)
      this.#begin(new DuplexCall(this.#Metadata, this.#incoming.method.path, this.#call, metadata));
    else this.#call.startRead();
  }

  onReceiveMessage(message: unknown): void {
    if (this.#incoming.requestStream) {
      (this.#surface as DuplexCall).push(message);
    } else {
      this.#request = message;
      this.#call.startRead();
    }
  }

  onReceiveHalfClose(): void {
    const { method, abortReason } = this.#incoming;
    if (method.requestStream) {
      const stream = this.#surface as DuplexCall;
      // So that a handler can tell a part of an upload from all of it.
      if (abortReason) stream.cancelled = true;
      stream.push(null);
    } else {
      const Call = method.responseStream ? WritableCall : UnaryCall;
      this.#begin(new Call(this.#Metadata, method.path, this.#call, this.#metadata as Metadata, this.#request));
    }
  }

  onCancel(): void {
    const surface = this.#surface;
    if (!surface) return;
    surface.cancelled = true;
    try {
      surface.emit("cancelled", "cancelled");
    } finally {
      if (!(surface instanceof UnaryCall)) surface.destroy();
    }
  }

  #begin(surface: UnaryCall | WritableCall | DuplexCall): void {
    const handler = this.#handler;
    this.#surface = surface;
    try {
      const result = this.#incoming.responseStream
        ? handler(surface)
        : handler(surface, (error, value, trailer) => this.#respond(error, value, trailer));
      onRejection(result, (error) => this.#fail(error));
    } catch (error) {
      this.#fail(error);
    }
  }

  #respond(error: unknown, value: unknown, trailer: Metadata | undefined): void {
    const call = this.#call;
    if (error) call.sendStatus(statusOfError(this.#Metadata, error, trailer));
    else call.sendMessage(value, () => call.sendStatus({ code: Status.OK, details: "OK", metadata: trailer ?? null }));
  }

  #fail(error: unknown): void {
    if (!this.#incoming.abortReason) this.#incoming.reportFault(error);
    const details = faultText("Unknown error", `Server method handler threw error ${messageOf(error)}`);
    this.#call.sendStatus({ code: Status.UNKNOWN, details, metadata: null });
  }
}
