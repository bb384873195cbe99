import { type Account, Budget } from "../core/budget.js";
import { BufferView, copyBytes } from "../core/bytes.js";
import { type Direction, tooLarge } from "../core/exchange.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { decompress } from "./compression.js";

/** gRPC's Length-Prefixed-Message: a byte that says whether it is compressed, and four of length. */
export const PREFIX_BYTES = 5;

const NOTHING = Buffer.alloc(0);
// Room past a message's end, for the start of the next that comes in the same frame.
const SLACK_BYTES = 16_384;

export function messagePrefix(flags: number, length: number): Buffer {
  const prefix = Buffer.allocUnsafe(PREFIX_BYTES);
  prefix[0] = flags;
  prefix.writeUInt32BE(length, 1);
  return prefix;
}

/** Holds the bytes that have come on a stream, and cuts them into messages. */
export class MessageInbox {
  maxMessageBytes = 0;
  encoding = "identity";
  readonly #account: Account;
  readonly #direction: Direction;
  #buffer: Buffer = NOTHING;
  #memory: ArrayBufferLike | undefined;
  #start = 0;
  #end = 0;
  #capacity = 0;

  constructor(direction: Direction, account: Account = new Budget(Infinity).open()) {
    this.#account = account;
    this.#direction = direction;
  }

  get unread(): number {
    return this.#end - this.#start;
  }

  /** How much of the next message has yet to come, as far as is known. */
  get missing(): number {
    const length = this.#nextLength();
    return length > this.maxMessageBytes ? 0 : Math.max(PREFIX_BYTES + length - this.unread, 0);
  }

  /** Whether `next` has a message or an error. */
  get ready(): boolean {
    const length = this.#nextLength();
    return length > this.maxMessageBytes || (length >= 0 && this.unread >= PREFIX_BYTES + length);
  }

  add(bytes: Buffer, start: number, end: number): void {
    const count = end - start;
    if (this.#end + count > this.#capacity) this.#grow(this.unread + count);
    copyBytes(bytes, start, end, this.#buffer, this.#end);
    this.#end += count;
  }

  /**
   * For a request of one message that has not ended yet. The message stays here, compressed and within the budget,
   * since its end may never come.
   */
  awaitEnd(): "wait" | RpcError {
    const length = this.#nextLength();
    if (length > this.maxMessageBytes) return tooLarge(this.maxMessageBytes, this.#direction);
    if (length < 0 || this.unread <= PREFIX_BYTES + length) return "wait";
    return new RpcError(Status.UNIMPLEMENTED, "this method takes exactly one request message");
  }

  /** `ended` says that no more bytes will come. */
  next(ended: boolean): Uint8Array | "wait" | "end" | RpcError {
    const length = this.#nextLength();
    const direction = this.#direction;
    if (length > this.maxMessageBytes) return tooLarge(this.maxMessageBytes, direction);
    if (length < 0 || this.unread < PREFIX_BYTES + length) {
      if (!ended) return "wait";
      if (this.unread === 0) return "end";
      return new RpcError(Status.INTERNAL, `the ${direction} ended in the middle of a message`);
    }
    const buffer = this.#buffer;
    const flags = buffer[this.#start];
    this.#memory ??= buffer.buffer;
    const message = new BufferView(this.#memory, buffer.byteOffset + this.#start + PREFIX_BYTES, length);
    this.#start += PREFIX_BYTES + length;
    if (this.unread === 0) this.clear();
    else if (this.#capacity > 4 * (this.unread + SLACK_BYTES)) this.#move(this.unread);
    if (flags === 0) return message;
    if (flags === 1 && this.encoding !== "identity")
      return decompress(message, this.encoding, this.maxMessageBytes, direction);
    return new RpcError(
      Status.INTERNAL,
      `a ${direction} message is marked as compressed, but no grpc-encoding says how`,
    );
  }

  clear(): void {
    if (this.#capacity > 0) this.#account.countUnread(-this.#capacity);
    this.#buffer = NOTHING;
    this.#memory = undefined;
    this.#start = 0;
    this.#end = 0;
    this.#capacity = 0;
  }

  /** -1 until the prefix is whole. */
  #nextLength(): number {
    return this.unread < PREFIX_BYTES ? -1 : this.#buffer.readUInt32BE(this.#start + 1);
  }

  #grow(needed: number): void {
    const whole = PREFIX_BYTES + this.#nextLength() + SLACK_BYTES;
    let capacity = this.unread === 0 ? needed : needed * 2;
    // Room for all of a message saves copying it again and again, but a peer may never send what it has announced.
    if (this.missing > 0 && needed <= whole && (whole < capacity || this.#account.budget.canSpare(whole)))
      capacity = whole;
    this.#move(capacity);
  }

  /** Into a new buffer, as messages that were handed out still point into the old. */
  #move(capacity: number): void {
    const buffer = Buffer.allocUnsafe(capacity);
    const unread = this.unread && this.#buffer.copy(buffer, 0, this.#start, this.#end);
    this.clear();
    this.#account.countUnread(capacity);
    this.#buffer = buffer;
    this.#end = unread;
    this.#capacity = capacity;
  }
}
