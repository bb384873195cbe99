import { writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { ServingStatus } from "wirebeat/contracts";
import { connectSqlite } from "../../src/service/storage/sqlite-driver.js";
import { clientsOf, newDatabase, watching } from "../support/node.js";
import { isolated, run, serve, wirebeat } from "../support/processes.js";
import { collect, range, serveEcho, tally, tempDir } from "../support/toolkit.js";

test("every acknowledged write survives kill -9", async () => {
  const args = ["--database", await newDatabase()];
  const first = await serve(args);
  const { customers } = clientsOf(first.address, { retry: false });
  const acknowledged = [];
  const writer = async (lane) => {
    for (const index of range(1000)) {
      const { customer } = await customers.createCustomer({
        customer: { firstName: "A", email: `${lane}.${index}@x.org` },
      });
      if (acknowledged.push(customer) === 400) first.child.kill("SIGKILL");
    }
  };
  await Promise.allSettled(range(16).map(writer));
  expect((await first.exited).code).toBe("SIGKILL");
  const stored = await collect(clientsOf((await serve(args)).address).customers.exportCustomers({}));
  const byId = new Map(stored.map(({ customer }) => [customer.id, customer]));
  expect(acknowledged.map(({ id }) => byId.get(id))).toEqual(acknowledged);
});

test("SIGTERM reports NOT_SERVING, ends watches, finishes calls, flushes and exits 0", async () => {
  const args = ["--database", await newDatabase()];
  const server = await serve(args);
  const { echo, health, customers, devices } = clientsOf(server.address);
  const watches = await Promise.all(
    [health.watch, customers.watchCustomers, devices.watchDevices].map((watch: any) =>
      watching((options) => watch({}, options)),
    ),
  );
  const slow = echo.echo({ message: "slow", delay: { seconds: 1n } });
  await devices.beat({ deviceId: "last" });
  const exited = server.stop("SIGTERM");
  expect((await slow).message).toBe("slow");
  expect(watches.map(({ error }) => error.code)).toEqual(Array(3).fill(Status.UNAVAILABLE));
  expect(watches[0].items.at(-1)).toEqual({ status: ServingStatus.NOT_SERVING });
  expect((await exited).code).toBe(0);
  const { device } = await clientsOf((await serve(args)).address).devices.getDevice({ deviceId: "last" });
  expect(device.online).toBe(true);
});

test("a call that outlasts --drain-timeout gets UNAVAILABLE, and the exit is still 0", async () => {
  const server = await serve(["--drain-timeout", "500ms"]);
  const { echo } = clientsOf(server.address);
  const endless = await watching((options) => echo.echoRepeat({ count: 2, interval: { seconds: 600n } }, options));
  expect((await server.stop("SIGTERM")).code).toBe(0);
  await expect.poll(() => endless.error?.message).toBe("the server is shutting down");
});

test("calls spread evenly over three servers, named by flag or variable", async () => {
  const servers = await Promise.all([
    serve(["--server-id", "a"], { WIREBEAT_SERVER_ID: "ignored" }),
    serve([], { WIREBEAT_SERVER_ID: "b" }),
    serve(["--server-id=c"]),
  ]);
  const { echo } = clientsOf(servers.map(({ address }) => address));
  const ids = async (count) => tally(await Promise.all(range(count).map(async () => (await echo.echo({})).serverId)));
  await expect.poll(() => ids(3)).toEqual({ a: 1, b: 1, c: 1 });
  expect(await ids(300)).toEqual({ a: 100, b: 100, c: 100 });
});

test("a start that cannot work stops with one line that names the setting", async () => {
  const dir = tempDir();
  writeFileSync(join(dir, "file"), "");
  const newer = join(dir, "newer.db");
  await (await serve(["--database", newer])).stop("SIGTERM");
  connectSqlite(newer).exec("UPDATE schema_versions SET version = 99 WHERE name = 'customer'").close();
  const taken = (await serveEcho({})).address;
  const cases: [string[], object, RegExp][] = [
    [["--listen", taken], {}, /--listen: port \d+ is in use; choose another or stop that process/],
    [["--listen", "50051"], {}, /--listen takes host:port/],
    [["--device-ttl", "30"], {}, /--device-ttl takes a duration .* 30s.*, not "30"/],
    [[], { WIREBEAT_LOG_LEVEL: "loud" }, /WIREBEAT_LOG_LEVEL takes one of debug, info/],
    [["--database", join(dir, "file", "a.db")], {}, /--database: cannot use .* can write to/],
    [["--database", dir], {}, /--database: cannot use /],
    [["--database", ":memory:"], {}, /--database: .* must be a file/],
    [["--database", newer], {}, /--database: a newer Wirebeat .*customer schema 99/],
  ];
  for (const [args, env, text] of cases) {
    const { code, stdout, stderr } = await wirebeat(["serve", ...args], { env: { ...isolated(), ...env } });
    expect({ code, stdout, lines: stderr.trimEnd().split("\n") }).toEqual({
      code: 1,
      stdout: "",
      lines: [expect.stringMatching(text)],
    });
  }
});

test("importing the library loads no database driver", async () => {
  const program = `await import("wirebeat"); await import("wirebeat/contracts");
    const { createRequire } = await import("node:module");
    console.log(Object.keys(createRequire(process.cwd() + "/").cache).join("\\n"));`;
  const { stdout } = await run(process.execPath, ["--input-type=module", "-e", program]);
  expect(stdout).toMatch(/dist\/src\/shipped-contracts/);
  expect(stdout).not.toMatch(/better-sqlite3|node_modules\/pg/);
});
