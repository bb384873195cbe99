import type { ServerCall } from "../../core/call.js";
import { encode } from "../../core/codec.js";
import type { Conversation } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import { isFailureCode, Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import { fromAny } from "../../core/wire-status.js";
import { type Envelope, type Failure, MAX_OPEN_QUESTIONS } from "./envelopes.js";
import { Outbox } from "./outbox.js";

// An answer may be behind requests that the handler has not read yet. This much of them is held to reach it.
const MAX_READ_AHEAD_BYTES = 32 * 1024 * 1024;
const BYTES_PER_HELD_REQUEST = 256;

interface Question {
  readonly key: string;
  resolve(answer: unknown): void;
  reject(error: unknown): void;
}

/** Sorts what the caller sends into requests and answers. It reads only while the handler waits for either. */
class Inbox {
  readonly #source: AsyncIterator<Envelope>;
  readonly #conversation: Pick<Conversation, "surface">;
  readonly #call: ServerCall;
  readonly #questions = new Map<number, Question>();
  readonly #held: { request: unknown; bytes: number }[] = [];
  readonly #arrived = new Bell();
  #heldBytes = 0;
  #lastId = 0;
  #reading = false;
  #requestsEnded = false;
  #closed: { error: unknown } | undefined;

  constructor(source: AsyncIterable<Envelope>, conversation: Pick<Conversation, "surface">, call: ServerCall) {
    this.#source = source[Symbol.asyncIterator]();
    this.#conversation = conversation;
    this.#call = call;
  }

  async *requests(): AsyncGenerator<unknown> {
    for (;;) {
      this.#call.signal.throwIfAborted();
      const next = this.#held.shift();
      if (next) {
        this.#heldBytes -= next.bytes;
        yield next.request;
      } else if (this.#requestsEnded) {
        return;
      } else if (this.#closed) {
        throw this.#closed.error;
      } else {
        const arrived = this.#arrived.wait();
        void this.#read();
        await arrived;
      }
    }
  }

  expect(key: string): { questionId: number; answer: Promise<unknown> } {
    if (this.#closed) throw this.#closed.error;
    if (this.#questions.size >= MAX_OPEN_QUESTIONS) {
      throw new RpcError(Status.RESOURCE_EXHAUSTED, `${MAX_OPEN_QUESTIONS} questions already await their answers`);
    }
    const questionId = ++this.#lastId;
    const answer = new Promise((resolve, reject) => this.#questions.set(questionId, { key, resolve, reject }));
    void this.#read();
    return { questionId, answer };
  }

  close(error: unknown): void {
    this.#closed ??= { error };
    for (const { reject } of this.#questions.values()) reject(error);
    this.#questions.clear();
    this.#arrived.ring();
  }

  async #read(): Promise<void> {
    if (this.#reading) return;
    this.#reading = true;
    try {
      while (!this.#closed && (this.#questions.size > 0 || this.#arrived.waiting > 0)) {
        const { done, value } = await this.#source.next();
        if (done) {
          this.#requestsEnded = true;
          this.close(new RpcError(Status.FAILED_PRECONDITION, "the caller ended its stream, so it cannot answer"));
        } else {
          this.#take(value);
        }
      }
    } catch (error) {
      if (error instanceof RpcError) this.#call.abort(error);
      this.close(error);
    }
    this.#reading = false;
  }

  #take({ kind, questionId = 0 }: Envelope): void {
    const { requestType, requestStream } = this.#conversation.surface;
    if (kind?.$case === "request") {
      if (this.#requestsEnded) throw new RpcError(Status.INVALID_ARGUMENT, "a request came after the last one");
      const bytes = this.#arrived.waiting > 0 ? 0 : encode(requestType, kind.value).length + BYTES_PER_HELD_REQUEST;
      this.#heldBytes += bytes;
      if (this.#heldBytes > MAX_READ_AHEAD_BYTES) {
        throw new RpcError(Status.RESOURCE_EXHAUSTED, "too many requests came ahead of an answer; answer first");
      }
      this.#held.push({ request: kind.value, bytes });
      this.#requestsEnded = !requestStream;
      this.#arrived.ring();
    } else if (kind?.$case === "endOfRequests") {
      this.#requestsEnded = true;
      this.#arrived.ring();
    } else {
      const question = this.#questions.get(questionId);
      if (!question || !(kind?.$case === question.key || kind?.$case === "failure")) {
        throw new RpcError(Status.INVALID_ARGUMENT, `the caller's message answers no open question (${questionId})`);
      }
      this.#questions.delete(questionId);
      if (kind.$case === "failure") question.reject(fromFailure(kind.value as Failure));
      else question.resolve(kind.value);
    }
  }
}

function fromFailure({ code, message, details }: Failure): RpcError {
  return new RpcError(isFailureCode(code) ? code : Status.UNKNOWN, message, {
    details: details.map(fromAny),
  });
}

/** Runs a handler that has callbacks on a bidirectional stream of envelopes. */
export async function* serveConversation(
  conversation: Pick<Conversation, "surface" | "callbacks">,
  handler: Parameters<Conversation["serve"]>[0],
  source: AsyncIterable<Envelope>,
  call: ServerCall,
): AsyncGenerator<Envelope> {
  const { requestStream, responseStream } = conversation.surface;
  const inbox = new Inbox(source, conversation, call);
  const outbox = new Outbox();
  const stop = (): void => {
    inbox.close(call.signal.reason ?? new RpcError(Status.CANCELLED, "the call is over"));
    outbox.abandon();
  };

  async function callBack(key: string, asks: boolean, value: unknown): Promise<unknown> {
    call.signal.throwIfAborted();
    const { questionId, answer } = asks ? inbox.expect(key) : { questionId: 0, answer: undefined };
    const sent = outbox.send({ kind: { $case: key, value: value ?? {} }, questionId });
    return answer ?? sent;
  }
  const callbacks = Object.entries(conversation.callbacks).map(([key, { answer }]) => [
    key,
    (value: unknown) => {
      const result = callBack(key, answer !== undefined, value);
      // A handler need not await its progress reports, and their failure must not end the process.
      result.catch(() => {});
      return result;
    },
  ]);

  async function run(): Promise<void> {
    const requests = inbox.requests();
    const first = requestStream ? undefined : await requests.next();
    if (first?.done) throw new RpcError(Status.INVALID_ARGUMENT, `${call.method.name} needs a request first`);
    const result = await handler(first ? first.value : requests, call as never, Object.fromEntries(callbacks));
    for await (const value of responseStream ? (result as AsyncIterable<unknown>) : [result]) {
      await outbox.send({ kind: { $case: "response", value: value ?? {} } });
      if (!outbox.open) return;
    }
  }

  call.signal.addEventListener("abort", stop);
  const finished = run().then(
    () => outbox.close(),
    (error) => outbox.fail(error),
  );
  try {
    yield* outbox;
  } finally {
    stop();
    // As for any other method, the call is not over until its handler is.
    await finished;
  }
}
