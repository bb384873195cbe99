import { createHook } from "node:async_hooks";
import { getEventListeners } from "node:events";
import { expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { later } from "../support/cleanup.js";
import { clientsOf } from "../support/node.js";
import { run, serve } from "../support/processes.js";
import { faultyProxy, unusedAddress } from "../support/proxy.js";
import { authority } from "../support/security.js";
import { CLIENT_ENGINE, channelTo, collect, failure, range, serveEcho } from "../support/toolkit.js";

/** Tracks the timers that the client or grpc-js starts, including those that would not keep a process alive. */
function trackTimers() {
  const live = new Map<number, string>();
  const limit = Error.stackTraceLimit;
  Error.stackTraceLimit = 30;
  const hook = createHook({
    init(id, type) {
      const stack = type === "Timeout" ? new Error().stack : "";
      if (/src\/client|grpc-js/.test(stack)) live.set(id, stack);
    },
    destroy: (id) => live.delete(id),
  }).enable();
  later(() => {
    hook.disable();
    Error.stackTraceLimit = limit;
  });
  return live;
}

test("finished calls leave no listener, and a closed channel no timer or socket", async () => {
  const { address } = await serve();
  const [open, mute] = await Promise.all([address, address].map(faultyProxy));
  mute.mode = "silent";
  const targets = [open.address, mute.address, await unusedAddress()];
  const timers = trackTimers();
  const { echo, channel } = clientsOf(() => targets, { connectTimeoutMs: 600_000 });
  const { signal } = new AbortController();
  for (const _ of range(20)) {
    await echo.echo({}, { signal });
    await failure(echo.echo({ delay: { seconds: -1n } }, { signal }));
    await collect(echo.echoRepeat({ count: 100 }, { signal, timeoutMs: 600_000 }), 1);
  }
  expect(getEventListeners(signal, "abort")).toEqual([]);
  expect(timers.size).toBeGreaterThan(0);
  await expect.poll(() => timers.size, { timeout: 4000 }).toBeLessThan(15);

  const running = failure(echo.echo({ delay: { seconds: 600n } }));
  await channel.close();
  expect((await running).code).toBe(Status.CANCELLED);
  await expect.poll(() => [...timers.values()], { timeout: 4000 }).toEqual([]);
  // grpc-js has no way to close a socket whose server has yet to speak.
  await expect.poll(() => [open.open, mute.open]).toEqual([0, CLIENT_ENGINE === "socket" ? 0 : 1]);
});

test("a program that never closes its channel still exits, but not before its call ends", async () => {
  const { address } = await serve();
  const program = `import { connect, createClient } from "wirebeat";
    import { EchoServiceDefinition } from "wirebeat/contracts";
    const echo = createClient(EchoServiceDefinition, connect("${address},${await unusedAddress()}"));
    for await (const { index } of echo.echoRepeat({ count: 2, interval: { nanos: 3e8 } })) console.log(index);`;
  expect(await run(process.execPath, ["--input-type=module", "-e", program])).toEqual({
    code: 0,
    stdout: "0\n1\n",
    stderr: "",
  });
});

test.each(["clear text", "TLS"])(
  "closing a channel at any moment of its connecting throws nothing: %s",
  async (kind) => {
    const { ca, issue } = authority();
    const { address } = await serveEcho({ echo: () => ({}) }, { tls: issue() });
    for (let turns = 0; turns < 60; turns++) {
      const channel = channelTo(address, { tls: kind === "TLS" && { ca } });
      const outcome = createClient(EchoServiceDefinition, channel)
        .echo({})
        .then(
          () => "OK",
          (error) => error.name,
        );
      for (let turn = 0; turn < turns / 3; turn++) await new Promise(setImmediate);
      await channel.close();
      expect(["OK", "RpcError"]).toContain(await outcome);
    }
  },
);
