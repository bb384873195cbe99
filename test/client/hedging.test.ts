import { describe, expect, test } from "vitest";
import { Status } from "wirebeat";
import { END_STREAM } from "../support/frames.js";
import { answer, GRPC, headerFrames, scriptedServer } from "../support/scripted-server.js";
import { echoClient, failure, plateau, range } from "../support/toolkit.js";

const NEVER = 3_600_000;
const quick = { initialBackoffMs: 1, maxBackoffMs: 1 };

const ok = (id) => answer(id);
const silence = () => Buffer.alloc(0);
const status = (code: Status, pushback?: string) => (id) =>
  headerFrames(
    id,
    { ...GRPC, "grpc-status": `${code}`, ...(pushback && { "grpc-retry-pushback-ms": pushback }) },
    END_STREAM,
  );
const unavailable = status(Status.UNAVAILABLE);

/** Attempts get these replies in turn, and the last from then on. */
async function replying(replies, options) {
  const { address, calls } = await scriptedServer(({ id, index, send }) =>
    send((replies[index] ?? replies.at(-1))(id)),
  );
  const echo = echoClient(address, options);
  return { calls, ask: () => echo.echo({}) };
}

describe("hedging", () => {
  test("sends no more copies than maxAttempts, each numbered, and any of them may win", async () => {
    const { calls, ask } = await replying([silence], { hedge: { delayMs: 5, maxAttempts: 3 } });
    const call = ask();
    await expect.poll(() => calls.length).toBe(3);
    await plateau(() => calls.length);
    expect(calls.map(({ headers }) => headers["grpc-previous-rpc-attempts"])).toEqual([undefined, "1", "2"]);
    calls[1].send(ok(calls[1].id));
    expect((await call).message).toBe("");
  });

  test("sends the next copy at once when one is UNAVAILABLE, and fails when all are", async () => {
    const { calls, ask } = await replying([unavailable], { hedge: { delayMs: NEVER, maxAttempts: 4 } });
    expect([(await failure(ask())).code, calls.length]).toEqual([Status.UNAVAILABLE, 4]);
  });

  test("ends at any other failure, though a copy is still running", async () => {
    const { calls, ask } = await replying([silence, status(Status.NOT_FOUND)], { hedge: { delayMs: 5 } });
    expect([(await failure(ask())).code, calls.length]).toEqual([Status.NOT_FOUND, 2]);
  });

  test("stops at a pushback that says so, and waits for the copy that is running", async () => {
    const replies = [silence, status(Status.UNAVAILABLE, "-1")];
    const { calls, ask } = await replying(replies, { hedge: { delayMs: 150, maxAttempts: 5 } });
    const call = ask();
    await expect.poll(() => calls.length).toBe(2);
    expect(await plateau(() => calls.length)).toBe(2);
    calls[0].send(ok(calls[0].id));
    expect((await call).message).toBe("");
  });

  test("sends no copies once the budget is spent", async () => {
    const { calls, ask } = await replying([unavailable, silence], {
      hedge: { delayMs: 100 },
      retryBudget: { burst: 1 },
    });
    await failure(ask());
    const call = ask();
    await expect.poll(() => calls.length).toBe(2);
    expect(await plateau(() => calls.length)).toBe(2);
    calls[1].send(ok(calls[1].id));
    await call;
  });
});

describe("the retry budget", () => {
  test("is earned back by successes", async () => {
    const replies = [unavailable, unavailable, ...range(4).map(() => ok), unavailable, ok];
    const { calls, ask } = await replying(replies, { retry: quick, retryBudget: { burst: 2, ratio: 0.5 } });
    await failure(ask());
    for (const _ of range(5)) await ask();
    expect(calls).toHaveLength(8);
  });

  test.each([
    ["is not spent by a failure that would not be retried", undefined, 4],
    ["is spent by any failure whose pushback says to stop", "-1", 3],
  ])("%s", async (_, pushback, attempts) => {
    const refusal = status(Status.RESOURCE_EXHAUSTED, pushback);
    const { calls, ask } = await replying([refusal, refusal, unavailable], { retry: quick, retryBudget: { burst: 2 } });
    for (const _ of range(3)) await failure(ask());
    expect(calls).toHaveLength(attempts);
  });
});
