import { setMaxListeners } from "node:events";
import type { Conversation } from "../../core/definition.js";
import { RequestSource } from "../../core/request-source.js";
import { isDownstream, markDownstream, RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { Bell } from "../../core/waiting.js";
import { toAny } from "../../core/wire-status.js";
import { type Envelope, type Failure, MAX_OPEN_QUESTIONS } from "./envelopes.js";
import { Outbox } from "./outbox.js";

type Parts = Pick<Conversation, "surface" | "callbacks">;
type Start = Parameters<Conversation["call"]>[0];
type Functions = Parameters<Conversation["call"]>[2];

/** Calls a method that has callbacks, over a bidirectional stream of envelopes. */
export function callConversation(parts: Parts, start: Start, input: unknown, functions: Functions): unknown {
  const outbox = new Outbox();
  const over = new AbortController();
  // Each of a thousand open questions may listen.
  setMaxListeners(0, over.signal);
  const stream = start(outbox, (reason) => over.abort(reason)) as AsyncIterableIterator<Envelope>;
  const responses = converse(parts, stream, outbox, input, functions, over);
  if (!parts.surface.responseStream) return only(responses);
  const iterator: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => iterator,
    next: () => responses.next(),
    return() {
      // First, since the generator's own return() would wait behind a pending read.
      void stream.return?.();
      return responses.return(undefined);
    },
  };
  return iterator;
}

async function only(responses: AsyncIterable<unknown>): Promise<unknown> {
  let response: unknown;
  for await (const each of responses) {
    if (response !== undefined) throw brokenRule("sent more than one response");
    response = each;
  }
  if (response === undefined) throw brokenRule("sent no response");
  return response;
}

function brokenRule(what: string): RpcError {
  return markDownstream(new RpcError(Status.INTERNAL, `the server ${what}`));
}

async function* converse(
  { surface, callbacks }: Parts,
  stream: AsyncIterable<Envelope>,
  outbox: Outbox,
  input: unknown,
  functions: Functions,
  over: AbortController,
): AsyncGenerator<unknown> {
  const context = { signal: over.signal };
  const answered = new Bell();
  const requests = new RequestSource(surface.requestStream ? input : [input]);
  let exhausted = false;
  let open = 0;
  let thrown: unknown;

  async function sendRequests(): Promise<void> {
    for (let next = await requests.next(); !next.done; next = await requests.next()) {
      const value: unknown = await next.value;
      // The handler would have to hold every request sent ahead of an answer.
      while (open > 0) await answered.wait(over.signal);
      await outbox.send({ kind: { $case: "request", value: value ?? {} } });
      if (!outbox.open) return;
    }
    exhausted = true;
    if (surface.requestStream) await outbox.send({ kind: { $case: "endOfRequests", value: true } });
  }

  async function answer(key: string | undefined, question: unknown, questionId: number): Promise<void> {
    let kind: Envelope["kind"];
    try {
      const respond = key === undefined ? undefined : functions[key];
      if (!respond) throw new RpcError(Status.UNIMPLEMENTED, "the caller has no callback for this question");
      kind = { $case: key as string, value: (await respond(question, context)) ?? {} };
    } catch (error) {
      thrown = error;
      kind = { $case: "failure", value: toFailure(error) };
    }
    await outbox.send({ kind, questionId });
    open--;
    answered.ring();
  }

  over.signal.addEventListener("abort", () => exhausted || requests.close());
  sendRequests().catch((error) => outbox.fail(error));
  try {
    for await (const { kind, questionId } of stream) {
      if (kind?.$case === "response") {
        yield kind.value;
      } else if (questionId) {
        if (++open > MAX_OPEN_QUESTIONS) throw brokenRule(`asked more than ${MAX_OPEN_QUESTIONS} questions at once`);
        void answer(kind && callbacks[kind.$case]?.answer ? kind.$case : undefined, kind?.value, questionId);
      } else if (kind) {
        await untilAborted(functions[kind.$case]?.(kind.value, context), over.signal);
      }
    }
  } catch (error) {
    if (error instanceof RpcError && thrown !== undefined && error !== thrown) error.cause ??= thrown;
    over.abort(error);
    throw error;
  } finally {
    over.abort(new RpcError(Status.CANCELLED, "the call is over"));
    outbox.abandon();
  }
}

/** A callback that is still running must not keep a call that was cut short from ending. */
function untilAborted(work: unknown, signal: AbortSignal): Promise<void> {
  return new Promise((resolve, reject) => {
    const done = (): void => {
      signal.removeEventListener("abort", done);
      resolve();
    };
    signal.addEventListener("abort", done);
    if (signal.aborted) done();
    Promise.resolve(work).then(done, reject);
  });
}

/** As on a server, only an RpcError of the callback's own shows its text to the other side. */
function toFailure(error: unknown): Failure {
  if (!(error instanceof RpcError) || isDownstream(error)) {
    return { code: Status.UNKNOWN, message: "the caller's callback failed", details: [] };
  }
  return { code: error.code, message: error.message, details: error.details.map(toAny) };
}
