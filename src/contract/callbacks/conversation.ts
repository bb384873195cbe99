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
