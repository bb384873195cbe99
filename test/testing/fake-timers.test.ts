import { describe, expect, test, vi } from "vitest";
import { createClient, RpcError, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { aborted, collect, failure, gate, LINKS, newServer } from "../support/toolkit.js";

describe.each(Object.keys(LINKS))("under fake timers, %s", (link) => {
  async function setUp(handlers) {
    const server = newServer().add(EchoServiceDefinition, handlers);
    return { server, echo: createClient(EchoServiceDefinition, await LINKS[link](server)) };
  }

  test("calls finish, and go on doing so once timers are real again", async () => {
    vi.useFakeTimers();
    const { server, echo } = await setUp({ echo: (same) => same, echoStream: (all) => all });
    const payload = Buffer.alloc(200_000);
    for (const _ of ["fake", "real"]) {
      expect((await echo.echo({ payload })).payload).toHaveLength(payload.length);
      expect(await collect(echo.echoStream([{ payload }, { payload }]))).toHaveLength(2);
      vi.useRealTimers();
    }
    vi.useFakeTimers();
    await server.close();
    expect(vi.getTimerCount()).toBe(0);
  });

  test("advancing them brings on a call's deadline", async () => {
    const begun = gate();
    const { echo } = await setUp({
      echo(_, { signal }) {
        begun.open();
        return aborted(signal);
      },
    });
    vi.useFakeTimers();
    const ending = failure(echo.echo({}, { timeoutMs: 3_600_000 }));
    await begun.opened;
    vi.advanceTimersByTime(3_600_000);
    expect((await ending).code).toBe(Status.DEADLINE_EXCEEDED);
  });

  test("a retry needs no advancing", async () => {
    let attempts = 0;
    const { echo } = await setUp({
      echo() {
        if (++attempts === 1) throw new RpcError(Status.UNAVAILABLE, "not yet");
        return {};
      },
    });
    vi.useFakeTimers();
    await echo.echo({});
    expect([attempts, vi.getTimerCount()]).toEqual([2, 0]);
  });
});
