import { expect, test } from "vitest";
import { Metadata, Status } from "wirebeat";
import { decideRetry, type Failure, NO_HISTORY, type RetryRules } from "../../src/client/retry-decision.js";

const none: RetryRules = { retry: undefined, hedge: undefined };
const retry: RetryRules = {
  hedge: undefined,
  retry: {
    maxAttempts: 5,
    initialBackoffMs: 100,
    maxBackoffMs: 500,
    backoffMultiplier: 3,
    codes: [Status.UNAVAILABLE],
    evenIfUnsafe: false,
  },
};
const hedge: RetryRules = { ...retry, hedge: { maxAttempts: 3, delayMs: 50 } };

function status(code: Status, ...pushbacks: string[]) {
  const trailer = new Metadata(pushbacks.map((value) => ["grpc-retry-pushback-ms", value] as [string, string]));
  return { status: { code, message: "", trailer } };
}
const pushback = (...values: string[]) => status(Status.UNAVAILABLE, ...values);
const plain: Failure = {
  ...status(Status.UNAVAILABLE),
  ending: "answered",
  responded: false,
  othersRunning: false,
  replayable: true,
  tokens: 10,
  random: 0.5,
};
const unsent = { ending: "unbegun" };
const refused = { ...unsent, status: { code: Status.UNAVAILABLE, message: "", reason: { kind: "reset", code: 7 } } };
const encoding = { status: { code: Status.UNIMPLEMENTED, message: "", reason: { kind: "encoding" } } };
const once = { maxRefusals: 1 };
const others = { othersRunning: true };

// The rules, the history and the failure; then the action with its pause, whether it is charged, and the new history.
test.each<[string, RetryRules, object, object, string, boolean, object?]>([
  ["unsent, with no policy", none, {}, unsent, "restart 0", false, { restarts: 1 }],
  ["unsent, with nothing left", retry, { attempts: 5 }, { ...unsent, tokens: 0 }, "restart 0", false, { restarts: 1 }],
  ["unsent, a third time", none, { restarts: 2 }, unsent, "restart 5", false, { restarts: 3 }],
  ["unsent, for long", none, { restarts: 50 }, unsent, "restart 500", false, { restarts: 51 }],
  ["unsent, once committed", none, { phase: "committed" }, unsent, "fail 0", false],
  ["unsent, after a refusal", { ...none, ...once }, { refusals: 1 }, unsent, "restart 0", false, { restarts: 1 }],
  ["refused", { ...none, ...once }, {}, refused, "restart 0", false, { restarts: 1, refusals: 1 }],
  ["refused too often", { ...none, ...once }, { refusals: 1 }, refused, "fail 0", false],
  ["refused too often, by policy", { ...retry, ...once }, { refusals: 1 }, refused, "retry 100", true, { backoffs: 1 }],
  ["broken, with no policy", none, {}, { ending: "broken" }, "fail 0", false],
  ["a doubtful encoding, with no policy", none, {}, encoding, "fail 0", false],
  ["a doubtful encoding, safe to repeat", retry, {}, { ...encoding, tokens: 1 }, "retry 0", false],
  ["a doubtful encoding, by a service config", { ...retry, onlyListedCodes: true }, {}, encoding, "fail 0", false],
  ["a listed code", retry, {}, {}, "retry 100", true, { backoffs: 1 }],
  ["the least jitter", retry, {}, { random: 0 }, "retry 80", true, { backoffs: 1 }],
  ["the most jitter", retry, {}, { random: 1 }, "retry 120", true, { backoffs: 1 }],
  ["a second backoff", retry, { backoffs: 1 }, {}, "retry 300", true, { backoffs: 2 }],
  ["the longest backoff", retry, { backoffs: 2 }, {}, "retry 500", true, { backoffs: 3 }],
  ["another code", retry, {}, status(Status.INTERNAL), "fail 0", false],
  ["the last attempt", retry, { attempts: 5 }, pushback("1"), "fail 0", true],
  ["the last token", retry, {}, { tokens: 1 }, "fail 0", true],
  ["more than a token", retry, {}, { tokens: 1.1 }, "retry 100", true, { backoffs: 1 }],
  ["too much to keep", retry, {}, { replayable: false }, "fail 0", true],
  ["committed", retry, { phase: "committed" }, { ending: "broken" }, "fail 0", true],
  ["a status after headers", retry, {}, { responded: true }, "fail 0", true],
  ["a held response cut off", retry, {}, { responded: true, ending: "broken" }, "retry 100", true, { backoffs: 1 }],
  ["a pushback", retry, { backoffs: 2 }, pushback("7000"), "retry 7000", true, { backoffs: 0 }],
  ["a pushback with another code", retry, {}, status(Status.INTERNAL, "5"), "fail 0", false],
  ["a negative pushback", retry, {}, pushback("-1"), "fail 0", true, { phase: "closing" }],
  ["a pushback that is no number", retry, {}, pushback("1.5"), "fail 0", true, { phase: "closing" }],
  ["a pushback over 32 bits", retry, {}, pushback("2147483648"), "fail 0", true, { phase: "closing" }],
  ["two pushbacks", retry, {}, pushback("1", "2"), "fail 0", true, { phase: "closing" }],
  ["a negative pushback with no policy", none, {}, pushback("-1"), "fail 0", true],
  ["a hedge that fails", hedge, {}, others, "retry 0", true],
  ["a hedge with a pushback", hedge, {}, pushback("30"), "retry 30", true],
  ["a hedge's fatal code", hedge, {}, { ...others, ...status(Status.ABORTED) }, "fail 0", false],
  ["a hedge's listed code", { ...hedge, hedgeCodes: [Status.ABORTED] }, {}, status(Status.ABORTED), "retry 0", true],
  ["the last hedge, with others", hedge, { attempts: 3 }, others, "wait 0", true],
  ["the last hedge, alone", hedge, { attempts: 3 }, {}, "fail 0", true],
  ["a hedge told to stop", hedge, {}, { ...others, ...pushback("-1") }, "wait 0", true, { phase: "closing" }],
  ["a hedge after that", hedge, { phase: "closing" }, pushback("5"), "fail 0", true],
])("%s", (_, rules, before, failure, step, charged, changes = {}) => {
  const history = Object.freeze({ ...NO_HISTORY, ...before });
  const decision = decideRetry(rules, history, { ...plain, ...failure });
  expect([`${decision.action} ${Math.round(decision.pauseMs)}`, decision.charged]).toEqual([step, charged]);
  expect(decision.history).toEqual({ ...history, ...changes });
});
