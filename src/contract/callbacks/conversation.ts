// A method with callbacks is a bidirectional stream of two messages with oneofs, which its emitted .proto file shows.
//
// An answer travels behind the requests that were sent before it, so the server holds those until the handler reads
// them, and fails the call if they grow too large. Receipts keep a caller below that. A call with the header
// `wirebeat-receipts`, to a method with a stream of requests and a question, gets a `flow_receipt` before the handler's
// first message and more as the handler reads. Each says how many requests it has taken. They come among the responses,
// so a caller that stops reading those also pauses its upload. Before the first, only flow control slows the caller,
// and that counts compressed bytes: if requests compress well, a handler should send a notification before it does slow
// work.

import type { Conversation } from "../../core/definition.js";
import type { DeclaredCallback, Rpc } from "../rpc.js";
import { callConversation } from "./caller-side.js";
import { type Envelope, envelopes } from "./envelopes.js";
import { serveConversation } from "./handler-side.js";

/** A method with callbacks as the wire, interceptors and other languages see it: a plain bidirectional stream. */
export function converse(
  name: string,
  place: string,
  surface: Omit<Rpc, "settings">,
  callbacks: Readonly<Record<string, DeclaredCallback>>,
): Omit<Rpc, "settings"> & { conversation: Conversation } {
  const { upstream, downstream } = envelopes(name, place, surface, callbacks);
  const parts = { surface, callbacks };
  return {
    requestType: upstream,
    responseType: downstream,
    requestStream: true,
    responseStream: true,
    conversation: {
      ...parts,
      serve: (handler, source, call) =>
        serveConversation(parts, handler, source as AsyncIterable<Envelope>, call as never),
      call: (start, input, functions) => callConversation(parts, start, input, functions),
    },
  };
}
