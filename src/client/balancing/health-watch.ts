import {
  HealthCheckRequest,
  HealthCheckResponse,
  HealthCheckResponse_ServingStatus as ServingStatus,
} from "../../../gen/grpc/health/v1/health.js";
import { clock, type Timer } from "../../core/clock.js";
import { Status } from "../../core/status.js";
import { backoffMs } from "../../core/waiting.js";
import type { WireStatus } from "../../core/wire-status.js";
import type { ClientStream, Connection, Ending, StreamListener } from "../connection.js";
import type { Credentials } from "../options.js";
import { HealthCall } from "./health-call.js";

// A server that leaves a question unanswered for this long is taken to have no opinion.
const ANSWER_MS = 1000;
const POLL_MS = 1000;

export interface HealthWatchOwner {
  /** Any connection to the backend that takes a stream. */
  findSlot(): Connection | undefined;
  onVerdict(serving: boolean): void;
}

/**
 * Reports whether a backend is serving, now and at each change (gRFC A17). A verdict lasts until the next question has
 * been answered or has failed, and a server that will not say counts as serving. Where a watch cannot be kept open, it
 * asks once a second. The channel's credentials go with each question once the server has asked for them.
 */
export class HealthWatch implements StreamListener {
  /** The one that it last asked on. */
  connection: Connection | undefined;
  readonly #owner: HealthWatchOwner;
  readonly #service: string;
  readonly #credentials: Credentials | undefined;
  #phase: "due" | "signing" | "asked" | "answered" | "resting" | "stopped" = "due";
  #stream: ClientStream | undefined;
  #serving: boolean | undefined;
  #timer: Timer | undefined;
  #watching = false;
  #signs = false;
  /** The next question, once it has its credentials. */
  #signed: HealthCall | undefined;
  #askedAt = 0;
  #failures = 0;

  /** Nothing is asked before the first `onFreeSlot`. */
  constructor(owner: HealthWatchOwner, service: string, credentials: Credentials | undefined) {
    this.#owner = owner;
    this.#service = service;
    this.#credentials = credentials;
  }

  /** Whether it is waiting for a stream to become free. */
  get due(): boolean {
    return this.#phase === "due";
  }

  /** Whether its last question is over or answered. */
  get settled(): boolean {
    return this.#phase === "answered" || this.#phase === "resting";
  }

  /** Gives up its stream for a caller's. Returns whether it did. A single question is not worth interrupting. */
  makeWay(): boolean {
    if (!this.#stream || !this.#watching) return false;
    this.#rest(POLL_MS);
    return true;
  }

  onFreeSlot(): void {
    if (this.due) this.ask();
  }

  /** On a new stream, which a proxy may lead to another server. */
  ask(): void {
    this.#hangUp("due");
    const connection = this.#owner.findSlot();
    if (!connection) return;
    this.#watching = connection.canWatch && connection.freeSlots > 1;
    const call = this.#signed ?? new HealthCall(this.#watching ? "Watch" : "Check");
    if (this.#signs && this.#credentials && !this.#signed) this.#sign(call, this.#credentials);
    else this.#send(call, connection);
    this.#later(ANSWER_MS, () => {
      if (this.#stream && !this.#watching) this.#rest(POLL_MS);
      this.#report(this.#serving ?? true);
    });
  }

  /** Starts over on whichever connection is free, and keeps its verdict meanwhile. */
  move(): void {
    this.#hangUp("due");
    this.#failures = 0;
  }

  stop(): void {
    this.#hangUp("stopped");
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
        this.onStatus({ code: Status.INTERNAL, message: "" }, "answered");
        return;
      }
      this.#phase = "answered";
      this.#report(status === ServingStatus.SERVING || (this.#service === "" && status !== ServingStatus.NOT_SERVING));
    }
  }

  onStatus({ code }: WireStatus, ending: Ending): void {
    const unknownName = code === Status.NOT_FOUND && !this.#watching;
    const challenged = code === Status.UNAUTHENTICATED || code === Status.PERMISSION_DENIED;
    this.#stream = undefined;
    if (challenged && this.#credentials && !this.#signs) {
      this.#signs = true;
      this.ask();
    } else if (this.#phase === "answered" || unknownName) {
      this.#failures = 0;
      // At once, unless the server ends each watch as soon as it has answered.
      this.#rest(Math.max(this.#askedAt + POLL_MS - clock.now(), 0));
      // Many servers never register the empty name.
      if (unknownName) this.#report(this.#service === "");
    } else {
      if (code === Status.UNIMPLEMENTED) this.#hangUp("resting");
      else this.#rest(backoffMs(++this.#failures, 250, 30_000));
      // Only a status says that the server will not tell. A refused or broken stream says nothing.
      this.#report(ending === "answered" || (this.#serving ?? true));
    }
  }

  #sign(call: HealthCall, credentials: Credentials): void {
    this.#phase = "signing";
    void call.sign(credentials).then(() => {
      if (this.#phase !== "signing") return;
      this.#signed = call;
      this.ask();
    });
  }

  #send({ method, metadata }: HealthCall, connection: Connection): void {
    this.#phase = "asked";
    this.#signed = undefined;
    this.#watching = method.responseStream;
    this.#askedAt = clock.now();
    this.connection = connection;
    this.#stream = connection.open({ path: method.path, metadata, expiresAt: Infinity }, this);
    this.#stream.write(HealthCheckRequest.encode({ service: this.#service }).finish());
    this.#stream.end();
  }

  #rest(ms: number): void {
    this.#hangUp("resting");
    this.#later(ms, () => this.ask());
  }

  #hangUp(phase: "due" | "resting" | "stopped"): void {
    clock.clear(this.#timer);
    this.#phase = phase;
    this.#stream?.cancel();
    this.#stream = undefined;
  }

  #later(ms: number, step: () => void): void {
    clock.clear(this.#timer);
    this.#timer = clock.setTimeout(step, ms).unref();
  }

  #report(serving: boolean): void {
    if (serving === this.#serving) return;
    this.#serving = serving;
    this.#owner.onVerdict(serving);
  }
}
