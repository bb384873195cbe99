import { clock, type Timer } from "../../../core/clock.js";
import type { FrameWriter } from "../../../wire/http2/frame-writer.js";
import { Frame } from "../../../wire/http2/protocol.js";

// A peer that does not answer is waited for this long.
const PATIENCE_MS = 1000;

/** Waits until everything that the peer had written by now has arrived. One PING at a time serves all who wait. */
export class RoundTrips {
  readonly #writer: FrameWriter;
  #current: (() => void)[] = [];
  #next: (() => void)[] = [];
  #number = 0;
  #answered = false;
  #timer: Timer | undefined;

  constructor(writer: FrameWriter) {
    this.#writer = writer;
  }

  after(done: () => void): void {
    this.#next.push(done);
    if (!this.#timer) this.#ping();
  }

  /** Returns whether it was the one awaited. */
  onAck(number: number): boolean {
    const awaited = this.#timer !== undefined && number === this.#number;
    this.#answered ||= awaited;
    return awaited;
  }

  /** An answer may overtake frames that were queued with it, so it counts only when the rest of its read is in. */
  afterRead(): void {
    if (this.#answered) this.#arrive();
  }

  stop(): void {
    clock.clear(this.#timer);
  }

  #ping(): void {
    this.#current = this.#next;
    this.#next = [];
    this.#writer.control(Frame.PING, 0, 0, [0, ++this.#number]);
    this.#timer = clock.setTimeout(() => this.#arrive(), PATIENCE_MS);
  }

  #arrive(): void {
    const arrived = this.#current;
    clock.clear(this.#timer);
    this.#timer = undefined;
    this.#answered = false;
    if (this.#next.length > 0) this.#ping();
    for (const done of arrived) done();
  }
}
