import { constants, gunzipSync, gzipSync, inflateSync } from "node:zlib";
import { tooLarge } from "../core/exchange.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { Budget } from "./budget.js";

/** gRPC's Length-Prefixed-Message: a byte that says whether it is compressed, and four of length. */
export const PREFIX_BYTES = 5;
/** Smaller messages gain less than gzip's own header costs. */
export const MIN_COMPRESSED_BYTES = 256;

const NOTHING = Buffer.alloc(0);
// Room past a message's end, for the start of the next that comes in the same frame.
const SLACK_BYTES = 16_384;
// A peer must have sent this part of what it is given room for.
const GROWTH = 128;
// Up to this many, a loop beats the call into the runtime.
const SHORT_COPY_BYTES = 96;

export function messagePrefix(flags: number, length: number): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix[0] = flags;
  prefix.writeUInt32BE(length, 1);
  return prefix;
}

/** Returns the message itself if that is smaller. It runs on the event loop, so it is tuned for speed. */
export function compress(message: Uint8Array): Uint8Array {
  const packed = gzipSync(message, { level: constants.Z_BEST_SPEED });
  return packed.length < message.length ? packed : message;
}

export function decompress(bytes: Uint8Array, encoding: string, maxOutputLength: number): Uint8Array | RpcError {
  try {
    return (encoding === "gzip" ? gunzipSync : inflateSync)(bytes, { maxOutputLength });
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ERR_BUFFER_TOO_LARGE") return tooLarge(maxOutputLength);
    return new RpcError(Status.INTERNAL, "a request message could not be decompressed");
  }
}

/** Holds a request's bytes, and cuts them into messages. */
export class MessageInbox {
  maxMessageBytes = 0;
  readonly #budget: Budget;
  readonly #encoding: string;
  #buffer: Buffer = NOTHING;
  #start = 0;
  #end = 0;
  #capacity = 0;

  constructor(budget: Budget, encoding: string) {
    this.#budget = budget;
    this.#encoding = encoding;
  }

  get unread(): number {
    return this.#end - this.#start;
  }

  /** Whether `next` has a message or an error. */
  get ready(): boolean {
    const length = this.#nextLength();
    return length > this.maxMessageBytes || (length >= 0 && this.unread >= PREFIX_BYTES + length);
  }

  /** Returns false if the budget has no room for them. */
  add(bytes: Buffer, start: number, end: number): boolean {
    const count = end - start;
    if (this.#end + count > this.#capacity && !this.#grow(this.unread + count)) return false;
    const buffer = this.#buffer;
    if (count > SHORT_COPY_BYTES) bytes.copy(buffer, this.#end, start, end);
    else for (let from = start, to = this.#end; from < end; ) buffer[to++] = bytes[from++] as number;
    this.#end += count;
    return true;
  }

  /**
   * For a request of one message that has not ended yet. The message stays here, compressed and within the budget,
   * since its end may never come.
   */
  awaitEnd(): "wait" | RpcError {
    const length = this.#nextLength();
    if (length > this.maxMessageBytes) return tooLarge(this.maxMessageBytes);
    if (length < 0 || this.unread <= PREFIX_BYTES + length) return "wait";
    return new RpcError(Status.UNIMPLEMENTED, "this method takes exactly one request message");
  }

  /** `ended` says that no more bytes will come. */
  next(ended: boolean): Uint8Array | "wait" | "end" | RpcError {
    const length = this.#nextLength();
    if (length > this.maxMessageBytes) return tooLarge(this.maxMessageBytes);
    if (length < 0 || this.unread < PREFIX_BYTES + length) {
      if (!ended) return "wait";
      return this.unread === 0 ? "end" : new RpcError(Status.INTERNAL, "the request ended in the middle of a message");
    }
    const buffer = this.#buffer;
    const flags = buffer[this.#start];
    const message = buffer.subarray(this.#start + PREFIX_BYTES, this.#start + PREFIX_BYTES + length);
    this.#start += PREFIX_BYTES + length;
    if (this.unread === 0) this.clear();
    if (flags === 0) return message;
    if (flags === 1 && this.#encoding !== "identity") return decompress(message, this.#encoding, this.maxMessageBytes);
    return new RpcError(Status.INTERNAL, "a request message is marked as compressed, but no grpc-encoding says how");
  }

  clear(): void {
    if (this.#capacity > 0) this.#budget.release(this.#capacity);
    this.#buffer = NOTHING;
    this.#start = 0;
    this.#end = 0;
    this.#capacity = 0;
  }

  /** -1 until the prefix is whole. */
  #nextLength(): number {
    return this.unread < PREFIX_BYTES ? -1 : this.#buffer.readUInt32BE(this.#start + 1);
  }

  /** Into a new buffer, as messages that were handed out still point into the old. */
  #grow(needed: number): boolean {
    const messageEnd = PREFIX_BYTES + this.#nextLength();
    const roomy = needed < messageEnd ? Math.min(messageEnd + SLACK_BYTES, needed * GROWTH) : needed * 2;
    const capacity = this.unread === 0 ? needed : roomy;
    if (!this.#budget.take(capacity)) return false;
    const buffer = Buffer.allocUnsafe(capacity);
    const unread = this.unread && this.#buffer.copy(buffer, 0, this.#start, this.#end);
    this.clear();
    this.#buffer = buffer;
    this.#end = unread;
    this.#capacity = capacity;
    return true;
  }
}
