import { join } from "node:path";
import { expect, test } from "vitest";
import { newDatabase, startTestNode, watching } from "../support/node.js";
import { wirebeat } from "../support/processes.js";
import { collect, range, tempDir } from "../support/toolkit.js";

test("a SQLite database copied into PostgreSQL goes on where it left off", async () => {
  const [file, url] = [join(tempDir(), "old.db"), await newDatabase()];
  const old = await startTestNode({ database: file, deviceTtl: "1h" });
  const customer = (name) => ({ customer: { firstName: `Zoë ${name}`, email: `${name}@x.org` } });
  await old.customers.importCustomers(range(2500).map(customer));
  const resumeToken = (await watching((options) => old.customers.watchCustomers({}, options))).header.get(
    "resume-token",
  );
  const once = { ...customer("once"), requestId: "r" };
  const created = await old.customers.createCustomer(once);
  await old.devices.beat({ deviceId: "d", labels: { a: "b" } });
  const send = { queue: "q", messages: [{ id: "1", body: Buffer.of(0, 255) }, { id: "2" }] };
  await old.queues.send(send);
  const [{ receipt }] = (await old.queues.receive({ queue: "q" })).messages;
  const contents = async ({ customers, devices, queues }) => [
    await collect(customers.exportCustomers({})),
    await devices.listDevices({}),
    await queues.getStats({}),
    await queues.listAudit({}),
  ];
  const before = await contents(old);
  await old.node.close();

  await (await startTestNode({ database: url })).node.close();
  expect(await wirebeat(["database", "copy", file, url])).toMatchObject({
    code: 0,
    stdout: expect.stringContaining("customers: 2501\n"),
  });
  expect(await wirebeat(["database", "copy", file, url])).toMatchObject({
    code: 1,
    stderr: expect.stringContaining("already has rows"),
  });
  const fresh = await startTestNode({ database: url, deviceTtl: "1h" });
  expect(await contents(fresh)).toEqual(before);
  expect(await fresh.customers.createCustomer(once)).toEqual(created);
  await fresh.customers.createCustomer(customer("new"));
  expect(
    (await collect(fresh.customers.watchCustomers({ resumeToken }), 2)).map((change) => change.customer.id),
  ).toEqual([2501, 2502]);
  await fresh.queues.ack({ queue: "q", receipts: [receipt] });
  await fresh.queues.send({ queue: "q", messages: [...send.messages, { id: "3" }] });
  expect((await fresh.queues.receive({ queue: "q", maxMessages: 9 })).messages.map(({ id }) => id)).toEqual(["2", "3"]);
});
