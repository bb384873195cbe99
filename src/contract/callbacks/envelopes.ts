import type { Conversation } from "../../core/definition.js";
import { field } from "../field.js";
import { type Message, message } from "../message.js";
import type { DeclaredCallback, Rpc } from "../rpc.js";

/** One message of the stream beneath a method with callbacks. */
export interface Envelope {
  kind?: { $case: string; value: unknown } | undefined;
  questionId?: number;
}

export interface Failure {
  code: number;
  message: string;
  details: { typeUrl: string; value: Uint8Array }[];
}

/** How many questions may await their answers on one call. */
export const MAX_OPEN_QUESTIONS = 1000;

/** The metadata key with which a caller asks for receipts. No other caller gets any. */
export const RECEIPTS_KEY = "wirebeat-receipts";

export type Parts = Pick<Conversation, "surface" | "callbacks">;

/**
 * To reach an answer, a handler's side must read past the requests ahead of it, so flow control cannot slow them. In
 * a method where that can happen, receipts tell the caller how many the handler has taken, and the caller slows itself.
 */
export function hasReceipts({ surface, callbacks }: Parts): boolean {
  return surface.requestStream && Object.values(callbacks).some(({ answer }) => answer);
}

const receipt = field.uint32(1001, {
  comment: `How many requests the handler has taken, modulo 2^32. Sent only if the call has the header ${RECEIPTS_KEY}.`,
});

const CallbackFailure = message(
  "CallbackFailure",
  {
    code: field.int32(1, { comment: "A gRPC status code." }),
    message: field.string(2),
    details: field.any(3).repeated(),
  },
  { comment: "Why a caller could not answer a question. On the wire it is the same as google.rpc.Status." },
);

/** The two messages that carry a method's requests, responses and callbacks. */
export function envelopes(
  name: string,
  place: string,
  surface: Omit<Rpc, "settings">,
  callbacks: Readonly<Record<string, DeclaredCallback>>,
): { upstream: Message; downstream: Message } {
  const { requestType, responseType } = surface;
  const receipts: object = hasReceipts({ surface, callbacks }) ? { flowReceipt: receipt } : {};
  const entries = Object.entries(callbacks);
  for (const [key, { number }] of entries) {
    if (!(number >= 2 && number <= 999)) throw new TypeError(`${place}: callback ${key} needs a number from 2 to 999`);
    if (/^(request|response|failure|endOfRequests)$/.test(key) || Object.hasOwn(receipts, key)) {
      throw new TypeError(`${place}: a callback may not be named ${key}`);
    }
  }
  const members = (pick: (callback: DeclaredCallback) => Message | undefined): object =>
    Object.fromEntries(
      entries.flatMap(([key, callback]) => {
        const { number, comment, deprecated } = callback;
        const type = pick(callback);
        return type ? [[key, field.message(number, type, { comment, deprecated })]] : [];
      }),
    );
  const upstream = message(
    `${name}Upstream`,
    {
      kind: field.oneof({
        request: field.message(1, requestType),
        ...members(({ answer }) => answer),
        failure: field.message(1001, CallbackFailure, { comment: "In place of an answer." }),
        endOfRequests: field.bool(1002, { comment: "Ends a stream of requests, and leaves the way open for answers." }),
      }),
      questionId: field.uint32(1000, { comment: "The question that an answer or failure belongs to." }),
    },
    { comment: "What the caller sends: its request, and then an answer to each question." },
  );
  const downstream = message(
    `${name}Downstream`,
    {
      kind: field.oneof({
        response: field.message(1, responseType),
        ...members(({ question }) => question),
        ...receipts,
      }),
      questionId: field.uint32(1000, { comment: "Not 0 if this is a question. Its answer must repeat this number." }),
    },
    { comment: "What the handler sends: its callbacks and its response." },
  );
  return { upstream: upstream as Message, downstream: downstream as Message };
}
