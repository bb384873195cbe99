import { EventEmitter } from "node:events";
import { Duplex, Writable } from "node:stream";
import type { Metadata } from "@grpc/grpc-js";
import { Status } from "../../core/status.js";
import type { MetadataClass } from "../../wire/grpc-js-metadata.js";
import type { InterceptedCall } from "./server-call.js";
import { type GrpcStatus, statusOfError } from "./server-metadata.js";

// The objects that grpc-js's handlers are given.

/** What all of them have. */
export interface Surface extends EventEmitter {
  cancelled: boolean;
  readonly call: InterceptedCall;
  readonly path: string;
  readonly metadata: Metadata;
}

interface Responses extends Surface {
  status: GrpcStatus;
  trailer: Metadata | undefined;
}

const OK: GrpcStatus = { code: Status.OK, details: "OK" };

/** A unary call in grpc-js is a Writable that nobody writes to, and making one costs a good part of a small call. */
export class UnaryCall extends EventEmitter implements Surface {
  cancelled = false;

  constructor(
    readonly metadataClass: MetadataClass,
    readonly path: string,
    readonly call: InterceptedCall,
    public metadata: Metadata,
    public request: unknown,
  ) {
    super();
  }

  /** Handlers also fail a unary call by emitting an error on it. */
  override emit(event: string | symbol, ...values: unknown[]): boolean {
    if (event !== "error") return super.emit(event, ...values);
    this.call.sendStatus(statusOfError(this.metadataClass, values[0]));
    return this.listenerCount(event) === 0 || super.emit(event, ...values);
  }
}

export class WritableCall extends Writable implements Responses {
  cancelled = false;
  status: GrpcStatus = OK;
  trailer: Metadata | undefined;

  constructor(
    readonly metadataClass: MetadataClass,
    readonly path: string,
    readonly call: InterceptedCall,
    public metadata: Metadata,
    public request: unknown,
  ) {
    super({ objectMode: true, write, final });
    this.on("error", fail);
  }

  override end(trailer?: unknown): this {
    return super.end(noteEnd(this, trailer));
  }
}

export class DuplexCall extends Duplex implements Responses {
  cancelled = false;
  status: GrpcStatus = OK;
  trailer: Metadata | undefined;

  constructor(
    readonly metadataClass: MetadataClass,
    readonly path: string,
    readonly call: InterceptedCall,
    public metadata: Metadata,
  ) {
    super({ objectMode: true, write, final });
    this.on("error", fail);
  }

  override _read(): void {
    this.call.startRead();
  }

  override end(trailer?: unknown): this {
    return super.end(noteEnd(this, trailer));
  }
}

/** `end` takes the trailers, where another stream's takes a last chunk. Returns its callback, if it was given one. */
function noteEnd(stream: Responses, argument: unknown): (() => void) | undefined {
  if (typeof argument === "function") return argument as () => void;
  if (argument) stream.trailer = argument as Metadata;
  return undefined;
}

function write(this: Writable, message: unknown, _encoding: string, done: () => void): void {
  (this as WritableCall).call.sendMessage(message, done);
}

function final(this: Writable, done: () => void): void {
  const { call, status, trailer, metadataClass } = this as WritableCall;
  done();
  call.sendStatus({ ...status, metadata: status.metadata ?? trailer ?? new metadataClass() });
}

function fail(this: WritableCall, error: unknown): void {
  this.status = statusOfError(this.metadataClass, error);
  this.end();
}

const accessors: ThisType<Surface> & object = {
  getPath(): string {
    return this.path;
  },
  getPeer(): string {
    return this.call.getPeer();
  },
  getHost(): string {
    return this.call.getHost();
  },
  getDeadline(): Date | number {
    return this.call.getDeadline();
  },
  getAuthContext(): object {
    return this.call.getAuthContext();
  },
  getMetricsRecorder(): object {
    return this.call.getMetricsRecorder();
  },
  sendMetadata(metadata: Metadata): void {
    this.call.sendMetadata(metadata);
  },
};

// They have three different base classes.
for (const { prototype } of [UnaryCall, WritableCall, DuplexCall]) Object.assign(prototype, accessors);
