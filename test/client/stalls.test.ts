import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { EchoServiceDefinition } from "wirebeat/contracts";
import { frameLog, PING } from "../support/frames.js";
import { start } from "../support/processes.js";
import { faultyProxy } from "../support/proxy.js";
import {
  CLIENT_ENGINE,
  channelTo,
  collect,
  ENGINE,
  echoClient,
  failure,
  range,
  serveEcho,
} from "../support/toolkit.js";

const program = (text: string) =>
  start(process.execPath, [
    "--input-type=module",
    "-e",
    `import { connect, createClient, createServer } from "wirebeat";
    import { EchoServiceDefinition } from "wirebeat/contracts";
    ${text}`,
  ]);

/** A server that stops its process in the middle of a call to EchoRepeat. */
async function stoppingServer() {
  const server = program(`const server = createServer({ engine: "${ENGINE}" }).add(EchoServiceDefinition, {
      echo: () => ({ serverId: "busy" }),
      echoRepeat: () => process.kill(process.pid, "SIGSTOP") && [{ message: "done" }],
    });
    console.log("at", await server.listen("127.0.0.1:0"));`);
  return { ...server, address: (await server.printed(/at (\S+)\n/))[1] };
}

test("a busy server gets no new calls, and keeps the one that it is running", async () => {
  const busy = await stoppingServer();
  const spare = await serveEcho({ echo: () => ({ serverId: "spare" }) });
  const echo = echoClient([busy.address, spare.address], { balancing: "failover", keepaliveTimeoutMs: 250 });
  const running = collect(echo.echoRepeat({}));
  const answerer = () =>
    echo.echo({}, { timeoutMs: 200 }).then(
      ({ serverId }) => serverId,
      () => "nobody",
    );
  await expect.poll(answerer).toBe("spare");
  busy.child.kill("SIGCONT");
  expect(await running).toMatchObject([{ message: "done" }]);
  await expect.poll(answerer).toBe("busy");
});

test("a server that stays silent loses its call, but only after the whole keepalive time", async () => {
  const channel = channelTo((await stoppingServer()).address, { keepaliveMs: 750, keepaliveTimeoutMs: 750 });
  await channel.ready();
  const began = performance.now();
  const { code, message } = await failure(createClient(EchoServiceDefinition, channel).echoRepeat({}));
  expect([code, message]).toEqual([Status.UNAVAILABLE, expect.stringMatching(/stopped answering/)]);
  expect(performance.now() - began).toBeGreaterThan(1450);
});

test.each([
  ["is told of it", 600, false],
  ["is never told of it", 3100, true],
])("a frozen process whose server restarts, and that %s, recovers on its next call", async (_, frozenMs, silent) => {
  const serve = (message) => serveEcho({ echoRepeat: () => [{ message }] }, { drainTimeoutMs: 100 });
  const first = await serve("first");
  const proxy = await faultyProxy(first.address);
  // Its next call begins before the event loop has had a turn.
  const client = program(`const channel = connect("${proxy.address}", { engine: "${CLIENT_ENGINE}" });
    const ask = async () => {
      for await (const { message } of createClient(EchoServiceDefinition, channel).echoRepeat({})) console.log(message);
    };
    await ask();
    process.kill(process.pid, "SIGSTOP");
    await ask();
    process.exit();`);
  await client.printed(/first/);
  if (silent) proxy.silence();
  await Promise.all([sleep(frozenMs), first.server.close()]);
  proxy.target = (await serve("second")).address;
  client.child.kill("SIGCONT");
  expect(await client.exited).toEqual({ code: 0, stdout: "first\nsecond\n", stderr: "" });
});

test("the end of an upload costs no PING from the server", async () => {
  const { address } = await serveEcho(
    { echoCollect: async (requests) => ({ count: BigInt((await collect(requests)).length) }) },
    { engine: "socket" },
  );
  const [proxy, log] = [await faultyProxy(address), frameLog()];
  proxy.fromServer = (chunk) => log.add(chunk) ?? chunk;
  // grpc-js ends an upload before it cancels it, so a server must ask which of the two it meant.
  const echo = echoClient(proxy.address, { engine: "socket" });
  for (const _ of range(10)) expect((await echo.echoCollect([{}, {}])).count).toBe(2n);
  expect(log.on(PING)).toEqual([]);
});
