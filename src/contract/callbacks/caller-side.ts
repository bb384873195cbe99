import { setMaxListeners } from "node:events";
import type { Conversation, MessageType } from "../../core/definition.js";
import { RequestSource } from "../../core/request-source.js";
import { asRpcError, isDownstream, markDownstream, RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { toAny } from "../../core/wire-status.js";
import { decode, encode } from "../codec/codec.js";
import { type Envelope, type Failure, hasReceipts, MAX_OPEN_QUESTIONS, type Parts, RECEIPTS_KEY } from "./envelopes.js";
import { Outbox } from "./outbox.js";
import { Pace } from "./pace.js";

type Start = Parameters<Conversation["call"]>[0];
type Functions = Parameters<Conversation["call"]>[2];

/** Calls a method that has callbacks, over a bidirectional stream of envelopes. */
export function callConversation(parts: Parts, start: Start, input: unknown, functions: Functions): unknown {
  const outbox = new Outbox();
  const over = new AbortController();
  // Each of a thousand open questions may listen.
  setMaxListeners(0, over.signal);
  const headers: Record<string, string> = hasReceipts(parts) ? { [RECEIPTS_KEY]: "1" } : {};
  const stream = start(outbox, (reason) => over.abort(reason), headers) as AsyncIterableIterator<Envelope>;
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
  const pace = new Pace();
  const requests = new RequestSource(input);
  let exhausted = !surface.requestStream;
  let thrown: unknown;

  async function sendRequests(): Promise<void> {
    if (!surface.requestStream) {
      return outbox.send({ kind: { $case: "request", value: snapshot(surface.requestType, input).value } });
    }
    for (let next = await requests.next(); !next.done; next = await requests.next()) {
      const { value, bytes } = snapshot(
        surface.requestType,
        next.value instanceof Promise ? await next.value : next.value,
      );
      while (!pace.allows) await pace.changed.wait(over.signal);
      pace.sent(bytes);
      await outbox.send({ kind: { $case: "request", value } });
      if (!outbox.open) return;
    }
    exhausted = true;
    await outbox.send({ kind: { $case: "endOfRequests", value: true } });
  }

  async function answer(asked: Envelope["kind"], questionId: number): Promise<void> {
    let kind: Envelope["kind"];
    try {
      const type = asked && callbacks[asked.$case]?.answer;
      const respond = type && functionOf(functions, asked.$case);
      if (!respond) throw new RpcError(Status.UNIMPLEMENTED, "the caller has no callback for this question");
      kind = { $case: asked.$case, value: snapshot(type, await respond.call(functions, asked.value, context)).value };
    } catch (error) {
      thrown = error;
      kind = { $case: "failure", value: toFailure(error) };
    }
    await outbox.send({ kind, questionId });
    pace.answered();
  }

  over.signal.addEventListener("abort", () => exhausted || requests.close());
  sendRequests().catch((error) => outbox.fail(error));
  try {
    for await (const { kind, questionId } of stream) {
      if (kind?.$case === "response") {
        yield kind.value;
      } else if (questionId) {
        if (pace.asked() > MAX_OPEN_QUESTIONS)
          throw brokenRule(`asked more than ${MAX_OPEN_QUESTIONS} questions at once`);
        answer(kind, questionId).catch((error) => outbox.fail(error));
      } else if (kind?.$case === "flowReceipt" && !callbacks.flowReceipt) {
        pace.receive(kind.value as number);
      } else if (kind) {
        await untilAborted(functionOf(functions, kind.$case)?.call(functions, kind.value, context), over.signal);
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

/** Not what every object or class has, such as `valueOf` and `constructor`, which may also be the names of callbacks. */
function functionOf(functions: Functions, key: string): Functions[string] {
  if (key === "constructor" && !Object.hasOwn(functions, key)) return undefined;
  return functions[key] === Reflect.get(Object.prototype, key) ? undefined : functions[key];
}

/** A copy of a message that has to wait for its turn, since its sender may change the original meanwhile. */
function snapshot(type: MessageType, message: unknown): { value: unknown; bytes: number } {
  let bytes = 0;
  try {
    const encoded = encode(type, message);
    bytes = encoded.length;
    return { value: decode(type, encoded), bytes };
  } catch {
    // The call judges it as it does any request, once the interceptors have had their say.
    return { value: message ?? {}, bytes };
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
function toFailure(thrown: unknown): Failure {
  const error = asRpcError(thrown);
  if (!error || isDownstream(error)) {
    return { code: Status.UNKNOWN, message: "the caller's callback failed", details: [] };
  }
  return { code: error.code, message: error.message, details: error.details.map(toAny) };
}
