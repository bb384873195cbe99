import { RpcError } from "../../core/rpc-error.js";
import { isFailureCode, Status } from "../../core/status.js";
import { fromAny } from "../../core/wire-status.js";
import { Backlog } from "./backlog.js";
import { type Envelope, type Failure, MAX_OPEN_QUESTIONS, type Parts } from "./envelopes.js";
import { cutShort, type HostedCall } from "./hosted-call.js";

interface Waiter<Value> {
  resolve(value: Value): void;
  reject(error: unknown): void;
}

const DONE: IteratorResult<unknown> = Object.freeze({ done: true, value: undefined });
const LAST_QUESTION_ID = 2 ** 32 - 1;

/** Sorts what the caller sends into requests and answers. It reads only while the handler waits for either. */
export class Inbox {
  readonly #source: AsyncIterator<Envelope>;
  readonly #requestStream: boolean;
  readonly #call: HostedCall;
  readonly #backlog: Backlog;
  readonly #onTaken: () => void;
  readonly #questions = new Map<number, Waiter<unknown> & { readonly key: string }>();
  /** Empty unless the backlog is. */
  readonly #readers: Waiter<IteratorResult<unknown>>[] = [];
  #lastId = 0;
  #reading = false;
  #requestsEnded = false;
  #closed: { error: unknown } | undefined;

  constructor(source: AsyncIterable<Envelope>, surface: Parts["surface"], call: HostedCall, onTaken: () => void) {
    this.#source = source[Symbol.asyncIterator]();
    this.#requestStream = surface.requestStream;
    this.#call = call;
    this.#backlog = new Backlog(surface.requestType, call);
    this.#onTaken = onTaken;
  }

  /** It is done only if the caller finished; otherwise it rejects. */
  nextRequest(): Promise<IteratorResult<unknown>> {
    return new Promise((resolve, reject) => {
      this.#call.signal.throwIfAborted();
      if (!this.#backlog.empty) {
        resolve(this.#taken(this.#backlog.shift()));
      } else if (this.#requestsEnded) {
        resolve(DONE);
      } else if (this.#closed) {
        reject(this.#closed.error);
      } else {
        this.#readers.push({ resolve, reject });
        void this.#read();
      }
    });
  }

  /** Opens a question, which `send` puts to the caller, and resolves to its answer. */
  ask(key: string, send: (questionId: number) => void): Promise<unknown> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw this.#closed.error;
      if (this.#questions.size >= MAX_OPEN_QUESTIONS) {
        throw new RpcError(Status.RESOURCE_EXHAUSTED, `${MAX_OPEN_QUESTIONS} questions already await their answers`);
      }
      this.#lastId = (this.#lastId % LAST_QUESTION_ID) + 1;
      this.#questions.set(this.#lastId, { key, resolve, reject });
      send(this.#lastId);
      void this.#read();
    });
  }

  close(error: unknown): void {
    this.#closed ??= { error };
    for (const { reject } of [...this.#questions.values(), ...this.#readers.splice(0)]) reject(error);
    this.#questions.clear();
  }

  async #read(): Promise<void> {
    if (this.#reading) return;
    this.#reading = true;
    try {
      while (this.#questions.size > 0 || this.#readers.length > 0) {
        const { done, value } = await this.#source.next();
        if (this.#closed) break;
        if (done) {
          this.#endRequests();
          this.close(new RpcError(Status.FAILED_PRECONDITION, "the caller ended its stream, so it cannot answer"));
        } else {
          this.#sort(value);
        }
      }
    } catch (error) {
      this.close(cutShort(this.#call, error));
    }
    this.#reading = false;
  }

  #sort({ kind, questionId = 0 }: Envelope): void {
    if (kind?.$case === "request") {
      if (this.#requestsEnded) throw new RpcError(Status.INVALID_ARGUMENT, "a request came after the last one");
      const reader = this.#readers.shift();
      if (reader) reader.resolve(this.#taken(kind.value));
      else this.#backlog.push(kind.value);
      if (!this.#requestStream) this.#endRequests();
    } else if (kind?.$case === "endOfRequests") {
      this.#endRequests();
    } else {
      const question = this.#questions.get(questionId);
      if (!question || !(kind?.$case === question.key || kind?.$case === "failure")) {
        throw new RpcError(Status.INVALID_ARGUMENT, `the caller's message answers no open question (${questionId})`);
      }
      if (kind.$case === "failure") question.reject(fromFailure(kind.value as Failure));
      else question.resolve(kind.value);
      this.#questions.delete(questionId);
    }
  }

  #taken(request: unknown): IteratorResult<unknown> {
    this.#onTaken();
    return { done: false, value: request };
  }

  #endRequests(): void {
    this.#requestsEnded = true;
    for (const { resolve } of this.#readers.splice(0)) resolve(DONE);
  }
}

function fromFailure({ code, message, details }: Failure): RpcError {
  return new RpcError(isFailureCode(code) ? code : Status.UNKNOWN, message, {
    details: details.map(fromAny),
  });
}
