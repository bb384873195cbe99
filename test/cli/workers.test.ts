import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { ServingStatus } from "wirebeat/contracts";
import { fromMillis } from "../../src/core/time.js";
import { clientsOf, newDatabase } from "../support/node.js";
import { isolated, serve, start, wirebeat } from "../support/processes.js";
import { frame, http, rawClient, rawSocket } from "../support/raw-client.js";
import { unsafeLoad } from "../support/restarts.js";
import { failure, range, tempDir } from "../support/toolkit.js";
import { userProject } from "../support/typescript.js";

/** The process id of the worker that a new connection reaches. */
async function nextWorker(address) {
  const { echo, channel } = clientsOf(address);
  const { serverId } = await echo.echo({});
  await channel.close();
  return Number(serverId.split("-").at(-1));
}

async function workersOf(address) {
  const pids = new Set<number>();
  for (const _ of range(4)) pids.add(await nextWorker(address));
  return [...pids];
}

test("workers share an address and a database, a crashed one is replaced, and metrics cover them all", async () => {
  const server = await serve([
    "--workers",
    "2",
    "--database",
    await newDatabase(),
    "--listen",
    "127.0.0.1:0",
    "--listen",
    `unix:${join(tempDir(), "s")}`,
  ]);
  const metrics = async () => (await http(`${server.addressOf("HTTP")}/metrics`)).body;
  const [first, second] = await workersOf(server.address);
  await clientsOf(server.address).devices.beat({ deviceId: "d" });
  const calls = 'wirebeat_calls_total{method="echo.v1.EchoService/Echo",code="OK"} 4\n';
  await expect.poll(metrics).toContain("wirebeat_devices_online 1\n");
  expect(await metrics()).toContain(calls);

  process.kill(first, "SIGKILL");
  await server.printed(/a worker ended and will be replaced/, "stderr");
  await expect.poll(metrics).toContain("wirebeat_workers 2\n");
  expect(await metrics()).toContain(calls);
  await expect.poll(async () => (await workersOf(server.address)).filter((pid) => pid !== second).length).toBe(1);

  const slow = range(2).map(() => clientsOf(server.address).echo.echo({ message: "late", delay: fromMillis(1500) }));
  await expect.poll(metrics).toContain("wirebeat_calls_in_flight 2\n");
  expect((await server.stop("SIGTERM")).code).toBe(0);
  expect(await Promise.all(slow)).toMatchObject([{ message: "late" }, { message: "late" }]);
  expect(() => process.kill(second, 0)).toThrow("ESRCH");
}, 60_000);

test("the status page's history covers every worker, and outlives each of them", async () => {
  const cwd = userProject({
    "main.js": `
      import { createServer, RpcError, runWorkers, Status } from "wirebeat";
      import { EchoServiceDefinition } from "wirebeat/contracts";
      await runWorkers(2, async () => {
        const echo = () => Promise.reject(new RpcError(Status.DATA_LOSS, String(process.pid)));
        const server = createServer().add(EchoServiceDefinition, { echo });
        const summary = await server.listen("127.0.0.1:0", { http: { statusPage: true } });
        return { summary, close: () => server.close() };
      }, { onReady: console.log });`,
  });
  const program = start(process.execPath, ["main.js"], { cwd });
  const [address] = await program.printed(/127\S+(?=\n)/);
  const pids = new Set<number>();
  let count = 0;
  async function failUntilSeen(workers: number) {
    while (pids.size < workers) {
      const { echo, channel } = clientsOf(address, { retry: false });
      const { code, message } = await failure(echo.echo({}));
      await channel.close();
      if (code === Status.DATA_LOSS && ++count) pids.add(Number(message));
      await sleep(50);
    }
    const errors = async () => JSON.parse((await http(`http://${address}/status.json`)).body).history.errors;
    await expect.poll(errors, { interval: 200 }).toMatchObject([{ code: "DATA_LOSS", cause: "server", count }]);
  }
  await failUntilSeen(2);
  for (const [index, pid] of [...pids].entries()) {
    process.kill(pid, "SIGKILL");
    await program.printed(new RegExp(`(a worker ended[^]*){${index + 1}}`), "stderr");
    await failUntilSeen(3 + index);
  }
  expect((await program.stop("SIGTERM")).code).toBe(0);
});

test("the limits on connections and on a caller's rate are for all workers together", async () => {
  const server = await serve(["--workers", "2", "--max-connections", "3", "--rate-limit", "20"]);
  const call = async (client) => (await client.call("/echo.v1.EchoService/Echo", frame(Buffer.alloc(0)))).code;
  const clients = range(3).map(() => rawClient(server.address));
  expect(await Promise.all(clients.map(call))).toEqual([0, 0, 0]);
  expect((await rawSocket(server.address).closed).length).toBe(0);
  clients.pop().session.destroy();
  await expect.poll(() => call(rawClient(server.address))).toBe(0);

  // Each connection alone stays under the rate.
  const codes = async () => Promise.all(clients.map(call));
  await expect.poll(codes, { interval: 55, timeout: 20_000 }).toContain(Status.RESOURCE_EXHAUSTED);
});

test("a start that fails in the workers is one line", async () => {
  const { address } = await serve();
  const { code, stderr } = await wirebeat(["serve", "--workers", "2", "--listen", address], { env: isolated() });
  expect([code, stderr]).toEqual([1, expect.stringMatching(/^wirebeat: --listen: port \d+ is in use[^\n]*\n$/)]);
});

test("a toolkit user's workers share their health", async () => {
  const cwd = userProject({
    "main.js": `
      import { createServer, runWorkers } from "wirebeat";
      import { EchoServiceDefinition } from "wirebeat/contracts";
      let sound = true;
      await runWorkers(2, async () => {
        const echo = ({ message }) => (message === "set" ? server.health.set("named", false) : (sound = false), {});
        const server = createServer().add(EchoServiceDefinition, { echo }, { health: () => sound });
        return { summary: await server.listen("127.0.0.1:0"), close: () => server.close() };
      }, { onReady: console.log });`,
  });
  const program = start(process.execPath, ["main.js"], { cwd });
  const [address] = await program.printed(/127\S+(?=\n)/);
  const both = range(2).map(() => clientsOf(address, { healthService: false }));
  const statuses = (service) => Promise.all(both.map(async ({ health }) => (await health.check({ service })).status));
  expect(await statuses("")).toEqual([ServingStatus.SERVING, ServingStatus.SERVING]);
  for (const [message, service] of [
    ["set", "named"],
    ["break", "echo.v1.EchoService"],
  ]) {
    await both[0].echo.echo({ message });
    await expect.poll(() => statuses(service)).toEqual([ServingStatus.NOT_SERVING, ServingStatus.NOT_SERVING]);
  }
  expect((await program.stop("SIGTERM")).code).toBe(0);
});

test.each([50, 1500])("closing one worker of a shared port, with %i ms of notice, loses no call", async (noticeMs) => {
  const cwd = userProject({
    "main.js": `
      import { createServer, runWorkers } from "wirebeat";
      import { EchoServiceDefinition } from "wirebeat/contracts";
      await runWorkers(2, async () => {
        const echoRepeat = () => [{ message: String(process.pid) }];
        const server = createServer({ drainNoticeMs: ${noticeMs} }).add(EchoServiceDefinition, { echoRepeat });
        return { summary: await server.listen("127.0.0.1:0"), close: () => server.close() };
      }, { onReady: console.log });`,
  });
  const program = start(process.execPath, ["main.js"], { cwd });
  const [address] = await program.printed(/127\S+(?=\n)/);
  const load = unsafeLoad(clientsOf(address).echo);
  await expect.poll(() => load.answerers.size).toBe(1);
  process.kill(Number([...load.answerers][0]), "SIGTERM");
  await program.printed(/a worker ended/, "stderr");
  await expect.poll(() => load.answerers.size).toBeGreaterThan(1);
  expect(await load.failures()).toEqual({});
  await program.stop("SIGTERM");
});
