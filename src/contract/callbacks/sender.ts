import { nextTurn } from "../../core/clock.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { Envelope } from "./envelopes.js";
import { cutShort, type HostedCall } from "./hosted-call.js";

/** Callbacks of one call that wait to be sent. A further one gets RESOURCE_EXHAUSTED. */
const MAX_UNSENT = 10_000;

/**
 * Sends for all of a handler's tasks, and holds back each one that awaits it. A message is encoded as it is passed, and
 * waits in the call's stream, where it counts against the server's budget.
 */
export class Sender {
  readonly #call: HostedCall;
  readonly #givesReceipts: boolean;
  /** Wakes those who have sent since the stream asked for a pause. */
  readonly #paused: (() => void)[] = [];
  #taken = 0;
  /** What the latest receipt said. */
  #reported: number | undefined;
  #reporting = false;
  #closed = false;

  constructor(call: HostedCall, givesReceipts: boolean) {
    this.#call = call;
    this.#givesReceipts = givesReceipts;
  }

  /** Throws if the call has been cut short, as it is by a message that cannot be sent. */
  send(envelope: Envelope): Promise<void> | undefined {
    this.#call.signal.throwIfAborted();
    // A task that has outlived its handler may be in a loop, which must leave the event loop its turns.
    if (this.#closed) return nextTurn();
    try {
      if (this.#paused.length >= MAX_UNSENT) {
        throw new RpcError(Status.RESOURCE_EXHAUSTED, `${MAX_UNSENT} callbacks are waiting to be sent; await them`);
      }
      // Receipts begin no earlier, as any message sends the headers, which the handler may have yet to set.
      if (this.#givesReceipts && this.#reported === undefined) this.#write(this.#receipt());
      return this.#write(envelope);
    } catch (error) {
      throw cutShort(this.#call, error);
    }
  }

  /** The handler has taken a request. */
  acknowledge(): void {
    this.#taken++;
    if (this.#reported !== undefined && !this.#reporting) this.#report().catch(() => {});
  }

  close(): void {
    this.#closed = true;
    this.#resume();
  }

  /** One receipt covers all that was taken in a turn of the event loop, or during a pause. */
  async #report(): Promise<void> {
    this.#reporting = true;
    while (this.#reported !== this.#taken) {
      await nextTurn();
      await this.send(this.#receipt());
    }
    this.#reporting = false;
  }

  #receipt(): Envelope {
    this.#reported = this.#taken;
    return { kind: { $case: "flowReceipt", value: this.#taken >>> 0 } };
  }

  #write(envelope: Envelope): Promise<void> | undefined {
    const pause = this.#call.send(envelope);
    if (!pause) return undefined;
    void pause.then(() => this.#resume());
    return new Promise((resume) => this.#paused.push(resume));
  }

  #resume(): void {
    for (const resume of this.#paused.splice(0)) resume();
  }
}
