import { vi } from "vitest";
import { clock } from "../../src/core/clock.js";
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

/** Stops time for timers, ours and everyone else's, while sockets go on. Returns a function that moves it on. */
export function manualTime() {
  vi.useFakeTimers({ now: 0, toFake: ["Date", "setTimeout", "setInterval", "clearTimeout", "clearInterval"] });
  vi.spyOn(clock, "now").mockImplementation(Date.now);
  vi.spyOn(clock, "setTimeout").mockImplementation(setTimeout as never);
  vi.spyOn(clock, "setInterval").mockImplementation(setInterval as never);
  vi.spyOn(clock, "clear").mockImplementation(clearTimeout as never);
  return (ms: number) => void vi.advanceTimersByTime(ms);
}
