import type { Conversation } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import { type Envelope, hasReceipts, type Parts, RECEIPTS_KEY } from "./envelopes.js";
import type { HostedCall } from "./hosted-call.js";
import { Inbox } from "./inbox.js";
import { Sender } from "./sender.js";

/** Runs a handler that has callbacks on a bidirectional stream of envelopes. It yields only a method's one response. */
export async function* serveConversation(
  parts: Parts,
  handler: Parameters<Conversation["serve"]>[0],
  source: AsyncIterable<Envelope>,
  call: HostedCall,
): AsyncGenerator<Envelope> {
  const { surface } = parts;
  const sender = new Sender(call, hasReceipts(parts) && call.metadata.has(RECEIPTS_KEY));
  const inbox = new Inbox(source, surface, call, () => sender.acknowledge());
  const stop = (): void => {
    inbox.close(call.signal.reason ?? new RpcError(Status.CANCELLED, "the call is over"));
    sender.close();
  };

  async function callBack(key: string, asks: boolean, value: unknown): Promise<unknown> {
    call.signal.throwIfAborted();
    const send = (questionId: number): unknown => sender.send({ kind: { $case: key, value: value ?? {} }, questionId });
    return asks ? inbox.ask(key, send) : send(0);
  }
  const callbacks = Object.entries(parts.callbacks).map(([key, { answer }]) => [
    key,
    (value: unknown) => optional(callBack(key, answer !== undefined, value)),
  ]);
  // It has no `return`, so a handler may leave one loop over its requests and go on in another.
  const requests: AsyncIterableIterator<unknown> = {
    [Symbol.asyncIterator]: () => requests,
    next: () => optional(inbox.nextRequest()),
  };

  call.signal.addEventListener("abort", stop);
  let result: unknown;
  try {
    const first = surface.requestStream ? undefined : await requests.next();
    if (first?.done) throw new RpcError(Status.INVALID_ARGUMENT, `${call.method.name} needs a request first`);
    if (first) call.keepRequest();
    result = await handler(first ? first.value : requests, call as never, Object.fromEntries(callbacks));
    if (surface.responseStream) {
      for await (const value of result as AsyncIterable<unknown>) {
        await sender.send(responseOf(value));
        call.signal.throwIfAborted();
      }
    }
  } finally {
    stop();
  }
  if (!surface.responseStream) yield responseOf(result);
}

function responseOf(value: unknown): Envelope {
  return { kind: { $case: "response", value: value ?? {} } };
}

/** A handler need not await a progress report or a read, and their failure must not end the process. */
function optional<Result>(result: Promise<Result>): Promise<Result> {
  result.catch(() => {});
  return result;
}
