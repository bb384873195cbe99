import { readFileSync, renameSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { ServingStatus } from "wirebeat/contracts";
import { expire, findExpired, listDevices, storeBeats } from "../../src/service/heartbeat/store.js";
import { addQueueService } from "../../src/service/queue/service.js";
import { openDatabase } from "../../src/service/storage/open.js";
import { connectSqlite } from "../../src/service/storage/sqlite-driver.js";
import { closedLater } from "../support/cleanup.js";
import { clientsOf, serviceContext, startTestNode } from "../support/node.js";
import { failure, newServer, tempDir } from "../support/toolkit.js";

const newFile = () => join(tempDir(), "a.db");
const customer = { firstName: "A", email: "a@example.com" };

test.each([
  ["is not a database", (path) => writeFileSync(path, "name,email\n".repeat(100)), /not a SQLite database/],
  ["is another program's", (path) => connectSqlite(path).exec("CREATE TABLE theirs (a)").close(), /another program's/],
  ["has a newer layout", (path) => connectSqlite(path).exec("PRAGMA user_version = 2").close(), /newer Wirebeat/],
])("a file that %s is refused and left as it was", async (_, make, text) => {
  const path = newFile();
  make(path);
  const before = readFileSync(path);
  await expect(openDatabase(path, [])).rejects.toThrow(text);
  expect(readFileSync(path)).toEqual(before);
});

test("commits wait for the disk", async () => {
  const { database } = await serviceContext(newFile());
  expect(await database.write((transaction) => transaction.get("PRAGMA synchronous"))).toEqual({ synchronous: 2 });
});

test("while another process holds the lock, customers are NOT_SERVING and echo is not", async () => {
  const { database, health, customers } = await startTestNode({ database: newFile() });
  const statusOf = async (service) => (await health.check({ service })).status;
  const other = closedLater(connectSqlite(database)).exec("BEGIN EXCLUSIVE");
  await expect.poll(() => statusOf("customer.v1.CustomerService")).toBe(ServingStatus.NOT_SERVING);
  expect(await statusOf("echo.v1.EchoService")).toBe(ServingStatus.SERVING);
  other.exec("ROLLBACK");
  expect((await customers.createCustomer({ customer }, { waitForReady: true })).success).toBe(true);
});

test("no write is acknowledged while the file is gone", async () => {
  const { database, address } = await startTestNode({ database: newFile() });
  const { customers } = clientsOf(address, { retry: false, healthService: false });
  renameSync(database, `${database}.moved`);
  expect((await failure(customers.createCustomer({ customer }))).code).toBe(Status.UNAVAILABLE);
  renameSync(`${database}.moved`, database);
  expect((await customers.createCustomer({ customer })).customer.id).toBe(1);
});

test("a full disk refuses the write and keeps what was stored", async () => {
  const { database } = await serviceContext(newFile());
  const put = (name, size) =>
    database.write((each) => each.run("INSERT INTO secrets VALUES (?, ?)", [name, Buffer.alloc(size)]));
  await database.write((transaction) => transaction.get("PRAGMA max_page_count = 100"));
  await put("small", 10);
  expect((await failure(put("large", 1e6))).code).toBe(Status.RESOURCE_EXHAUSTED);
  await put("small too", 10);
  expect(await database.all("SELECT name FROM secrets ORDER BY name")).toEqual(
    ["small", "small too", "tokens"].map((name) => ({ name })),
  );
});

test("finding expiries and arrivals reads ranges of an index, never every device", async () => {
  const { database } = await serviceContext(newFile());
  const plans = [];
  await database.write(async (transaction) => {
    const explained = (kind) => async (sql, parameters) => {
      plans.push(...(await transaction.all<any>(`EXPLAIN QUERY PLAN ${sql}`, parameters)).map(({ detail }) => detail));
      return transaction[kind](sql, parameters);
    };
    const spy = { all: explained("all"), get: explained("get"), run: explained("run") };
    await storeBeats(spy, [{ device_id: "a", first_seen: 5, last_seen: 5, online: 1, labels: null }]);
    expect(await expire(spy, await findExpired(spy, 10))).toBe(1);
    for (const online of [true, false]) await listDevices(spy, { after: "", limit: 5, online, cutoff: 10 });
  });
  const overDevices = plans.filter((detail) => /\bdevices\b/.test(detail));
  expect(overDevices.length).toBeGreaterThan(5);
  for (const detail of overDevices) expect(detail).toMatch(/^SEARCH .*\(online=\? AND (last_seen|device_id)[<>]\?\)$/);
});

test("on a full disk Send is refused, and what it accepted can still be received", async () => {
  const context = await serviceContext(newFile());
  const server = newServer();
  const settings = { maxDepth: 1e6, maxBytes: 1e9, maxAttempts: 9, expiryMs: 1e9, auditMs: 1e9, dedupMs: 1e9 };
  closedLater(
    await addQueueService(server, context, settings, {
      name: "n",
      peers: new Map(),
      stopping: new AbortController().signal,
    }),
  );
  const { queues } = clientsOf(await server.listen("127.0.0.1:0"));
  await context.database.write((transaction) => transaction.get("PRAGMA max_page_count = 200"));
  const send = () => queues.send({ queue: "q", messages: [{ body: Buffer.alloc(50_000) }] });
  const accepted = [];
  const refusal = await failure(
    (async () => {
      for (;;) accepted.push(...(await send()).ids);
    })(),
  );
  expect(refusal).toMatchObject({ code: Status.RESOURCE_EXHAUSTED, message: expect.stringContaining("disk is full") });
  expect((await queues.receive({ queue: "q", maxMessages: 1000, autoAck: true })).messages.map(({ id }) => id)).toEqual(
    accepted,
  );
  expect((await send()).ids).toHaveLength(1);
});
