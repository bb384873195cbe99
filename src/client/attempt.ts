import { clock, type Timer } from "../core/clock.js";
import type { Metadata } from "../core/metadata.js";
import type { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { ClientStream, Connection, Ending, StreamListener, StreamRequest, StreamStatus } from "./connection.js";
import type { WaitQueue } from "./wait-queue.js";

/** Finds each attempt a connection, now or later, or else turns it down. */
export interface Router {
  route(attempt: Attempt): void;
}

/** A stream's events, for one of several streams. */
export interface AttemptOwner {
  /** For a hedged call, the backends that its attempts have been given to. */
  readonly backendsUsed: Set<object> | undefined;
  onBegun(attempt: Attempt): void;
  onHeader(attempt: Attempt, header: () => Metadata): void;
  onReadable(attempt: Attempt): void;
  onWritable(): void;
  onStranded(): void;
  onStatus(attempt: Attempt, status: StreamStatus, ending: Ending): void;
}

/** Hears how each attempt on a connection went. `status` is missing for one that never began. */
export interface AttemptObserver {
  onAttemptEnd(status: Pick<WireStatus, "code" | "trailer"> | undefined): void;
}

/** One try at a call, from its wait for a connection to its status. */
export class Attempt implements StreamListener {
  /** A router may add to it before the attempt begins. */
  request: StreamRequest;
  readonly waitForReady: boolean;
  /** How many of the call's attempts came before it. */
  readonly previous: number;
  /** Its place in a round robin, if its router keeps a count apart from the balancer's. */
  turn: number | undefined;
  stream: ClientStream | undefined;
  /** What has been written since its stream asked for a pause. */
  backlogBytes = 0;
  header: (() => Metadata) | undefined;
  /** Responses that have been read, and not passed on yet. */
  held: Uint8Array[] | undefined;
  #owner: AttemptOwner | undefined;
  #observer: AttemptObserver | undefined;
  #wait: { leave(): void } | undefined;
  #timer: Timer | undefined;

  constructor(owner: AttemptOwner, request: StreamRequest, waitForReady: boolean, previous: number) {
    this.previous = previous;
    this.#owner = owner;
    this.request = request;
    this.waitForReady = waitForReady;
  }

  get cancelled(): boolean {
    return this.#owner === undefined;
  }

  routeAfter(ms: number, router: Router): void {
    this.#timer = clock.setTimeout(() => router.route(this), ms);
  }

  /** A hedge is for getting round a slow backend, so it goes to one that the call has not used if there is any. */
  eligible<Backend extends object>(pool: readonly Backend[]): readonly Backend[] {
    const used = this.#owner?.backendsUsed;
    const fresh = used?.size ? pool.filter((backend) => !used.has(backend)) : pool;
    return fresh.length > 0 ? fresh : pool;
  }

  assignTo(backend: object): void {
    this.#owner?.backendsUsed?.add(backend);
  }

  waitIn(queue: WaitQueue<Attempt>): void {
    this.#wait = queue.join(this);
  }

  /** For a wait outside any queue. The signal aborts if the attempt is cancelled. */
  waitWithSignal(): AbortSignal {
    const cancelled = new AbortController();
    this.#wait = { leave: () => cancelled.abort() };
    return cancelled.signal;
  }

  begin(connection: Pick<Connection, "open">, observer?: AttemptObserver): void {
    this.#observer = observer;
    this.stream = connection.open(this.request, this);
    this.#owner?.onBegun(this);
  }

  /** False asks for a pause. */
  write(message: Uint8Array): boolean {
    const writable = this.stream?.write(message) === true;
    this.backlogBytes = writable ? 0 : this.backlogBytes + message.length;
    return writable;
  }

  /** No connection will take it. */
  turnDown(status: StreamStatus): void {
    clock.queueMicrotask(() => this.onStatus(status, "answered"));
  }

  cancel(code: Status): void {
    this.#owner = undefined;
    if (this.#timer) clock.clear(this.#timer);
    this.#wait?.leave();
    this.stream?.cancel();
    this.#observer?.onAttemptEnd({ code });
  }

  onHeader(header: () => Metadata): void {
    this.#owner?.onHeader(this, header);
  }

  onReadable(): void {
    this.#owner?.onReadable(this);
  }

  onWritable(): void {
    this.backlogBytes = 0;
    this.#owner?.onWritable();
  }

  onStranded(): void {
    this.#owner?.onStranded();
  }

  onStatus(status: StreamStatus, ending: Ending): void {
    this.stream = undefined;
    this.#observer?.onAttemptEnd(ending === "unbegun" ? undefined : status);
    this.#observer = undefined;
    this.#owner?.onStatus(this, status, ending);
  }
}
