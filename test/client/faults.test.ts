import { renameSync, symlinkSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test } from "vitest";
import { later } from "../support/cleanup.js";
import { steadyLoad } from "../support/load.js";
import { clientsOf } from "../support/node.js";
import { serve } from "../support/processes.js";
import { faultyProxy } from "../support/proxy.js";
import { range, tempDir } from "../support/toolkit.js";

// Every client here has default settings. The replicas are real processes that share one database.

async function cluster(names = ["a", "b", "c"]) {
  const database = join(tempDir(), "shared.db");
  const startReplica = (name, listen = "127.0.0.1:0", file = database) =>
    serve(["--server-id", name, "--listen", listen, "--database", file]);
  const replicas = await Promise.all(names.map((name) => startReplica(name)));
  return { database, replicas, startReplica, addresses: replicas.map(({ address }) => address) };
}

test("shares are within 5% of even, and SIGKILL of a replica fails no call", async () => {
  const { replicas, addresses } = await cluster();
  const load = steadyLoad(clientsOf(addresses));
  await load.reaches(["a", "b", "c"]);
  for (const count of Object.values(await load.sample(1500, "echo only")))
    expect(Math.abs(count / 500 - 1)).toBeLessThan(0.05);
  await load.sample(200);
  await replicas[1].stop("SIGKILL");
  await load.reaches(["a", "c"]);
  await load.finish();
});

test("restarting every replica in turn fails no call, even of a kind that is never retried", async () => {
  const { replicas, addresses, startReplica } = await cluster();
  const load = steadyLoad(clientsOf(addresses), { unsafeCalls: true });
  await load.reaches(["a", "b", "c"]);
  for (const [index, name] of ["a", "b", "c"].entries()) {
    expect((await replicas[index].stop("SIGTERM")).code).toBe(0);
    await startReplica(name, addresses[index]);
    await load.reaches(["a", "b", "c"]);
  }
  await load.finish();
}, 60_000);

test("a replica that loses its database gets no calls until it has it back", async () => {
  const { addresses, startReplica, database } = await cluster(["a", "b"]);
  // The same file by another path, so that this replica alone can lose it.
  const link = join(tempDir(), "link");
  symlinkSync(dirname(database), link);
  const fragile = await startReplica("c", "127.0.0.1:0", join(link, "shared.db"));
  const load = steadyLoad(clientsOf([...addresses, fragile.address]));
  await load.reaches(["a", "b", "c"]);
  renameSync(link, `${link}.gone`);
  await fragile.printed(/health check failed/, "stderr");
  await load.reaches(["a", "b"]);
  renameSync(`${link}.gone`, link);
  await load.reaches(["a", "b", "c"]);
  await load.finish();
});

test("resetting connections, idle or busy, fails no call", async () => {
  const proxies = await Promise.all((await cluster()).addresses.map(faultyProxy));
  const clients = clientsOf(proxies.map(({ address }) => address));
  for (const _ of range(3)) await clients.echo.echo({});
  proxies[0].reset();
  const load = steadyLoad(clients);
  for (const proxy of proxies) {
    await load.reaches(["a", "b", "c"]);
    proxy.reset();
  }
  await load.sample(200);
  await load.finish();
});

test("a frozen replica is passed over, its calls are retried, and it returns when it thaws", async () => {
  const { replicas, addresses } = await cluster();
  // Reads only: frozen inside a write, a replica would hold SQLite's one lock against the others.
  const load = steadyLoad(clientsOf(addresses), { writes: false });
  await load.reaches(["a", "b", "c"]);
  replicas[1].child.kill("SIGSTOP");
  later(() => replicas[1].child.kill("SIGCONT"));
  await load.reaches(["a", "c"]);
  replicas[1].child.kill("SIGCONT");
  await load.reaches(["a", "b", "c"]);
  await load.finish();
});

test("new calls avoid a frozen replica while its earlier calls are still waiting", async () => {
  const { replicas, addresses } = await cluster(["a", "b"]);
  const { echo } = clientsOf(addresses, { keepaliveTimeoutMs: 600_000, ejection: false });
  const pair = async () =>
    (
      await Promise.all(
        [1, 2].map(() =>
          echo.echo({}, { timeoutMs: 200 }).then(
            ({ serverId }) => serverId,
            () => "stuck",
          ),
        ),
      )
    ).sort();
  await expect.poll(pair).toEqual(["a", "b"]);
  replicas[1].child.kill("SIGSTOP");
  // Each round that meets it takes 200 ms, so this bounds the documented 2.5 seconds without reading a clock.
  let stuckRounds = 0;
  while ((await pair()).includes("stuck")) expect(++stuckRounds).toBeLessThanOrEqual(13);
  expect(stuckRounds).toBeGreaterThan(0);
  for (const _ of range(10)) expect(await pair()).toEqual(["a", "a"]);
});

test("a new replica gets its share at the next refresh", async () => {
  const { addresses, startReplica } = await cluster(["a", "b"]);
  const answers = [];
  const load = steadyLoad(clientsOf(() => answers[answers.push([...addresses]) - 1]));
  await load.reaches(["a", "b"]);
  addresses.push((await startReplica("c")).address);
  await load.reaches(["a", "b", "c"]);
  expect(answers.filter((answer) => answer.length === 3)).toHaveLength(1);
  expect(Math.abs((await load.sample(1500, "echo only")).c / 500 - 1)).toBeLessThan(0.05);
  await load.finish();
});
