import { clock, MAX_TIMER_MS, type Timer } from "../core/clock.js";

// Connections never keep the process alive. One timer does, while there is a reason that has no timer of its own.
let timer: Timer | undefined;
let reasons = 0;

/** Counts a reason to keep the process alive in, or out. */
export function refProcess(change: 1 | -1): void {
  reasons += change;
  timer ??= clock.setInterval(() => {}, MAX_TIMER_MS);
  if (reasons > 0) timer.ref();
  else timer.unref();
}
