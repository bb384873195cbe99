import { clock, MAX_TIMER_MS } from "../core/clock.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
import type { Ending } from "./connection.js";

// A server that gives up at the deadline may be heard a moment before our own timer for it fires.
const DEADLINE_SLACK_MS = 2;

/** Infinity for a timeout too long for a timer, which grpc-js's servers would read as one that has passed. */
export function sendableTimeout(ms: number): number {
  return ms > MAX_TIMER_MS - 60_000 ? Infinity : ms;
}

/** Whether a call ended because its server or its connection gave up at `expiresAt`, by `clock.now()`. */
export function endedAtDeadline({ code }: WireStatus, ending: Ending, expiresAt: number): boolean {
  const gaveUp = ending !== "answered" || code === Status.CANCELLED;
  return gaveUp && clock.now() + DEADLINE_SLACK_MS >= expiresAt;
}
