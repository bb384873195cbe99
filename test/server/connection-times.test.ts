import { Socket } from "node:net";
import { expect, test, vi } from "vitest";
import { Connection } from "../../src/server/connection.js";
import { DEFAULT_LIMITS } from "../../src/server/limits.js";
import { Budget } from "../../src/wire/budget.js";
import { manualTime } from "../support/clock.js";

const REVIEW_MS = 500;

/** A connection that is reviewed as its listener would, on a clock that the test moves. */
function connectionWith(limits: object) {
  manualTime();
  vi.spyOn(Math, "random").mockReturnValue(0.5);
  const times: { drained?: number; cut?: number } = {};
  const socket = new Socket();
  vi.spyOn(socket, "destroy").mockImplementation(() => {
    times.cut ??= Date.now();
    return socket;
  });
  const accept = () => ({ greeted: true, drain: () => Object.assign(times, { drained: Date.now() }) });
  const connection = new Connection(socket, { protocols: [], accept }, "here", new Budget(2 ** 20).open());
  const all = { ...DEFAULT_LIMITS, keepaliveMs: Infinity, ageGraceMs: Infinity, ...limits };
  setInterval(() => connection.review(Date.now(), REVIEW_MS, all), REVIEW_MS);
  function call(from: number, to: number) {
    setTimeout(() => Object.assign(connection, { running: 1, begun: connection.begun + 1 }), from);
    setTimeout(() => Object.assign(connection, { running: 0, callEndedAt: to }), to);
  }
  return { times, call };
}

test.each([
  ["no call", [], 2100],
  ["a call between two reviews", [[10, 20]], 2120],
  ["a call that spans reviews", [[10, 1400]], 3500],
  ["a call just before the time is up", [[2050, 2060]], 4160],
])("after %s, a connection is idle for just its timeout", (_what, calls, drained) => {
  const { times, call } = connectionWith({ idleTimeoutMs: 2100 });
  for (const [from, to] of calls) call(from, to);
  vi.advanceTimersByTime(drained + 1000);
  expect(times).toEqual({ drained });
});

test("a connection's age and its grace end between reviews too", () => {
  const { times, call } = connectionWith({ maxConnectionAgeMs: 2100, ageGraceMs: 150 });
  call(0, 9000);
  vi.advanceTimersByTime(3000);
  expect(times).toEqual({ drained: 2100, cut: 2250 });
});
