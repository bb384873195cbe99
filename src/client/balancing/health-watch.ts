import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../../../gen/grpc/health/v1/health.js";
import { clock, type Timer } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import { backoffMs } from "../../core/waiting.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { ClientStream, Connection, StreamListener } from "../connection.js";

// A server that leaves a question unanswered for this long is taken to have no opinion.
const ANSWER_MS = 1000;
const POLL_MS = 1000;

/**
 * Reports whether a backend is serving, now and at each change. A server that will not say (it has no health service,
 * or wants credentials for it) counts as serving. Where a watch cannot be kept open, it asks once a second.
 */
export class HealthWatch implements StreamListener {
  /** The one that it last asked on. */
  connection: Connection | undefined;
  readonly #findSlot: () => Connection | undefined;
  readonly #service: string;
  readonly #onChange: (serving: boolean) => void;
  #stream: ClientStream | undefined;
  #serving: boolean | undefined;
  #timer: Timer | undefined;
  #watching = false;
  #due = true;
  #breaks = 0;

  /** Nothing is asked before the first `onFreeSlot`. `findSlot` gives any connection to the backend that takes a stream. */
  constructor(findSlot: () => Connection | undefined, service: string, onChange: (serving: boolean) => void) {
    this.#findSlot = findSlot;
    this.#service = service;
    this.#onChange = onChange;
  }

  /** Whether it is waiting for a stream to become free. */
  get due(): boolean {
    return this.#due;
  }

  /** Gives up its stream for a caller's. Returns whether it did. A single question is not worth interrupting. */
  makeWay(): boolean {
    if (!this.#stream || !this.#watching) return false;
    this.stop();
    this.#later(POLL_MS, () => this.#ask());
    return true;
  }

  onFreeSlot(): void {
    if (this.#due) this.#ask();
  }

  stop(): void {
    clock.clear(this.#timer);
    this.#due = false;
    this.#stream?.cancel();
    this.#stream = undefined;
  }

  onHeader(): void {}

  onWritable(): void {}

  onReadable(): void {
    for (let bytes = this.#stream?.read(); bytes; bytes = this.#stream?.read()) {
      let status: ServingStatus;
      try {
        ({ status } = HealthCheckResponse.decode(bytes));
      } catch {
        this.#stream?.cancel();
        this.onStatus({ code: Status.INTERNAL, message: "" });
        return;
      }
      this.#report(status === ServingStatus.SERVING || (this.#service === "" && status !== ServingStatus.NOT_SERVING));
    }
  }

  onStatus({ code }: WireStatus): void {
    const polled = !this.#watching && (code === Status.OK || code === Status.NOT_FOUND);
    this.#stream = undefined;
    clock.clear(this.#timer);
    if (code !== Status.UNIMPLEMENTED)
      this.#later(polled ? POLL_MS : backoffMs(++this.#breaks, 250, 30_000), () => this.#ask());
    // Many servers never register the empty name.
    if (code === Status.NOT_FOUND && polled) this.#report(this.#service === "");
    else this.#report(code === Status.UNIMPLEMENTED || (this.#serving ?? true));
  }

  #ask(): void {
    this.#due = true;
    const connection = this.#findSlot();
    if (!connection) return;
    this.#due = false;
    this.connection = connection;
    this.#watching = connection.canWatch && connection.freeSlots > 1;
    const path = `/grpc.health.v1.Health/${this.#watching ? "Watch" : "Check"}`;
    this.#stream = connection.open({ path, metadata: undefined, expiresAt: Infinity }, this);
    this.#stream.write(HealthCheckRequest.encode({ service: this.#service }).finish());
    this.#stream.end();
    this.#later(ANSWER_MS, () => {
      if (!this.#watching) {
        this.stop();
        this.#later(POLL_MS, () => this.#ask());
      }
      this.#report(this.#serving ?? true);
    });
  }

  #later(ms: number, step: () => void): void {
    clock.clear(this.#timer);
    this.#timer = clock.setTimeout(step, ms).unref();
  }

  #report(serving: boolean): void {
    if (serving === this.#serving) return;
    this.#serving = serving;
    this.#onChange(serving);
  }
}
