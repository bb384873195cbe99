import { clock, MAX_TIMER_MS, setCallTimeout, type Timer } from "../core/clock.js";
import { Metadata } from "../core/metadata.js";
import { recycle } from "../core/spare-memory.js";
import { Status } from "../core/status.js";
import { Attempt, type AttemptOwner, type Router } from "./attempt.js";
import type { Ending, StreamListener, StreamRequest, StreamStatus } from "./connection.js";
import { decideRetry, type History, mayCopy, NO_HISTORY, type RetryRules } from "./retry-decision.js";
import type { RetryLimits } from "./retry-limits.js";

export interface CallRequest extends StreamRequest {
  readonly policy: RetryRules;
  readonly responseStream: boolean;
  readonly waitForReady: boolean;
}

/**
 * Every attempt at one call. It starts them, keeps the requests that they may need, and commits the call to the one
 * whose response begins. What follows a failure is for `decideRetry` to say.
 */
export class Attempts implements AttemptOwner {
  readonly backendsUsed: Set<object> | undefined;
  readonly #request: CallRequest;
  /** Hears of the one attempt that counts. */
  readonly #listener: StreamListener;
  readonly #router: Router;
  readonly #limits: RetryLimits;
  /** Those that are under way. Only hedging and a stranded attempt make more than one. */
  #running: Attempt[] = [];
  #history: History = NO_HISTORY;
  /** The attempt that the listener reads from, between the commitment and the end of the call. */
  #committed: Attempt | undefined;
  /** What has been written of a stream of requests, for as long as it might have to be sent again. */
  #written: Uint8Array[] | undefined;
  #writtenBytes = 0;
  #requestsEnded = false;
  /** Until the next attempt, be that a hedge or a retry. */
  #timer: Timer | undefined;

  constructor(request: CallRequest, listener: StreamListener, router: Router, limits: RetryLimits) {
    this.#request = request;
    this.#listener = listener;
    this.#router = router;
    this.#limits = limits;
    if (request.policy.hedge) this.backendsUsed = new Set();
    if (!request.message) this.#written = [];
    this.#start(request);
  }

  write(message: Uint8Array): boolean {
    const leader = this.#replayable ? undefined : this.#leader;
    if (leader) this.#commit(leader);
    if (this.#written) {
      this.#written.push(message);
      this.#writtenBytes += this.#limits.keep(message);
    }
    let writable = false;
    // The quickest of a hedged call's attempts sets the pace, until there is too much to keep.
    for (const attempt of this.#running) if (attempt.write(message)) writable = true;
    return writable;
  }

  end(): void {
    this.#requestsEnded = true;
    for (const { stream } of this.#running) stream?.end();
  }

  read(): Uint8Array | undefined {
    const attempt = this.#committed;
    return attempt && (attempt.held?.shift() ?? attempt.stream?.read());
  }

  /** The listener hears nothing more. */
  cancel(code: Status): void {
    this.#committed = undefined;
    for (const attempt of this.#running.splice(0)) attempt.cancel(code);
    clock.clear(this.#timer);
    this.#forget();
  }

  // From the attempts.

  onBegun(attempt: Attempt): void {
    const { stream } = attempt;
    const { message } = this.#request;
    let writable = true;
    if (message) stream?.write(message);
    else for (const each of this.#written ?? []) writable = attempt.write(each);
    if (message || this.#requestsEnded) stream?.end();
    else if (writable) this.#listener.onWritable();
  }

  onHeader(attempt: Attempt, header: () => Metadata): void {
    const { responseStream, policy } = this.#request;
    attempt.header = header;
    // A single response is held until it is whole, so that a connection lost before its status can still be retried.
    if (!responseStream && (policy.retry || policy.hedge)) attempt.held = [];
    else this.#commit(attempt);
  }

  onReadable(attempt: Attempt): void {
    const { held, stream } = attempt;
    if (attempt !== this.#committed && held) {
      for (let next = stream?.read(); next && held.push(next) < 2; ) next = stream?.read();
      if (held.length > 1) this.#commit(attempt);
    }
    if (attempt === this.#committed) this.#listener.onReadable();
  }

  onWritable(): void {
    this.#listener.onWritable();
  }

  /** The copy runs beside the stranded attempt, which may yet be answered first. */
  onStranded(): void {
    if (this.#committed || this.#running.length > 1 || !mayCopy(this.#request.policy, this.#history)) return;
    clock.clear(this.#timer);
    this.#hedge();
  }

  onStatus(attempt: Attempt, status: StreamStatus, ending: Ending): void {
    this.#running = this.#running.length === 1 ? [] : this.#running.filter((other) => other !== attempt);
    if (status.code === Status.OK) this.#limits.onSuccess();
    else if (this.#outlives(attempt, status, ending)) return;
    if (!this.#committed && attempt.header && ending === "answered") {
      this.#commit(attempt);
      if (this.#committed) this.#listener.onReadable();
      // The listener has cancelled the call.
      if (!this.#committed) return;
    }
    this.cancel(Status.CANCELLED);
    if (this.#request.message) recycle(this.#request.message);
    const counted = attempt.previous > 0 && !attempt.header;
    this.#listener.onStatus(
      counted ? { ...status, trailer: withCount(status.trailer, attempt.previous) } : status,
      ending,
    );
  }

  /** Carries out the decision on a failed attempt, and returns whether the call goes on. */
  #outlives(attempt: Attempt, status: StreamStatus, ending: Ending): boolean {
    const before: History = this.#committed ? { ...this.#history, phase: "committed" } : this.#history;
    const { action, pauseMs, charged, history } = decideRetry(this.#request.policy, before, {
      status,
      ending,
      responded: attempt.header !== undefined,
      othersRunning: this.#running.length > 0,
      replayable: this.#replayable,
      tokens: this.#limits.tokens,
      random: Math.random(),
    });
    this.#history = history;
    if (charged) this.#limits.onFailure();
    if (action === "restart") this.#route(attempt.request, attempt.previous, pauseMs);
    else clock.clear(this.#timer);
    // Each hedge that fails brings one forward, even if several fail at once.
    if (action === "retry" && pauseMs === 0 && this.#request.policy.hedge) this.#next();
    else if (action === "retry") this.#later(pauseMs, () => this.#next());
    return action !== "fail";
  }

  get #replayable(): boolean {
    return !this.#written || this.#limits.mayKeep(this.#writtenBytes);
  }

  /** Of the attempts that have begun, the one that has got furthest with the requests. */
  get #leader(): Attempt | undefined {
    const begun = this.#running.filter(({ stream }) => stream);
    return begun.sort((a, b) => a.backlogBytes - b.backlogBytes)[0];
  }

  #next(): void {
    const previous = this.#history.attempts;
    this.#history = { ...this.#history, attempts: previous + 1 };
    this.#start({ ...this.#request, metadata: withCount(this.#request.metadata, previous) });
  }

  #start(request: StreamRequest): void {
    const { hedge } = this.#request.policy;
    this.#route(request, this.#history.attempts - 1, 0);
    if (!hedge || this.#history.attempts >= hedge.maxAttempts) return;
    if (hedge.delayMs === 0) this.#hedge();
    else this.#later(hedge.delayMs, () => this.#hedge());
  }

  #hedge(): void {
    if (this.#limits.tokens > 0 && this.#replayable) this.#next();
  }

  #route(request: StreamRequest, previous: number, pauseMs: number): void {
    const attempt = new Attempt(this, request, this.#request.waitForReady, previous);
    this.#running.push(attempt);
    if (pauseMs > 0) attempt.routeAfter(pauseMs, this.#router);
    else this.#router.route(attempt);
  }

  #later(ms: number, step: () => void): void {
    this.#timer = setCallTimeout(step, Math.min(ms, MAX_TIMER_MS));
  }

  #commit(attempt: Attempt): void {
    this.#committed = attempt;
    if (this.#timer) clock.clear(this.#timer);
    this.#forget();
    if (this.#running.length > (attempt.stream ? 1 : 0)) {
      for (const other of this.#running) if (other !== attempt) other.cancel(Status.CANCELLED);
      this.#running = this.#running.filter((other) => other === attempt);
    }
    const { header, previous } = attempt;
    if (header) this.#listener.onHeader(previous > 0 ? () => withCount(header(), previous) : header);
  }

  #forget(): void {
    if (!this.#written) return;
    this.#limits.release(this.#writtenBytes);
    this.#written = undefined;
  }
}

/** Both the server and the caller are told how many attempts came before. */
function withCount(metadata: Metadata | undefined, previous: number): Metadata {
  return new Metadata(metadata).set("grpc-previous-rpc-attempts", String(previous));
}
