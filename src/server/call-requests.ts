import { undecodable } from "../contract/codec/weight/limit.js";
import { overBudget } from "../core/call-errors.js";
import type { MessageType } from "../core/definition.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { Hold, type Holder, SMALL_MESSAGE_BYTES } from "../wire/budget.js";
import type { Exchange, ExchangeListener } from "./exchange.js";
import { Intake } from "./intake.js";

interface Call extends ExchangeListener {
  readonly method: { readonly name: string };
  readonly abortReason: RpcError | undefined;
  passRequest(message: unknown): unknown;
}

/**
 * Takes one call's requests from its exchange to its handler. A request counts against the budget until the handler
 * asks for the next or returns, and is handed over only while its method has room for what the handler may answer.
 */
export class CallRequests implements Holder {
  /** Whether the handler has been given its request, or its stream of them. */
  begun = false;
  readonly #call: Call;
  readonly #exchange: Exchange;
  readonly #type: MessageType;
  #intake: Intake;
  /** Read, and not yet offered to the intake. */
  #next: Uint8Array | undefined;
  #whole = false;
  #only: unknown;
  #current: Hold | undefined;
  /** The counts of a request that the handler keeps while it reads on. */
  #kept: (Hold | Intake | undefined)[] | undefined;
  #readAhead: Hold | undefined;
  /** Its place in the queue for room to answer. */
  #turn: Hold | undefined;
  /** Whether the budget has let the handler go on, and has yet to see what came of that. */
  #unseen = false;
  #wake: (() => void) | undefined;
  #closed = false;

  constructor(call: Call, exchange: Exchange, type: MessageType) {
    this.#call = call;
    this.#exchange = exchange;
    this.#type = type;
    this.#intake = new Intake(call);
  }

  /** The one request of a method that takes no stream, or undefined until a `wait` is over. It is kept. */
  takeOne(): unknown {
    if (this.#only !== undefined) return this.#only;
    while (!this.#whole) {
      const first = this.#next === undefined;
      const next = this.#read();
      if (next === "wait") return undefined;
      if ((next === "end") === first)
        throw new RpcError(Status.UNIMPLEMENTED, `${this.#call.method.name} takes exactly one request message`);
      this.#whole = next === "end";
    }
    if (!this.#ready(true)) return undefined;
    this.#only = this.#decode();
    this.begun = true;
    return this.#only;
  }

  /** The next of a stream. It is done only if the caller finished; otherwise it rejects. */
  takeNext(): Promise<IteratorResult<unknown>> {
    let later: Promise<IteratorResult<unknown>>;
    try {
      const next = this.#tryNext();
      if (next) return Promise.resolve(next);
      later = this.#awaitNext();
    } catch (error) {
      later = Promise.reject(error);
    }
    // A handler may leave a read pending, and its rejection must not end the process.
    later.catch(() => {});
    return later;
  }

  /** Whether the method has room for a response. If it has not, a `wait` is over once it has. */
  mayAnswer(): boolean {
    const { account } = this.#exchange.peer;
    const pool = this.#call.memory.responses;
    if (this.#call.abortReason) throw this.#call.abortReason;
    if (this.#closed) return false;
    this.seen();
    if (this.#turn || !account.enter(pool)) {
      this.#turn ??= new Hold(account, this, pool);
      if (!this.#turn.ask()) return false;
      this.#turn = undefined;
    }
    this.#unseen = true;
    return true;
  }

  /** Whatever the handler has answered is counted by now. */
  seen(): void {
    if (this.#unseen) this.#exchange.peer.account.budget.seen();
    this.#unseen = false;
  }

  /** For requests that the handler's side has read ahead and keeps. A negative count lets them go. */
  holdAhead(bytes: number): void {
    if (this.#closed) return;
    const { account } = this.#exchange.peer;
    this.#readAhead ??= new Hold(account, { evict: () => this.#call.abort(overBudget()) });
    this.#readAhead.set(this.#readAhead.bytes + bytes);
    account.budget.enforce();
  }

  keep(): void {
    this.#kept = [...(this.#kept ?? []), this.#current, this.#intake];
    this.#current = undefined;
    this.#intake = new Intake(this.#call);
  }

  wait(): Promise<void> {
    const earlier = this.#wake;
    return new Promise((resolve) => {
      this.#wake = earlier ? () => resolve(earlier()) : resolve;
    });
  }

  wake(): void {
    const wake = this.#wake;
    this.#wake = undefined;
    wake?.();
  }

  onRoom(): void {
    this.wake();
  }

  onStuck(): void {
    this.#call.onStuck();
  }

  /** The call has ended. Its handler may still have a request. */
  close(): void {
    this.#closed = true;
    // An ended call may stay listed for a turn. If its messages outlived a collection, V8 would put later ones in old space.
    this.#only = undefined;
    this.#turn?.release();
    this.#readAhead?.release();
  }

  /** The handler has returned. */
  releaseAll(): void {
    this.#release();
    if (this.#kept) for (const count of this.#kept) count?.release();
  }

  /** The handler is done with its request. */
  #release(): void {
    this.#next = undefined;
    this.#current?.release();
    this.#intake.release();
    this.seen();
  }

  async #awaitNext(): Promise<IteratorResult<unknown>> {
    for (;;) {
      await this.wait();
      const next = this.#tryNext();
      if (next) return next;
    }
  }

  #tryNext(): IteratorResult<unknown> | undefined {
    const { responseStream } = this.#call;
    if (this.#closed || !(this.#next || this.#intake.pending)) {
      this.#release();
      const next = this.#read();
      // A single response follows the end of its requests.
      if (next === "end" && (responseStream || this.mayAnswer())) return { done: true, value: undefined };
      if (typeof next === "string") return undefined;
    }
    return this.#ready(responseStream) ? { done: false, value: this.#decode() } : undefined;
  }

  #read(): Uint8Array | "wait" | "end" {
    if (this.#call.abortReason) throw this.#call.abortReason;
    const next = this.#closed ? "wait" : this.#exchange.read();
    if (typeof next === "string") return next;
    this.#next = next;
    if (next.length > SMALL_MESSAGE_BYTES) {
      this.#current ??= new Hold(this.#exchange.peer.account, {}, this.#call.memory.requests);
      this.#current.admitted = true;
      this.#current.set(next.length);
    }
    return next;
  }

  /** Whether the request that was read may be decoded now. */
  #ready(answered: boolean): boolean {
    if (this.#call.abortReason) throw this.#call.abortReason;
    if (this.#closed) return false;
    const next = this.#next;
    if (next) {
      if (answered && !this.mayAnswer()) return false;
      this.#next = undefined;
      try {
        this.#intake.offer(this.#type, next);
      } catch (cause) {
        this.#refuse(cause);
      }
    }
    return !this.#intake.waits;
  }

  #decode(): unknown {
    let message: unknown;
    try {
      message = this.#intake.take();
    } catch (cause) {
      this.#refuse(cause);
    }
    return this.#call.passRequest(message);
  }

  #refuse(cause: unknown): never {
    const error = this.#exchange.undecodable?.(cause) ?? undecodable("request", cause);
    this.#call.abort(error);
    throw error;
  }
}
