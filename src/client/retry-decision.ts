// Backoff, pushback, throttling, hedging and `grpc-previous-rpc-attempts` follow gRPC's retry design, gRFC A6. Our own
// policies differ from it in these ways, and a service config given to `wirebeat/grpc-js` only in the last three:
// - Retries are on by default, for calls that are safe to repeat. The contract knows what is safe, and a status code
//   does not. So the retry budget is on by default too, and its `burst` is half of A6's `maxTokens`.
// - A refused call goes again until its deadline and not only once, since a rolling restart can refuse it several
//   times.
// - A single response is held until its status, where A6 commits at the headers. The caller has seen nothing yet.
// - A stream of requests goes again only if it never began, since a handler may have acted on a part of it.
// - `maxAttempts` is not capped at 5. That cap guards against a config from DNS, and these policies are the user's own.
// - A hedge takes the place of a retry policy, and lists no codes of its own.
// - Each channel counts its own tokens, since its targets may have many names.
// - No config comes from DNS, or whoever answers for a name could make a call run twice.
// - Spans and interceptors see one call, and not each attempt.

import { PUSHBACK_KEY } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { Ending, StreamStatus } from "./connection.js";
import type { MethodPolicy } from "./policy.js";

export interface RetryRules extends Pick<MethodPolicy, "retry" | "hedge"> {
  /** The failures that a hedged call outlives. Default: UNAVAILABLE. */
  readonly hedgeCodes?: readonly Status[] | undefined;
  /** How often a call that a server has refused is restarted, before the policy takes over. Default: always. */
  readonly maxRefusals?: number | undefined;
  /** A service config says that its codes are safe to repeat, where our own policies say that the method is. */
  readonly onlyListedCodes?: boolean | undefined;
}

/**
 * A call only moves forward through these.
 * - "open": it may make further attempts.
 * - "closing": a server has asked for no more, and those that are under way go on.
 * - "committed": one attempt is the call, whatever becomes of it.
 */
export type Phase = "open" | "closing" | "committed";

/** What a call has done so far. */
export interface History {
  readonly phase: Phase;
  /** As `maxAttempts` counts them, which leaves out restarts. */
  readonly attempts: number;
  /** Of attempts that never began. */
  readonly restarts: number;
  /** Those of the restarts that followed a server's refusal. */
  readonly refusals: number;
  /** Pauses since the last pushback. */
  readonly backoffs: number;
}

export const NO_HISTORY: History = { phase: "open", attempts: 1, restarts: 0, refusals: 0, backoffs: 0 };

/** An attempt that did not end with OK, and how things stood at that moment. */
export interface Failure {
  readonly status: StreamStatus;
  readonly ending: Ending;
  /** Whether the response's headers had come. */
  readonly responded: boolean;
  readonly othersRunning: boolean;
  /** Whether the requests so far are within what may be kept for further attempts. */
  readonly replayable: boolean;
  /** The channel retries for as long as this, less the failures that are charged, is above zero. */
  readonly tokens: number;
  /** From 0 to 1, for jitter. */
  readonly random: number;
}

export interface Decision {
  /**
   * - "restart": make the same attempt again, after `pauseMs`.
   * - "retry": make the next attempt, after `pauseMs`.
   * - "wait": leave the call to the attempts that are still running.
   * - "fail": this status is the call's.
   */
  readonly action: "restart" | "retry" | "wait" | "fail";
  readonly pauseMs: number;
  /** Whether the failure costs the channel a token. */
  readonly charged: boolean;
  readonly history: History;
}

const PROMPT_RESTARTS = 2;
const MAX_PUSHBACK_MS = 2 ** 31 - 1;

/** What follows a failed attempt, by gRPC's retry design (gRFC A6). It reads and changes nothing else. */
export function decideRetry(rules: RetryRules, history: History, failure: Failure): Decision {
  const { status, ending } = failure;
  const { retry, hedge, maxRefusals = Infinity } = rules;
  // A response that was held back, and then cut off, has shown the caller nothing.
  const final = history.phase === "committed" || (failure.responded && ending === "answered");

  const refusals = history.refusals + (status.reason?.kind === "reset" ? 1 : 0);
  if (!final && ending === "unbegun" && refusals <= maxRefusals) {
    const restarts = history.restarts + 1;
    // The pause is for a server that refuses everything.
    const pauseMs = restarts > PROMPT_RESTARTS ? backoff(restarts - PROMPT_RESTARTS, 5, 500, 2, failure.random) : 0;
    return { action: "restart", pauseMs, charged: false, history: { ...history, restarts, refusals } };
  }

  const codes = hedge ? (rules.hedgeCodes ?? [Status.UNAVAILABLE]) : (retry?.codes ?? []);
  const listed = codes.includes(status.code);
  // A call that is safe to repeat needs no proof that its encoding was at fault.
  const reencoded = status.reason?.kind === "encoding" && (hedge ?? retry) !== undefined && !rules.onlyListedCodes;
  const pushback = pushbackIn(status);
  const charged = listed || pushback === "stop";
  if (final || !(listed || reencoded)) return { action: "fail", pauseMs: 0, charged, history };

  const stopped = pushback === "stop" || history.phase === "closing";
  const spent = history.attempts >= ((hedge ?? retry)?.maxAttempts ?? 1) || failure.tokens <= (charged ? 1 : 0);
  if (stopped || spent || !failure.replayable) {
    const action = failure.othersRunning ? "wait" : "fail";
    return { action, pauseMs: 0, charged, history: stopped ? { ...history, phase: "closing" } : history };
  }

  if (pushback !== undefined || hedge || !retry || !listed)
    return { action: "retry", pauseMs: pushback ?? 0, charged, history: { ...history, backoffs: 0 } };
  const backoffs = history.backoffs + 1;
  const pauseMs = backoff(
    backoffs,
    retry.initialBackoffMs,
    retry.maxBackoffMs,
    retry.backoffMultiplier,
    failure.random,
  );
  return { action: "retry", pauseMs, charged, history: { ...history, backoffs } };
}

/** Whether a call that would be retried once its connection is given up may have that attempt now, beside the first. */
export function mayCopy({ retry, hedge }: RetryRules, { phase, attempts }: History): boolean {
  const safe = hedge ?? (retry?.codes.includes(Status.UNAVAILABLE) && !retry.evenIfUnsafe ? retry : undefined);
  return phase === "open" && attempts < (safe?.maxAttempts ?? 1);
}

/** Anything but one 32-bit count of milliseconds asks for no further attempt. */
function pushbackIn({ trailer }: StreamStatus): number | "stop" | undefined {
  const values = trailer?.getAll(PUSHBACK_KEY) ?? [];
  if (values.length === 0) return undefined;
  const text = values.join();
  return /^\d+$/.test(text) && Number(text) <= MAX_PUSHBACK_MS ? Number(text) : "stop";
}

function backoff(nth: number, firstMs: number, mostMs: number, factor: number, random: number): number {
  return Math.min(firstMs * factor ** (nth - 1), mostMs) * (0.8 + random * 0.4);
}
