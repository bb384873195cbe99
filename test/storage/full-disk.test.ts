import { readdirSync, rmSync, statSync, watch, writeFileSync } from "node:fs";
import { dirname, join } from "node:path";
import { describe, expect, test, vi } from "vitest";
import { Status } from "wirebeat";
import { later } from "../support/cleanup.js";
import { adjustableClock, HOUR } from "../support/clock.js";
import { serviceContext, startTestNode } from "../support/node.js";
import { unusedAddress } from "../support/proxy.js";
import { failure, range, tempDir } from "../support/toolkit.js";

const VOLUME_BYTES = 24 * 2 ** 20;
const used = (dir: string) => readdirSync(dir).reduce((sum, name) => sum + statSync(join(dir, name)).size, 0);

// Each folder is reported as a small volume of its own. SQLite and its files are real.
vi.mock("node:fs", async (original) => ({
  ...(await original<object>()),
  statfsSync: (path: string) => ({ bsize: 1, blocks: VOLUME_BYTES, bavail: VOLUME_BYTES - used(dirname(path)) }),
}));

async function start(flags = {}) {
  const dir = tempDir();
  const node = await startTestNode({ database: join(dir, "a.db"), ...flags });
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
      for (; accepted < 300; accepted++) await send();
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

describe("a volume that messages have filled is not overrun", () => {
  async function filled(flags = {}, peers = []) {
    const node = await start(flags);
    // The log is trimmed after a large commit, so only its largest size shows what that needed.
    let most = 0;
    const watcher = watch(node.dir, () => (most = Math.max(most, used(node.dir))));
    later(() => watcher.close());
    const ids = [];
    const fill = async () => {
      for (;;)
        ids.push(...(await node.queues.send({ peers, queue: "q", messages: [{ body: Buffer.alloc(250_000) }] })).ids);
    };
    expect(await failure(fill())).toMatchObject(REFUSED);
    const receiveAll = async () => {
      const all = [];
      while (all.length < ids.length) all.push(...(await node.queues.receive({ queue: "q", maxMessages: 8 })).messages);
      return all;
    };
    return { ...node, ids, receiveAll, most: () => Math.max(most, used(node.dir)) };
  }
  const idsOf = (messages) => messages.map(({ id }) => id);

  test("by many Receives at once", async () => {
    const { queues, ids, most } = await filled();
    const answers = await Promise.all(range(24).map(() => queues.receive({ queue: "q", maxMessages: 8 })));
    expect(idsOf(answers.flatMap(({ messages }) => messages)).sort()).toEqual(ids.toSorted());
    expect(most()).toBeLessThan(VOLUME_BYTES);
  });

  test("by leases that end together, or by one large Nack, and the order holds", async () => {
    const setClock = adjustableClock();
    const { queues, ids, receiveAll, most } = await filled();
    await receiveAll();
    setClock(HOUR);
    const again = await receiveAll();
    const receipts = again.map(({ receipt }) => receipt);
    expect(await queues.nack({ queue: "q", receipts })).toEqual({ staleReceipts: [] });
    expect([idsOf(again), idsOf(await receiveAll())]).toEqual([ids, ids]);
    expect(most()).toBeLessThan(VOLUME_BYTES);
  });

  test("by messages that expire together", async () => {
    const setClock = adjustableClock();
    const { queues, ids, most } = await filled({ peer: [`far=${await unusedAddress()}`], queueExpiry: "10m" }, ["far"]);
    setClock(HOUR);
    await expect.poll(async () => Number((await queues.getStats({})).deadLetters)).toBe(ids.length);
    expect(most()).toBeLessThan(VOLUME_BYTES);
  });
});

test("an import is weighed whole, however few its rows", async () => {
  const { customers } = await start();
  const long = "語".repeat(250);
  const address = { number: long, streetName: long, suburb: long, city: long, country: long };
  const rows = range(1000).map((n) => ({
    customer: { firstName: long, lastName: long, email: `${n}@x.org`, address },
  }));
  expect(await failure(customers.importCustomers(rows))).toMatchObject(REFUSED);
});

test("in the reserve, all intake is refused, and what is stored can be kept up and removed", async () => {
  const { customers, devices, queues, dir, get } = await start();
  const customer = { firstName: "A", email: "a@x.org" };
  const create = () => customers.createCustomer({ customer, requestId: "first" });
  const send = () => queues.send({ queue: "q", messages: [{ id: "first" }] });
  const before = [await create(), await send()] as const;
  const { id } = before[0].customer;
  await devices.beat({ deviceId: "known", labels: { site: "a" } });
  const metrics = async () => (await get("/metrics")).text();
  expect(await metrics()).toContain("wirebeat_disk_low 0");
  writeFileSync(join(dir, "other"), Buffer.alloc(20 * 2 ** 20));
  await expect.poll(metrics).toContain("wirebeat_disk_low 1");

  for (const call of [
    () => queues.send({ queue: "q", messages: [{}] }),
    () => queues.deliver({ origin: "shop", queue: "q", messages: [{ id: "a" }] }),
    () => customers.createCustomer({ customer: { ...customer, email: "b@x.org" } }),
    () => customers.updateCustomer({ customer: { ...customer, id }, updateMask: ["first_name"] }),
    () => customers.importCustomers([{ customer: { ...customer, email: "c@x.org" } }]),
    () => devices.beat({ deviceId: "new" }),
    () => devices.beat({ deviceId: "known", labels: { site: "a", note: "more" } }),
  ]) {
    expect(await failure(call())).toMatchObject(REFUSED);
  }
  expect([await create(), await send()]).toEqual(before);
  await devices.beat({ deviceId: "known" });
  await devices.beat({ deviceId: "known", labels: { site: "b" } });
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
