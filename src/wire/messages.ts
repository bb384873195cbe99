import { Buffer } from "node:buffer";
import { BufferView, POOLED_BYTES } from "../core/bytes.js";
import { type Direction, tooLarge } from "../core/call-errors.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { Budget, Hold, SMALL_MESSAGE_BYTES } from "./budget.js";
import type { Compressors } from "./compression.js";

/** gRPC's Length-Prefixed-Message: a byte that says whether it is compressed, and four of length. */
export const PREFIX_BYTES = 5;

const NOTHING = Buffer.alloc(0);
// Room past a message's end, for the start of the next that comes in the same frame.
const SLACK_BYTES = 16_384;
// Up to this many, a loop beats the call into the runtime.
const SHORT_COPY_BYTES = 48;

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
  readonly #hold: Hold;
  readonly #direction: Direction;
  readonly #compressors: Compressors;
  #buffer: Buffer = NOTHING;
  /** A copy of the part of a large buffer that starts at `#runStart`. */
  #run: ArrayBufferLike | undefined;
  #runStart = 0;
  #runEnd = 0;
  #start = 0;
  #end = 0;
  #capacity = 0;

  constructor(direction: Direction, compressors: Compressors, hold: Hold = new Hold(new Budget(Infinity).open(), {})) {
    this.#hold = hold;
    this.#direction = direction;
    this.#compressors = compressors;
  }

  get unread(): number {
    return this.#end - this.#start;
  }

  /** How much of the next message has yet to come, as far as is known. */
  get missing(): number {
    const length = this.#nextLength();
    return length > this.maxMessageBytes ? 0 : Math.max(PREFIX_BYTES + length - this.unread, 0);
  }

  /** The size of the next message, if that is over the limit. */
  get refusedBytes(): number | undefined {
    const length = this.#nextLength();
    return length > this.maxMessageBytes ? length : undefined;
  }

  /** Whether `next` has a message or an error. */
  get ready(): boolean {
    const length = this.#nextLength();
    return length > this.maxMessageBytes || (length >= 0 && this.unread >= PREFIX_BYTES + length);
  }

  /**
   * Sets memory aside for all of the next message, or returns false and waits for room. A large message gets room for
   * all of it or none, so that half-received ones cannot block each other.
   */
  letIn(): boolean {
    const hold = this.#hold;
    if (hold.admitted) return true;
    if (!hold.ask()) return false;
    hold.admitted = true;
    const { missing } = this;
    if (this.#end + missing > this.#capacity) this.#move(this.unread + missing + SLACK_BYTES);
    hold.account.budget.seen();
    return true;
  }

  add(bytes: Buffer, start: number, end: number): void {
    const count = end - start;
    if (this.#end + count > this.#capacity) this.#grow(this.unread + count);
    const buffer = this.#buffer;
    if (count > SHORT_COPY_BYTES) bytes.copy(buffer, this.#end, start, end);
    else for (let from = start, to = this.#end; from < end; ) buffer[to++] = bytes[from++] as number;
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
    const flags = this.#buffer[this.#start];
    const message = this.#view(this.#start + PREFIX_BYTES, length);
    this.#start += PREFIX_BYTES + length;
    if (this.unread === 0) this.clear();
    else if (this.#capacity > 4 * (this.unread + SLACK_BYTES)) this.#move(this.unread);
    if (flags === 0) return message;
    if (flags === 1 && this.encoding !== "identity")
      return this.#compressors.decompress(message, this.encoding, this.maxMessageBytes, direction);
    return new RpcError(
      Status.INTERNAL,
      `a ${direction} message is marked as compressed, but no grpc-encoding says how`,
    );
  }

  /** Whatever has come, for a body that is not cut into messages. */
  takeBytes(): Buffer | undefined {
    const bytes = this.unread > 0 ? this.#buffer.subarray(this.#start, this.#end) : undefined;
    this.clear();
    return bytes;
  }

  /**
   * As `next`, for a reader that keeps what it takes. A large message waits for room even if it came unasked. So does a
   * compressed one, as nothing tells how large it is.
   */
  nextWithinBudget(ended: boolean): Uint8Array | "wait" | "end" | RpcError {
    const hold = this.#hold;
    const length = this.#nextLength();
    const compressed = this.#buffer[this.#start] === 1;
    const unasked = length > SMALL_MESSAGE_BYTES && !hold.admitted;
    if (!(compressed || unasked) || length > this.maxMessageBytes || !this.ready) return this.next(ended);
    hold.admitted = false;
    if (!hold.ask()) return "wait";
    const next = this.next(ended);
    // One that has grown large stays unseen, so that only so many are decompressed before other work has its turn.
    if (!compressed || !ArrayBuffer.isView(next) || next.length <= SMALL_MESSAGE_BYTES) hold.account.budget.seen();
    return next;
  }

  clear(): void {
    this.#hold.set(0);
    this.#buffer = NOTHING;
    this.#run = undefined;
    this.#start = 0;
    this.#end = 0;
    this.#capacity = 0;
  }

  /** Small messages are copied out a run at a time, so that a kept part of one does not keep a large buffer alive. */
  #view(start: number, length: number): Buffer {
    const buffer = this.#buffer;
    if (this.#capacity <= POOLED_BYTES || length > POOLED_BYTES / 4)
      return new BufferView(buffer.buffer, buffer.byteOffset + start, length);
    if (!this.#run || start + length > this.#runEnd) {
      this.#runStart = start;
      this.#runEnd = Math.min(start + POOLED_BYTES, this.#end);
      this.#run = new Uint8Array(buffer.subarray(start, this.#runEnd)).buffer;
    }
    return new BufferView(this.#run, start - this.#runStart, length);
  }

  /** -1 until the prefix is whole. */
  #nextLength(): number {
    const buffer = this.#buffer;
    const at = this.#start;
    if (this.#end - at < PREFIX_BYTES) return -1;
    const low = ((buffer[at + 2] as number) << 16) | ((buffer[at + 3] as number) << 8) | (buffer[at + 4] as number);
    return buffer[at + 1] === 0 ? low : (buffer[at + 1] as number) * 2 ** 24 + low;
  }

  #grow(needed: number): void {
    const length = this.#nextLength();
    const whole = PREFIX_BYTES + length + SLACK_BYTES;
    let capacity = this.unread === 0 ? needed : needed * 2;
    // Room for all of a message saves copying it again and again, but a peer may never send what it has announced.
    const unfinished = length >= 0 && this.missing > 0;
    if (unfinished && needed <= whole && (whole < capacity || this.#hold.account.budget.canSpare(whole)))
      capacity = whole;
    this.#move(capacity);
  }

  /** Into a new buffer, as messages that were handed out still point into the old. */
  #move(capacity: number): void {
    const buffer = Buffer.allocUnsafe(capacity);
    const unread = this.unread && this.#buffer.copy(buffer, 0, this.#start, this.#end);
    this.#hold.set(capacity);
    this.#buffer = buffer;
    this.#run = undefined;
    this.#start = 0;
    this.#end = unread;
    this.#capacity = capacity;
  }
}
