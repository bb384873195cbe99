import { clock, MAX_TIMER_MS, setCallTimeout, type Timer } from "../core/clock.js";
import { Metadata } from "../core/metadata.js";
import { PUSHBACK_KEY } from "../core/rpc-error.js";
import { recycle } from "../core/slab-writer.js";
import { Status } from "../core/status.js";
import { backoffMs } from "../core/waiting.js";
import type { WireStatus } from "../core/wire-status.js";
import { Attempt, type AttemptOwner, type Router } from "./attempt.js";
import type { Ending, StreamListener, StreamRequest } from "./connection.js";
import type { MethodPolicy } from "./policy.js";
import type { RetryLimits } from "./retry-limits.js";

export interface CallRequest extends StreamRequest {
  readonly policy: Pick<MethodPolicy, "retry" | "hedge"> & {
    /** The failures that a hedged call outlives. Default: UNAVAILABLE. */
    readonly hedgeCodes?: readonly Status[] | undefined;
  };
  readonly responseStream: boolean;
  readonly waitForReady: boolean;
  /** The request, unless the method takes a stream. */
  readonly message: Uint8Array | undefined;
}

interface CallListener extends StreamListener {
  /** Whether an attempt that ended so, and never began, is made again. Default: always. */
  mayStartOver?(status: WireStatus): boolean;
}

/**
 * Every attempt at one call, as gRPC's retry design (gRFC A6) describes them. One that never began is made again, for
 * any call. Others are retried or hedged as the policy says, until the call commits to one whose response has begun.
 */
export class Attempts implements AttemptOwner {
  readonly #request: CallRequest;
  /** Hears of the one attempt that counts. */
  readonly #listener: CallListener;
  readonly #router: Router;
  readonly #limits: RetryLimits;
  /** Those that are under way. Only hedging makes more than one. */
  #running: Attempt[] = [];
  #committed: Attempt | undefined;
  /** What has been written of a stream of requests, for as long as it might have to be sent again. */
  #written: Uint8Array[] | undefined;
  #writtenBytes = 0;
  #ended = false;
  #count = 0;
  #unbegun = 0;
  #backoffs = 0;
  #timer: Timer | undefined;
  #stopped = false;

  constructor(request: CallRequest, listener: CallListener, router: Router, limits: RetryLimits) {
    this.#request = request;
    this.#listener = listener;
    this.#router = router;
    this.#limits = limits;
    if (!request.message) this.#written = [];
    this.#next();
  }

  write(message: Uint8Array): boolean {
    const first = this.#running[0];
    if (this.#written && first?.stream && !this.#limits.mayKeep(this.#writtenBytes)) this.#commit(first);
    if (this.#written) {
      this.#written.push(message);
      this.#writtenBytes += this.#limits.keep(message);
    }
    let roomy = false;
    // The quickest of a hedged call's attempts sets the pace, until there is too much to keep.
    for (const { stream } of this.#running) if (stream?.write(message)) roomy = true;
    return roomy;
  }

  end(): void {
    this.#ended = true;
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

  onBegun({ stream }: Attempt): void {
    const { message } = this.#request;
    let roomy = true;
    if (message) stream?.write(message);
    else for (const each of this.#written ?? []) roomy = stream?.write(each) === true;
    if (message || this.#ended) stream?.end();
    else if (roomy) this.#listener.onWritable();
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

  onStatus(attempt: Attempt, status: WireStatus, ending: Ending): void {
    const open = !this.#committed && (!attempt.header || ending !== "answered");
    this.#running = this.#running.length === 1 ? [] : this.#running.filter((other) => other !== attempt);
    if (open && ending === "unbegun" && this.#listener.mayStartOver?.(status) !== false) {
      this.#startOver(attempt);
      return;
    }
    if (status.code === Status.OK) this.#limits.onSuccess();
    else if (this.#goesOn(status, open)) return;
    if (!this.#committed && !open) {
      this.#commit(attempt);
      if (this.#committed) this.#listener.onReadable();
      // The listener has cancelled the call.
      if (!this.#committed) return;
    }
    this.cancel(Status.CANCELLED);
    if (this.#request.message) recycle(this.#request.message);
    this.#listener.onStatus(status, ending);
  }

  #next(): void {
    const { hedge } = this.#request.policy;
    const previous = this.#count++;
    const request = previous === 0 ? this.#request : numbered(this.#request, previous);
    this.#timer = undefined;
    if (hedge && this.#count < hedge.maxAttempts) this.#later(hedge.delayMs, () => this.#hedge());
    this.#route(request, 0);
  }

  #hedge(): void {
    this.#timer = undefined;
    if (this.#mayRepeat()) this.#next();
  }

  #mayRepeat(): boolean {
    return this.#limits.allowsRetry && (!this.#written || this.#limits.mayKeep(this.#writtenBytes));
  }

  #route(request: StreamRequest, pauseMs: number): void {
    const attempt = new Attempt(this, request, this.#request.waitForReady);
    this.#running.push(attempt);
    if (pauseMs > 0) attempt.routeAfter(pauseMs, this.#router);
    else this.#router.route(attempt);
  }

  /** It counts as neither a failure nor an attempt. The pause is for a server that refuses everything. */
  #startOver({ request }: Attempt): void {
    this.#route(request, ++this.#unbegun <= 2 ? 0 : backoffMs(this.#unbegun - 2, 5, 500));
  }

  /** Counts a failure, and returns whether the call outlives it. `open` says that its response had not begun. */
  #goesOn({ code, trailer }: WireStatus, open: boolean): boolean {
    const { retry, hedge, hedgeCodes } = this.#request.policy;
    const retryable = hedge ? (hedgeCodes?.includes(code) ?? code === Status.UNAVAILABLE) : retry?.codes.includes(code);
    const pushback = trailer?.get(PUSHBACK_KEY);
    const toldToStop = pushback !== undefined && !/^\d+$/.test(pushback);
    if (retryable || (toldToStop && (hedge || retry))) this.#limits.onFailure();
    if (!retryable || !open) return false;
    this.#stopped ||= toldToStop;
    clock.clear(this.#timer);
    if (this.#stopped || !this.#mayRepeat() || this.#count >= (hedge ?? retry ?? { maxAttempts: 0 }).maxAttempts)
      return this.#running.length > 0;
    if (pushback !== undefined) this.#backoffs = 0;
    const pauseMs =
      pushback === undefined && retry && !hedge
        ? backoffMs(++this.#backoffs, retry.initialBackoffMs, retry.maxBackoffMs, retry.backoffMultiplier)
        : Number(pushback ?? 0);
    this.#later(pauseMs, () => this.#next());
    return true;
  }

  #later(ms: number, step: () => void): void {
    this.#timer = setCallTimeout(step, Math.min(ms, MAX_TIMER_MS));
  }

  #commit(attempt: Attempt): void {
    this.#committed = attempt;
    if (this.#timer) clock.clear(this.#timer);
    this.#forget();
    if (this.#request.policy.hedge) {
      for (const other of this.#running) if (other !== attempt) other.cancel(Status.CANCELLED);
      this.#running = this.#running.filter((other) => other === attempt);
    }
    if (attempt.header) this.#listener.onHeader(attempt.header);
  }

  #forget(): void {
    if (!this.#written) return;
    this.#limits.release(this.#writtenBytes);
    this.#written = undefined;
  }
}

function numbered(request: StreamRequest, previous: number): StreamRequest {
  return { ...request, metadata: new Metadata(request.metadata).set("grpc-previous-rpc-attempts", String(previous)) };
}
