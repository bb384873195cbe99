import { vi } from "vitest";
import { later } from "./cleanup.js";

export const HOUR = 3_600_000;

/** Returns a function that sets how far this process's wall clock is ahead. Timers and the machine are left alone. */
export function adjustableClock() {
  const real = Date.now;
  let ahead = 0;
  const spy = vi.spyOn(Date, "now").mockImplementation(() => real() + ahead);
  later(() => spy.mockRestore());
  return (ms: number) => {
    ahead = ms;
  };
}
