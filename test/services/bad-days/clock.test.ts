import { expect, test } from "vitest";
import { toMillis } from "../../../src/core/time.js";
import { Pruner } from "../../../src/service/storage/pruner.js";
import { adjustableClock, HOUR } from "../../support/clock.js";
import { serviceContext, startTestNode, watching } from "../../support/node.js";

const online = async ({ devices }) =>
  (await devices.listDevices({ online: true })).devices.map((each) => each.deviceId);

test.each([false, true])("devices read truly soon after a fast clock is put right (restart: %s)", async (restart) => {
  const setClock = adjustableClock();
  let node = await startTestNode({ deviceTtl: "700ms" });
  const changes = await watching<any>((options) => node.devices.watchDevices({}, options));
  setClock(HOUR);
  await node.devices.beat({ deviceId: "back", labels: { at: "old" } });
  await expect.poll(() => changes.items.map(({ device }) => device.online)).toEqual([true, false]);
  for (const deviceId of ["dead", "steady"]) await node.devices.beat({ deviceId });
  expect(await online(node)).toEqual(["dead", "steady"]);
  if (restart) await node.node.close();
  setClock(0);
  if (restart) node = await startTestNode({ deviceTtl: "700ms", database: node.database });

  const watch = await watching<any>((options) => node.devices.watchDevices({}, options));
  const beatAndTell = async () => {
    for (const deviceId of ["back", "new", "steady"]) await node.devices.beat({ deviceId, labels: { at: "new" } });
    return watch.items.map(({ device }) => `${device.deviceId} ${device.online}`).sort();
  };
  await expect.poll(beatAndTell, { interval: 50 }).toEqual(["back true", "dead false", "new true"]);
  expect(await online(node)).toEqual(["back", "new", "steady"]);
  const { device } = await node.devices.getDevice({ deviceId: "back" });
  expect(device.labels).toEqual({ at: "new" });
  expect(Math.max(toMillis(device.lastSeen), toMillis(device.firstSeen))).toBeLessThanOrEqual(Date.now());
  const { database } = await serviceContext(node.database);
  expect(await database.all("SELECT value FROM counters WHERE name = 'devices.known'")).toEqual([{ value: 4 }]);
});

test("a slow clock lets devices come online, and spoils no earlier record", async () => {
  const setClock = adjustableClock();
  const node = await startTestNode({ deviceTtl: "500ms" });
  const watch = await watching<any>((options) => node.devices.watchDevices({}, options));
  for (const deviceId of ["back", "gone"]) await node.devices.beat({ deviceId });
  await expect.poll(() => watch.items.length).toBe(4);
  const gone = await node.devices.getDevice({ deviceId: "gone" });
  setClock(-HOUR);
  await expect.poll(() => node.devices.beat({ deviceId: "back" }).then(() => online(node))).toEqual(["back"]);
  setClock(0);
  await expect.poll(() => node.devices.beat({ deviceId: "back" }).then(() => online(node))).toEqual(["back"]);
  expect(await node.devices.getDevice({ deviceId: "gone" })).toEqual(gone);
});

test("a fast clock forgets no request id", async () => {
  const setClock = adjustableClock();
  const { customers } = await startTestNode();
  const create = () => customers.createCustomer({ customer: { firstName: "A", email: "a@x.org" }, requestId: "once" });
  const first = await create();
  setClock(48 * HOUR);
  expect(await create()).toEqual(first);
});

async function rememberedIds(maxAgeMs = 48 * HOUR) {
  const { database } = await serviceContext();
  const pruner = new Pruner(database, "queue_seen", { maxChanges: 100, maxAgeMs });
  const add = (name: string, hoursAgo = 0) =>
    database.write((each) =>
      each.run("INSERT INTO queue_seen (time, name) VALUES (?, ?)", [Date.now() - hoursAgo * HOUR, name]),
    );
  const afterPruning = async () => {
    while (await pruner.prune());
    return (await database.all<any>("SELECT name FROM queue_seen ORDER BY seq")).map(({ name }) => name);
  };
  return { add, afterPruning };
}

test("an id that was written under a slow clock takes no earlier id with it", async () => {
  const { add, afterPruning } = await rememberedIds();
  for (const [name, hoursAgo] of Object.entries({ old: 50, young: 1, slow: 72 })) await add(name, hoursAgo);
  expect(await afterPruning()).toEqual(["young", "slow"]);
});

test("an id from the far future does not keep later ones for ever", async () => {
  const { add, afterPruning } = await rememberedIds();
  for (const [name, hoursAgo] of Object.entries({ fast: -9000, old: 50, young: 1 })) await add(name, hoursAgo);
  expect(await afterPruning()).toEqual(["young"]);
});

test("a clock that jumps either way makes no id be forgotten early", async () => {
  const setClock = adjustableClock();
  const { add, afterPruning } = await rememberedIds();
  setClock(-72 * HOUR);
  await add("slow");
  await afterPruning();
  setClock(0);
  await add("right");
  setClock(72 * HOUR);
  expect(await afterPruning()).toEqual(["slow", "right"]);
});

test("a jump that lasts is believed, so that ids are forgotten again", async () => {
  const setClock = adjustableClock();
  const { add, afterPruning } = await rememberedIds(300);
  setClock(HOUR);
  await add("later");
  await expect.poll(afterPruning).toEqual([]);
});

test("a link that was last held under a fast clock is taken over", async () => {
  const depot = await startTestNode();
  const shop = await startTestNode({ peer: [`depot=${depot.address}`] });
  const { database } = await serviceContext(shop.database);
  await database.write((each) =>
    each.run("INSERT INTO queue_links VALUES ('depot', 'dead', ?, '')", [Date.now() + HOUR]),
  );
  await shop.queues.send({ queue: "q", peers: ["depot"], messages: [{ id: "a" }] });
  await expect.poll(async () => (await depot.queues.receive({ queue: "q" })).messages).toMatchObject([{ id: "a" }]);
});
