import type { Socket } from "node:net";
import { clock } from "../../core/clock.js";
import { SMALL_MESSAGE_BYTES } from "../budget.js";

const SCRATCH_BYTES = 32 * 1024;

/** Small writes are joined here. The kernel nearly always takes them at once, and then it serves the next. */
let scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
const due: ResponseWriter[] = [];

/** Writes go out together, after all of a turn's reads: running one kind of work at a time keeps it in the caches. */
function flushDue(): void {
  for (const writer of due.splice(0)) writer.flush();
}

export interface WriterOwner {
  /** The socket has taken all of what made the writer congested. */
  onDrained(): void;
}

/** Gathers what a connection sends in one turn of the event loop into one write. Text has a character for each byte. */
export class ResponseWriter {
  readonly #socket: Socket;
  readonly #owner: WriterOwner;
  #pieces: (string | Uint8Array)[] = [];
  #queuedBytes = 0;
  #writes = 0;
  #congested = false;
  #due = false;
  #ending: "end" | "destroy" | undefined;

  constructor(socket: Socket, owner: WriterOwner) {
    this.#socket = socket;
    this.#owner = owner;
  }

  /** True promises a later `onDrained`, unless the socket closes. */
  get congested(): boolean {
    return this.#congested;
  }

  add(piece: string | Uint8Array): void {
    const pieces = this.#pieces;
    const last = pieces.length > 0 ? pieces[pieces.length - 1] : undefined;
    if (typeof piece === "string" && typeof last === "string") pieces[pieces.length - 1] = last + piece;
    else pieces.push(piece);
    this.#queuedBytes += piece.length;
    this.#congested ||= this.#queuedBytes + this.#socket.writableLength > SMALL_MESSAGE_BYTES;
    this.#schedule();
  }

  /**
   * Ends the socket after what is queued. Closing it on bytes that are still on their way would reset the connection
   * and lose the last answer, so it is closed at once only if the peer is `done` sending.
   */
  end(done: boolean): void {
    this.#ending = done ? "destroy" : "end";
    this.#schedule();
  }

  flush(): void {
    const socket = this.#socket;
    const pieces = this.#pieces;
    const bytes = this.#queuedBytes;
    this.#pieces = [];
    this.#queuedBytes = 0;
    this.#due = false;
    if (!socket.writable) return;
    if (pieces.length > 0) this.#write(pieces, bytes);
    if (this.#ending === "destroy" && socket.writableLength === 0) socket.destroy();
    else if (this.#ending) socket.end();
  }

  #schedule(): void {
    if (!this.#due && due.push(this) === 1) clock.setImmediate(flushDue);
    this.#due = true;
  }

  #write(pieces: (string | Uint8Array)[], bytes: number): void {
    const socket = this.#socket;
    // Only a second write can be held back, and a connection for one request saves the system call.
    if (++this.#writes === 2) socket.setNoDelay();
    // A callback costs a tick, so it is asked for only where someone waits.
    const done = this.#congested ? (error?: Error | null) => this.#onWritten(error) : undefined;
    if (pieces.length === 1) {
      socket.write(pieces[0] as string | Uint8Array, "latin1", done);
    } else if (bytes > SCRATCH_BYTES) {
      socket.cork();
      for (const [at, piece] of pieces.entries())
        socket.write(piece, "latin1", at === pieces.length - 1 ? done : undefined);
      socket.uncork();
    } else if (socket.writableLength > 0 || "encrypted" in socket) {
      socket.write(join(pieces, Buffer.allocUnsafe(bytes)), done);
    } else {
      socket.write(join(pieces, scratch.subarray(0, bytes)), done);
      if (socket.writableLength > 0) scratch = Buffer.allocUnsafeSlow(SCRATCH_BYTES);
    }
  }

  #onWritten(error: Error | null | undefined): void {
    if (error || !this.#congested || this.#queuedBytes + this.#socket.writableLength > 0) return;
    this.#congested = false;
    this.#owner.onDrained();
  }
}

function join(pieces: readonly (string | Uint8Array)[], whole: Buffer): Buffer {
  let at = 0;
  for (const piece of pieces) {
    if (typeof piece === "string") whole.write(piece, at, "latin1");
    else whole.set(piece, at);
    at += piece.length;
  }
  return whole;
}
