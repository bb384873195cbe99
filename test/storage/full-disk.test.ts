import { readdirSync, rmSync, statSync, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { expect, test, vi } from "vitest";
import { Status } from "wirebeat";
import { serviceContext, startTestNode } from "../support/node.js";
import { failure, range, tempDir } from "../support/toolkit.js";

const VOLUME_BYTES = 16 * 2 ** 20;
const used = (dir: string) => readdirSync(dir).reduce((sum, name) => sum + statSync(join(dir, name)).size, 0);

// Each folder is reported as a small volume of its own. SQLite and its files are real.
vi.mock("node:fs", async (original) => ({
  ...(await original<object>()),
  statfsSync: (path: string) => ({ bsize: 1, blocks: VOLUME_BYTES, bavail: VOLUME_BYTES - used(dirname(path)) }),
}));

async function start() {
  const dir = tempDir();
  const node = await startTestNode({ database: join(dir, "a.db") });
  const get = (path: string) => fetch(`http://${node.node.httpAddress}${path}`);
  return { ...node, dir, get };
}

const REFUSED = { code: Status.RESOURCE_EXHAUSTED, message: expect.stringContaining("disk is full") };

test("Sends stop short of filling the volume, and after it is emptied they go on", async () => {
  const { queues, dir, get } = await start();
  const send = () => queues.send({ queue: "q", messages: [{ body: Buffer.alloc(100_000) }] });
  for (const _ of range(2)) {
    let accepted = 0;
    const fill = async () => {
      for (; accepted < 200; accepted++) await send();
    };
    for (const refusal of await Promise.all(range(16).map(() => failure(fill()))))
      expect(refusal).toMatchObject(REFUSED);
    expect(accepted).toBeGreaterThan(50);
    expect((await get("/readyz")).status).toBe(200);
    while (accepted > 0) {
      const { messages } = await queues.receive({ queue: "q", maxMessages: 1000 });
      await queues.ack({ queue: "q", receipts: messages.map(({ receipt }) => receipt) });
      accepted -= messages.length;
      expect(used(dir)).toBeLessThan(VOLUME_BYTES);
    }
  }
});

test("in the reserve, all intake is refused, and what is stored can be kept up and removed", async () => {
  const { customers, devices, queues, dir, get } = await start();
  const customer = { firstName: "A", email: "a@x.org" };
  const { id } = (await customers.createCustomer({ customer })).customer;
  await devices.beat({ deviceId: "known" });
  const metrics = async () => (await get("/metrics")).text();
  expect(await metrics()).toContain("wirebeat_disk_low 0");
  writeFileSync(join(dir, "other"), Buffer.alloc(12 * 2 ** 20));
  await expect.poll(metrics).toContain("wirebeat_disk_low 1");

  for (const call of [
    () => queues.send({ queue: "q", messages: [{}] }),
    () => queues.deliver({ origin: "shop", queue: "q", messages: [{ id: "a" }] }),
    () => customers.createCustomer({ customer: { ...customer, email: "b@x.org" } }),
    () => customers.updateCustomer({ customer: { ...customer, id }, updateMask: ["first_name"] }),
    () => customers.importCustomers([{ customer: { ...customer, email: "c@x.org" } }]),
    () => devices.beat({ deviceId: "new" }),
  ]) {
    expect(await failure(call())).toMatchObject(REFUSED);
  }
  await devices.beat({ deviceId: "known" });
  await customers.deleteCustomer({ customerId: id });
  rmSync(join(dir, "other"));
  expect((await queues.send({ queue: "q", messages: [{}] })).ids).toHaveLength(1);
});

test("it is not ready while something else has taken the reserve too", async () => {
  const { dir, get } = await start();
  const readiness = async () => (await get("/readyz")).status;
  writeFileSync(join(dir, "other"), Buffer.alloc(VOLUME_BYTES - used(dir)));
  await expect.poll(readiness).toBe(503);
  rmSync(join(dir, "other"));
  await expect.poll(readiness).toBe(200);
});

test("a log that has swollen to fill the volume is trimmed, so that the server stays ready", async () => {
  const { database } = await serviceContext(join(tempDir(), "a.db"));
  await database.write(async (transaction) => {
    await transaction.run("INSERT INTO secrets VALUES ('large', ?)", [Buffer.alloc(VOLUME_BYTES * 0.6)]);
  });
  await expect(database.ping()).resolves.toBeUndefined();
});
