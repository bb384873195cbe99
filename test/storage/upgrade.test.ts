import { readFileSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { connectSqlite } from "../../src/service/storage/sqlite-driver.js";
import { startTestNode } from "../support/node.js";
import { tempDir } from "../support/toolkit.js";

test("a database of version 1 opens whole", async () => {
  const database = join(tempDir(), "old.db");
  connectSqlite(database).exec(readFileSync("test/storage/version-1.sql", "utf8")).close();
  const { customers, devices, queues } = await startTestNode({ database });
  expect((await customers.listCustomers({ query: "zoe@" })).customers).toMatchObject([
    { id: 7, firstName: "Zoë", address: { city: "Köln" } },
  ]);
  expect(
    (await customers.createCustomer({ customer: { firstName: "New", email: "new@example.com" } })).customer.id,
  ).toBe(8);
  expect((await devices.getDevice({ deviceId: "pump" })).device.labels).toEqual({ site: "north" });
  expect((await queues.listDeadLetters({})).deadLetters).toMatchObject([{ message: { id: "dead" } }]);
  expect((await queues.receive({ queue: "jobs" })).messages).toMatchObject([
    { id: "waiting", body: Buffer.of(0, 255), sender: "first" },
  ]);
});
