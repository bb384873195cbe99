const MIB = 1024 * 1024;

/** What a stream may send before its handler has read anything. */
export const STREAM_WINDOW: number = 2 * MIB;
// A gigabit a second over 60 ms.
const MAX_STREAM_WINDOW = 8 * MIB;
/** It is given back on arrival, not on reading, so that one stalled stream does not stop the others. */
export const CONNECTION_WINDOW: number = 32 * MIB;

/** What we let a stream's peer send (RFC 9113, section 6.9). It doubles while the handler keeps up. */
export class ReceiveWindow {
  #size = STREAM_WINDOW;
  /** What has arrived and has not been given back. */
  #used = 0;

  /** Returns false if the peer sent more than it may. */
  use(bytes: number): boolean {
    this.#used += bytes;
    return this.#used <= this.#size;
  }

  /** How much to tell the peer that it may send, given how much still waits for the handler. Usually 0. */
  increment(unread: number): number {
    const free = this.#used - unread;
    if (free < this.#size / 4) return 0;
    const growth = unread === 0 ? Math.min(this.#size, MAX_STREAM_WINDOW - this.#size) : 0;
    this.#used = unread;
    this.#size += growth;
    return free + growth;
  }
}
