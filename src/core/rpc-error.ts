import { Buffer } from "node:buffer";
import { types } from "node:util";
import type { MessageInit, MessageOf, NamedMessageType } from "./definition.js";
import { Metadata, type MetadataInit } from "./metadata.js";
import { isFailureCode, type Status } from "./status.js";

/** One encoded entry of `grpc-status-details-bin`. */
export interface ErrorDetail {
  /** The message's full name, such as `google.rpc.BadRequest`. */
  readonly type: string;
  readonly value: Uint8Array;
}

export interface RpcErrorOptions {
  details?: readonly ErrorDetail[];
  /** Sent as trailers. */
  metadata?: MetadataInit;
  /** Tells a retrying caller to wait this long first. A negative value tells it not to retry. */
  retryAfterMs?: number;
  /** For logs. Never sent. */
  cause?: unknown;
}

export const PUSHBACK_KEY = "grpc-retry-pushback-ms";

/** A failed call. Handlers throw it to choose a status, and clients reject with it. */
export class RpcError extends Error {
  override readonly name: string = "RpcError";
  readonly code: Status;
  readonly details: ErrorDetail[];
  /** The trailers. */
  readonly metadata: Metadata;
  /** On a client, the method that was called, as `package.Service/Method`. */
  declare readonly method?: string;

  constructor(code: Status, message: string, options: RpcErrorOptions = {}) {
    super(message, "cause" in options ? { cause: options.cause } : undefined);
    this.code = code;
    this.details = [...(options.details ?? [])];
    this.metadata = new Metadata(options.metadata);
    if (options.retryAfterMs !== undefined) this.metadata.set(PUSHBACK_KEY, String(Math.ceil(options.retryAfterMs)));
  }

  /** Adds a detail message and returns this error. */
  withDetail<Type extends NamedMessageType>(type: Type, detail: MessageInit<Type>): this {
    const name = nameOf(type);
    const message = type.encodesPartials ? (detail ?? {}) : type.fromPartial((detail ?? {}) as never);
    // A copy, since a codec may write its next message to the same buffer.
    this.details.push({ type: name, value: Buffer.from(type.encode(message).finish()) });
    return this;
  }

  /** The first detail of a type that can be decoded. */
  findDetail<Type extends NamedMessageType>(type: Type): MessageOf<Type> | undefined {
    const name = nameOf(type);
    for (const detail of this.details) {
      try {
        if (detail.type === name) return type.decode(detail.value) as MessageOf<Type>;
      } catch {
        // A peer's malformed detail must not hide the status that it came with.
      }
    }
    return undefined;
  }
}

function nameOf(type: NamedMessageType): string {
  if (!type.$type) throw new TypeError("a detail needs its $type; add ts-proto's outputTypeAnnotations=static-only");
  return type.$type;
}

const fromChildCalls = new WeakSet<RpcError>();

/** Marks the failure of a call that this process made, so that a server does not pass it on as its own. */
export function markDownstream(error: RpcError): RpcError {
  fromChildCalls.add(error);
  return error;
}

export function isDownstream(error: unknown): boolean {
  return fromChildCalls.has(error as RpcError);
}

/** The failures of Wirebeat's own making that other parts must be able to tell apart. */
export type ErrorReason = "deadline" | "too-large" | "undecodable";

const reasons = new WeakMap<RpcError, ErrorReason>();

export function withReason(reason: ErrorReason, error: RpcError): RpcError {
  reasons.set(error, reason);
  return error;
}

/** Undefined for an error that a user or a peer made, whatever it says. */
export function reasonOf(error: RpcError): ErrorReason | undefined {
  return reasons.get(error);
}

/**
 * A thrown value as an RpcError whose `code` is a failure's and is safe to read, if it is one. An error whose code could
 * change from one reading to the next is copied.
 */
export function asRpcError(value: unknown): RpcError | undefined {
  try {
    if (!(value instanceof RpcError)) return undefined;
    const { code } = value;
    if (!isFailureCode(code)) return undefined;
    if (!types.isProxy(value) && Object.getOwnPropertyDescriptor(value, "code")?.value === code) return value;
    const copy = new RpcError(code, value.message, { details: value.details, metadata: value.metadata, cause: value });
    return isDownstream(value) ? markDownstream(copy) : copy;
  } catch {
    return undefined;
  }
}

// Any text may be put into a longer one, which must stay far below V8's limit.
const MAX_MESSAGE_LENGTH = 64 * 1024;

/** The text of any thrown value. It never throws. */
export function messageOf(error: unknown): string {
  try {
    if (error instanceof Error) return String(error.message).slice(0, MAX_MESSAGE_LENGTH);
  } catch {
    return "a thrown value that cannot be read";
  }
  if (typeof error === "string") return error.slice(0, MAX_MESSAGE_LENGTH);
  return `a thrown ${typeof error} that is not an Error`;
}
