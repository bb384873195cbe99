import { clock } from "../../core/clock.js";
import { recycle } from "../../core/spare-memory.js";
import { PREFIX_BYTES } from "../messages.js";
import type { FrameWriter } from "./frame-writer.js";
import { ConnectionError, DEFAULT_WINDOW, ErrorCode, MAX_FRAME_BYTES, MAX_WINDOW } from "./protocol.js";

/** A stream, as flow control sees it. */
export interface Sender {
  readonly id: number;
  sendWindow: number;
  /** What has not been sent yet, if there is any. */
  unsent: Uint8Array[] | undefined;
  /** `unsent` has grown or shrunk by this much. */
  onSending(bytes: number): void;
  /** Called on a later turn of the event loop than any of its own writes. */
  onSent(): void;
}

/** Sends DATA within the peer's windows (RFC 9113, section 5.2). Streams that must wait take turns, a frame each. */
export class SendFlow {
  initialWindow: number = DEFAULT_WINDOW;
  readonly #writer: FrameWriter;
  readonly #recycles: boolean;
  #window = DEFAULT_WINDOW;
  /** Those whose own window is open. */
  #turns: Set<Sender> | undefined;
  #scheduled = false;

  /** `recycles` says that no message is needed again once it is sent. */
  constructor(writer: FrameWriter, recycles: boolean) {
    this.#writer = writer;
    this.#recycles = recycles;
  }

  /** Sends a small message now, if nothing is in its way. */
  sendNow(sender: Sender, compressed: number, message: Uint8Array): boolean {
    if (!this.#takeWindow(sender, PREFIX_BYTES + message.length)) return false;
    this.#writer.message(sender.id, compressed, message);
    return true;
  }

  /** The same for bytes that get no prefix. */
  sendBytesNow(sender: Sender, bytes: Uint8Array): boolean {
    if (!this.#takeWindow(sender, bytes.length)) return false;
    this.#writer.data(sender.id, bytes);
    return true;
  }

  enqueue(sender: Sender, ...pieces: Uint8Array[]): void {
    sender.unsent ??= [];
    for (const piece of pieces) if (piece.length > 0) sender.unsent.push(piece);
    sender.onSending(lengthOf(pieces));
    this.resume(sender);
  }

  /** Gives a stream a turn, in which it sends what it can and hears `onSent` if that was all. */
  resume(sender: Sender): void {
    this.#turns ??= new Set();
    this.#turns.add(sender);
    this.schedule();
  }

  drop(sender: Sender): void {
    if (sender.unsent) sender.onSending(-lengthOf(sender.unsent));
    sender.unsent = undefined;
    this.#turns?.delete(sender);
  }

  /** Section 6.9.1, for the connection. */
  widen(increment: number): void {
    this.#window += increment;
    if (this.#window > MAX_WINDOW) throw new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, "the window is too large");
    this.schedule();
  }

  /** On the next turn of the event loop, so that a handler that never waits cannot keep everything else from running. */
  schedule(): void {
    if (this.#scheduled || !this.#turns?.size) return;
    this.#scheduled = true;
    clock.setImmediate(() => this.#takeTurns(this.#turns as Set<Sender>));
  }

  #takeWindow(sender: Sender, size: number): boolean {
    if (sender.unsent || size > MAX_FRAME_BYTES || size > sender.sendWindow || size > this.#window) return false;
    if (this.#turns?.size || this.#writer.congested) return false;
    this.#window -= size;
    sender.sendWindow -= size;
    return true;
  }

  #takeTurns(turns: Set<Sender>): void {
    this.#scheduled = false;
    // A stream that is added again goes to the end, where this loop meets it again.
    for (const sender of turns) {
      if (sender.unsent && (this.#window <= 0 || this.#writer.congested)) return;
      turns.delete(sender);
      if (sender.unsent) this.#sendFrame(sender, sender.unsent);
      if (!sender.unsent) sender.onSent();
      else if (sender.sendWindow > 0) turns.add(sender);
    }
  }

  #sendFrame(sender: Sender, unsent: Uint8Array[]): void {
    let space = Math.min(MAX_FRAME_BYTES, this.#window, sender.sendWindow);
    for (let piece = unsent[0]; piece && space > 0; piece = unsent[0]) {
      const count = Math.min(piece.length, space);
      this.#writer.data(sender.id, count === piece.length ? piece : piece.subarray(0, count));
      if (count < piece.length) unsent[0] = piece.subarray(count);
      else if (unsent.shift() && this.#recycles) recycle(piece);
      space -= count;
      this.#window -= count;
      sender.sendWindow -= count;
      sender.onSending(-count);
    }
    if (unsent.length === 0) sender.unsent = undefined;
  }
}

function lengthOf(pieces: readonly Uint8Array[]): number {
  return pieces.reduce((bytes, piece) => bytes + piece.length, 0);
}
