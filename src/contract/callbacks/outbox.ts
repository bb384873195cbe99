import { Bell } from "../../core/waiting.js";
import type { Envelope } from "./envelopes.js";

/** Merges a caller's requests and answers into one stream. It holds one request at most, and an answer to each open question. */
export class Outbox implements AsyncIterable<Envelope> {
  readonly #queue: { envelope: Envelope; taken(): void }[] = [];
  readonly #changed = new Bell();
  #end: { error: unknown } | "done" | undefined;

  get open(): boolean {
    return this.#end === undefined;
  }

  /** Resolves when the envelope has been taken, or never will be. */
  send(envelope: Envelope): Promise<void> {
    if (this.#end) return Promise.resolve();
    return new Promise((taken) => {
      this.#queue.push({ envelope, taken });
      this.#changed.ring();
    });
  }

  /** Makes the stream throw, after what is queued. */
  fail(error: unknown): void {
    this.#end ??= { error };
    this.#changed.ring();
  }

  /** Nobody reads any more. */
  abandon(): void {
    for (const { taken } of this.#queue.splice(0)) taken();
    this.#end ??= "done";
    this.#changed.ring();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Envelope> {
    for (;;) {
      const next = this.#queue.shift();
      if (next) {
        next.taken();
        yield next.envelope;
      } else if (this.#end === "done") {
        return;
      } else if (this.#end) {
        throw this.#end.error;
      } else {
        await this.#changed.wait();
      }
    }
  }
}
