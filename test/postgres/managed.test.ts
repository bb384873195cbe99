import { readFileSync } from "node:fs";
import { expect, test, vi } from "vitest";
import { ServingStatus } from "wirebeat/contracts";
import { SCHEMAS } from "../../src/service/cli/node.js";
import { openDatabase } from "../../src/service/storage/open.js";
import { closedLater, later } from "../support/cleanup.js";
import { newDatabase, startTestNode } from "../support/node.js";
import { query, startPgBouncer, startPostgres } from "../support/postgres.js";
import { wirebeat } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { authority } from "../support/security.js";
import { range } from "../support/toolkit.js";

async function useEveryService(database: string) {
  const { customers, devices, queues, health } = await startTestNode({ database });
  await Promise.all(
    range(20).map(async (index) => {
      const { customer } = await customers.createCustomer({ customer: { firstName: "A", email: `${index}@x.org` } });
      await customers.getCustomerById({ customerId: customer.id });
      await devices.beat({ deviceId: `d${index}` });
      await queues.send({ queue: "q", messages: [{}] });
    }),
  );
  expect((await customers.listCustomers({})).customers).toHaveLength(20);
  expect((await queues.receive({ queue: "q" })).messages).not.toEqual([]);
  expect((await health.check({})).status).toBe(ServingStatus.SERVING);
}

async function ask(url: string, sql: string) {
  const database = await openDatabase(url, []);
  return database.get<any>(sql).finally(() => database.close());
}

test("a role with only data rights is told who must migrate, and then serves", async () => {
  const owner = await newDatabase();
  const role = `app_${owner.slice(-12)}`;
  const url = owner.replace("wirebeat@", `${role}@`);
  await query(owner, `CREATE ROLE ${role} LOGIN`);
  await expect(openDatabase(url, SCHEMAS)).rejects.toThrow("run `wirebeat database migrate` as its owner");
  expect(await wirebeat(["database", "migrate", owner])).toMatchObject({ code: 0, stderr: "" });
  const grants = readFileSync("docs/service/operating.md", "utf8").match(/^GRANT .*/gm);
  await query(owner, grants.join("").replaceAll("TO app", `TO ${role}`));
  await useEveryService(url);
});

test("each sslmode connects or refuses as psql does", async () => {
  const [postgres, ours, other] = [closedLater(await startPostgres()), authority(), authority()];
  const url = `${postgres.url}/postgres`;
  const outcome = (parameters: string) =>
    ask(`${url}?${parameters}`, "SELECT ssl FROM pg_stat_ssl WHERE pid = pg_backend_pid()").then(
      ({ ssl }) => (ssl ? "TLS" : "plain"),
      (error) => error.message,
    );
  expect(await outcome("sslmode=prefer")).toBe("plain");
  expect(await outcome("sslmode=require")).toContain("does not support SSL");

  postgres.crash();
  const { cert, key } = ours.issue("/CN=db", "DNS:db.example");
  postgres.write("server.crt", readFileSync(cert));
  postgres.write("server.key", readFileSync(key));
  postgres.write("postgresql.auto.conf", "ssl = on\n");
  postgres.write("pg_hba.conf", "hostssl all all 127.0.0.1/32 trust\n");
  postgres.start();
  for (const [parameters, expected] of [
    ["", /^TLS$/],
    ["sslmode=allow", /^TLS$/],
    ["sslmode=prefer", /^TLS$/],
    ["sslmode=require", /^TLS$/],
    ["sslmode=no-verify", /^TLS$/],
    [`sslmode=verify-ca&sslrootcert=${ours.ca}`, /^TLS$/],
    [`sslmode=verify-full&sslrootcert=${ours.ca}`, /does not match/],
    [`sslmode=require&sslrootcert=${other.ca}`, /certificate/],
    ["sslmode=verify-full", /certificate/],
    ["ssl=true", /certificate/],
    ["sslmode=disable", /no encryption/],
    ["sslmode=requir", /sslmode must be one of/],
    [`sslrootcert=${ours.ca}.missing`, /cannot read sslrootcert/],
    ["dbname=missing", /"missing" does not exist/],
  ] as const)
    expect(await outcome(parameters), parameters).toMatch(expected);
});

test("a socket's folder can be the host, whatever the password holds", async () => {
  const url = await newDatabase();
  const { folder } = await ask(url, "SELECT current_setting('unix_socket_directories') AS folder");
  const { port, pathname } = new URL(url);
  for (const local of [
    `postgres://wirebeat:100% s@fe@${encodeURIComponent(folder)}:${port}${pathname}?sslmode=require`,
    `postgresql://${pathname}?host=${folder}&port=${port}&user=wirebeat`,
  ])
    expect(await ask(local, "SELECT inet_server_port() AS port")).toEqual({ port: null });
});

test("of several hosts the one that takes writes is used, and another when that one goes", async () => {
  const [standby, primary] = [closedLater(await startPostgres()), closedLater(await startPostgres())];
  const readOnly = (value) =>
    query(
      `${standby.url}/postgres?options=-cdefault_transaction_read_only%3Doff`,
      `ALTER ROLE wirebeat SET default_transaction_read_only = ${value}`,
    );
  await readOnly("on");
  const hosts = [await unusedAddress(), new URL(standby.url).host, new URL(primary.url).host];
  const url = `postgres://wirebeat:hunter2@${hosts}/postgres`;
  const database = closedLater(await openDatabase(url, []));
  const host = () => database.get<any>("SELECT '127.0.0.1:' || inet_server_port() AS host").catch(() => undefined);
  expect(await host()).toEqual({ host: hosts[2] });
  primary.crash();
  await expect(openDatabase(url, [])).rejects.toThrow(/^(?!.*hunter2).*ECONNREFUSED.*it is read-only.*ECONNREFUSED/);
  await readOnly("off");
  await expect.poll(host).toEqual({ host: hosts[1] });
});

test("behind PgBouncer in transaction mode everything works, and other clients inherit nothing", async () => {
  const { url } = closedLater(await startPgBouncer(await newDatabase(), 1));
  const session = `SELECT current_setting('lock_timeout') AS wait, current_setting('enable_seqscan') AS scans,
    (SELECT count(*)::int FROM pg_prepared_statements) AS prepared`;

  await useEveryService(url);
  const database = closedLater(await openDatabase(url, SCHEMAS));
  expect(await database.write((transaction) => transaction.get(session))).toMatchObject({ wait: "3s", scans: "off" });
  expect((await query(url, session)).rows).toEqual([{ wait: "0", scans: "on", prepared: 0 }]);
});

test("a migration outlasts our limit on a query, and the database's own", async () => {
  const url = await newDatabase();
  await query(url, `ALTER DATABASE ${new URL(url).pathname.slice(1)} SET statement_timeout = '500ms'`);
  vi.useFakeTimers({ toFake: ["setTimeout", "clearTimeout"] });
  later(() => vi.useRealTimers());
  const slow = { name: "slow", migrations: [() => ["CREATE TABLE slow AS SELECT 1 AS done FROM pg_sleep(1)"]] };
  const opening = openDatabase(url, [slow]);
  const sleeping = "SELECT 1 FROM pg_stat_activity WHERE wait_event = 'PgSleep' AND datname = current_database()";
  while ((await query(url, sleeping)).rowCount === 0);
  vi.advanceTimersByTime(30_000);
  expect(await closedLater(await opening).all("SELECT done FROM slow")).toEqual([{ done: 1 }]);
});
