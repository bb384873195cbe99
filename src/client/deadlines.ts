import { CallState } from "../core/call-state.js";
import { clock, MAX_TIMER_MS } from "../core/clock.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Ending } from "./connection.js";

// A server that gives up at the deadline may be heard a moment before our own timer for it fires.
const DEADLINE_SLACK_MS = 2;

/** Of a parent call. Only a parent that is not one of our own calls has to be asked by the wall clock. */
export function timeLeft(parent: { readonly deadline: Date | undefined } | null | undefined, now: number): number {
  if (parent instanceof CallState) return parent.expiresAt - now;
  return parent?.deadline ? parent.deadline.getTime() - Date.now() : Infinity;
}

/** Infinity for a timeout too long for a timer, which grpc-js's servers would read as one that has passed. */
export function sendableTimeout(ms: number): number {
  return ms > MAX_TIMER_MS - 60_000 ? Infinity : ms;
}

/** Whether a call ended because its server or its connection gave up at `expiresAt`, by `clock.now()`. */
export function endedAtDeadline({ code }: WireStatus, ending: Ending, expiresAt: number): boolean {
  const gaveUp = ending !== "answered" || code === Status.CANCELLED;
  return gaveUp && clock.now() + DEADLINE_SLACK_MS >= expiresAt;
}
