import { expect, test } from "vitest";
import { Status } from "wirebeat";
import type { Attempt } from "../../src/client/attempt.js";
import { Attempts } from "../../src/client/attempts.js";
import { RetryLimits } from "../../src/client/retry-limits.js";
import { later } from "../support/cleanup.js";

// These turn on the order of events within one tick, which no socket can be made to keep.

const nothing = () => {};

/** A hedged stream of requests, as a service config allows, whose attempts the test begins and ends. */
function hedged(delayMs: number, maxAttempts: number, keptBytes?: number) {
  const routed: Attempt[] = [];
  const policy = { retry: undefined, hedge: { delayMs, maxAttempts } };
  const call = new Attempts(
    { path: "/a/b", metadata: undefined, expiresAt: Infinity, policy, responseStream: true, waitForReady: false },
    { onHeader: nothing, onReadable: nothing, onWritable: nothing, onStatus: nothing },
    { route: (attempt) => void routed.push(attempt) },
    new RetryLimits(false, keptBytes),
  );
  later(() => call.cancel(Status.CANCELLED));
  return { call, routed };
}

test("hedges with no delay all start at once", () => {
  expect(hedged(0, 4).routed).toHaveLength(4);
});

test("hedges that fail together each bring one forward", async () => {
  const { routed } = hedged(30, 100);
  await expect.poll(() => routed.length).toBeGreaterThan(1);
  const before = routed.length;
  for (const attempt of routed.slice(0, 2)) attempt.onStatus({ code: Status.UNAVAILABLE, message: "" }, "answered");
  expect(routed).toHaveLength(before + 2);
});

test("a hedged call with too much to keep goes on with the attempt that has sent most", () => {
  const { call, routed } = hedged(0, 3, 2000);
  const stream = (roomy: boolean) => ({ write: () => roomy, end: nothing, read: () => undefined, cancel: nothing });
  routed[1].begin({ open: () => stream(false) });
  routed[2].begin({ open: () => stream(true) });
  for (let count = 0; count < 3; count++) call.write(new Uint8Array(1000));
  expect(routed.map(({ cancelled }) => cancelled)).toEqual([true, true, false]);
});
