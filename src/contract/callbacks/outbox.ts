import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import type { Envelope } from "./envelopes.js";

const MAX_UNSENT = 10_000;

/** Merges several senders into one stream. Each sender that awaits its turn is held back by flow control. */
export class Outbox implements AsyncIterable<Envelope> {
  readonly #queue: { envelope: Envelope; taken(): void }[] = [];
  readonly #changed = new Bell();
  #end: { error: unknown } | "done" | undefined;

  get open(): boolean {
    return this.#end === undefined;
  }

  /** Resolves when the envelope has been taken, or never will be. */
  send(envelope: Envelope): Promise<void> {
    if (this.#queue.length >= MAX_UNSENT) {
      this.fail(new RpcError(Status.RESOURCE_EXHAUSTED, `${MAX_UNSENT} callbacks are waiting to be sent; await them`));
    }
    if (this.#end) return Promise.resolve();
    return new Promise((taken) => {
      this.#queue.push({ envelope, taken });
      this.#changed.ring();
    });
  }

  /** Ends the stream after what is queued. */
  close(): void {
    this.#end ??= "done";
    this.#changed.ring();
  }

  /** Makes the stream throw, after what is queued. */
  fail(error: unknown): void {
    this.#end ??= { error };
    this.#changed.ring();
  }

  /** Nobody reads any more. */
  abandon(): void {
    for (const { taken } of this.#queue.splice(0)) taken();
    this.close();
  }

  async *[Symbol.asyncIterator](): AsyncGenerator<Envelope> {
    for (;;) {
      const next = this.#queue[0];
      if (next) {
        yield next.envelope;
        this.#queue.shift();
        next.taken();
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
