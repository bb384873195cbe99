import { describe, expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { END_STREAM } from "../support/frames.js";
import { answer, GRPC, headerFrames, scriptedServer } from "../support/scripted-server.js";
import { channelTo, echoClient, failure, plateau, range } from "../support/toolkit.js";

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

  test("sends a copy to a backend that the call has not used, whose turn it may not be", async () => {
    const servers = await Promise.all(range(2).map(() => scriptedServer(() => {})));
    const channel = channelTo(
      servers.map(({ address }) => address),
      { hedge: { delayMs: 20 } },
    );
    const echo = createClient(EchoServiceDefinition, channel);
    const stop = new AbortController();
    const ask = (name: string) => echo.echo({}, { metadata: { name }, signal: stop.signal }).catch(() => {});
    const seen = (wanted: string[]) =>
      servers.map(({ calls }) =>
        calls
          .map(({ headers }) => headers.name)
          .filter((name) => wanted.includes(name))
          .sort(),
      );
    await expect.poll(() => ask("early") && seen(["early"]).every((names) => names.length > 0)).toBe(true);
    await plateau(() => seen(["early"]).flat().length);
    for (const name of ["a", "b"]) void ask(name);
    await expect.poll(() => seen(["a", "b"]).flat()).toHaveLength(4);
    expect(seen(["a", "b"])).toEqual(range(2).map(() => ["a", "b"]));
    stop.abort();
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

test("the caller is told how many attempts came before, in the headers or else the trailers", async () => {
  const replies = [ok, unavailable, ok, unavailable, unavailable, status(Status.NOT_FOUND)];
  const { address } = await scriptedServer(({ id, index, send }) => send(replies[index](id)));
  const echo = echoClient(address, { retry: quick });
  const counts = [];
  const note = (metadata) => counts.push(metadata.get("grpc-previous-rpc-attempts"));
  for (const _ of range(2)) await echo.echo({}, { onHeader: note });
  note((await failure(echo.echo({}))).metadata);
  expect(counts).toEqual([undefined, "1", "2"]);
});

test.each(["-1", "soon", "2147483648"])("a pushback of %s means no retry", async (pushback) => {
  const { calls, ask } = await replying([status(Status.UNAVAILABLE, pushback)], { retry: quick, timeoutMs: 2000 });
  expect([(await failure(ask())).code, calls.length]).toEqual([Status.UNAVAILABLE, 1]);
});

describe("the retry budget", () => {
  test("counts fractions exactly", async () => {
    // Ten successes earn back exactly one failure, so the next failure brings the count to its threshold.
    const replies = [unavailable, unavailable, ...range(10).map(() => ok), unavailable, ok];
    const { calls, ask } = await replying(replies, { retry: quick, retryBudget: { burst: 2, ratio: 0.1 } });
    await failure(ask());
    for (const _ of range(10)) await ask();
    expect([(await failure(ask())).code, calls.length]).toEqual([Status.UNAVAILABLE, 13]);
  });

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
