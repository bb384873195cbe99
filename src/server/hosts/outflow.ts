import { clock } from "../../core/clock.js";
import type { HttpListener } from "../http/stream.js";

/** The most that a host is given at once, and what may wait for it before the writer is paused. */
export const PIECE_BYTES: number = 64 * 1024;

/** The body of a Response. It keeps what was written until the host asks for it, and so knows what is still unsent. */
export class Outflow {
  readonly body: ReadableStream<Uint8Array>;
  /** How many bytes the host has been given. */
  taken = 0;
  readonly #listener: Omit<HttpListener, "onReadable">;
  #controller!: ReadableStreamDefaultController<Uint8Array>;
  #queue: Uint8Array[] = [];
  #written = 0;
  #asked = false;
  #paused = false;
  #state: "open" | "ending" | "over" = "open";

  constructor(listener: Omit<HttpListener, "onReadable">) {
    this.#listener = listener;
    this.body = new ReadableStream(
      {
        start: (controller) => {
          this.#controller = controller;
        },
        pull: () => {
          this.#asked = true;
          this.#give();
        },
        cancel: () => this.#stop(),
      },
      { highWaterMark: 0 },
    );
  }

  /** False asks for a pause until `onWritable`. */
  write(bytes: Uint8Array): boolean {
    if (this.#state !== "open") return true;
    this.#queue.push(bytes);
    this.#written += bytes.length;
    this.#paused ||= this.#written - this.taken > PIECE_BYTES;
    const paused = this.#paused;
    this.#give();
    return !paused;
  }

  end(bytes: Uint8Array | undefined): void {
    if (bytes?.length) this.write(bytes);
    if (this.#state === "open") this.#state = "ending";
    this.#give();
  }

  fail(error: Error): void {
    if (this.#state !== "over") this.#controller.error(error);
    this.#stop();
  }

  #give(): void {
    if (!this.#asked || this.#state === "over") return;
    if (this.#queue.length > 0) {
      const piece = this.#takePiece();
      this.#asked = false;
      this.taken += piece.length;
      this.#controller.enqueue(piece);
    } else if (this.#state === "ending") {
      this.#controller.close();
      this.#stop();
    } else if (this.#paused) {
      this.#paused = false;
      // On a turn of its own, or a host that never waits would keep the event loop from everything else.
      clock.setImmediate(() => this.#listener.onWritable());
    }
  }

  /** A copy, since a host may keep its piece or take over the memory behind it. */
  #takePiece(): Uint8Array {
    const piece = new Uint8Array(Math.min(this.#written - this.taken, PIECE_BYTES));
    let filled = 0;
    let used = 0;
    for (const bytes of this.#queue) {
      const part = bytes.subarray(0, piece.length - filled);
      piece.set(part, filled);
      filled += part.length;
      if (part.length < bytes.length) {
        this.#queue[used] = bytes.subarray(part.length);
        break;
      }
      used++;
    }
    this.#queue.splice(0, used);
    return piece;
  }

  #stop(): void {
    this.#state = "over";
    this.#queue = [];
    this.#listener.onClose();
  }
}
