import { expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { HeartbeatServiceDefinition } from "wirebeat/contracts";
import { toMillis } from "../../src/core/time.js";
import { addHeartbeatService } from "../../src/service/heartbeat/service.js";
import { closedLater } from "../support/cleanup.js";
import { badFields, serviceContext, startTestNode, watching } from "../support/node.js";
import { channelTo, collect, failure, newServer, range } from "../support/toolkit.js";

const ids = (devices) => devices.map(({ deviceId }) => deviceId);

test("a beat shows at once, and labels last until they are replaced", async () => {
  const { devices } = await startTestNode({ deviceTtl: "90s" });
  const get = async () => (await devices.getDevice({ deviceId: "a" })).device;
  expect((await failure(get())).code).toBe(Status.NOT_FOUND);
  const first = await devices.beat({ deviceId: "a", labels: { site: "<b>", rack: "1" } });
  expect(first.ttl).toEqual({ seconds: 90n, nanos: 0 });
  await devices.listDevices({});
  const second = await devices.beat({ deviceId: "a" });
  expect(await get()).toEqual({
    deviceId: "a",
    firstSeen: first.receivedAt,
    lastSeen: second.receivedAt,
    online: true,
    labels: { site: "<b>", rack: "1" },
  });
  await devices.beat({ deviceId: "a", labels: { site: "b" } });
  expect((await get()).labels).toEqual({ site: "b" });
});

test("a watcher sees one event for each change, for its prefix only", async () => {
  const { devices } = await startTestNode({ deviceTtl: "500ms" });
  const watch = await watching((options) => devices.watchDevices({ deviceIdPrefix: "pump-" }, options));
  const events = () => watch.items.map(({ device }) => `${device.deviceId} ${device.online}`);
  await collect(devices.beatStream([{ deviceIds: ["pump-1", "fan-1", "pump-1"] }, { deviceIds: ["pump-1"] }]));
  await expect.poll(events).toEqual(["pump-1 true", "pump-1 false"]);
  expect((await devices.getDevice({ deviceId: "pump-1" })).device.online).toBe(false);
  await devices.beat({ deviceId: "pump-1" });
  await expect.poll(events).toEqual(["pump-1 true", "pump-1 false", "pump-1 true", "pump-1 false"]);
});

test("lists by page and by state, and stays right while devices appear", async () => {
  const { devices } = await startTestNode({ deviceTtl: "1500ms" });
  await collect(devices.beatStream([{ deviceIds: ["b", "d", "f"] }]));
  await expect.poll(async () => (await devices.getDevice({ deviceId: "f" })).device.online).toBe(false);
  await devices.beat({ deviceId: "d" });
  expect(ids((await devices.listDevices({ online: true })).devices)).toEqual(["d"]);
  expect(ids((await devices.listDevices({ online: false })).devices)).toEqual(["b", "f"]);
  const first = await devices.listDevices({ pageSize: 2 });
  await collect(devices.beatStream([{ deviceIds: ["a", "e"] }]));
  const second = await devices.listDevices({ pageSize: 2, pageToken: first.nextPageToken });
  expect([ids(first.devices), ids(second.devices), second.nextPageToken]).toEqual([["b", "d"], ["e", "f"], ""]);
  expect(await badFields(devices.listDevices({ online: true, pageToken: first.nextPageToken }))).toEqual([
    "page_token",
  ]);
});

test("a page of the largest devices still fits a default client", async () => {
  const { devices } = await startTestNode();
  const labels = Object.fromEntries(range(32).map((index) => [`k${index}`, "€".repeat(256)]));
  await Promise.all(range(200).map((index) => devices.beat({ deviceId: `d${index}`, labels })));
  const first = await devices.listDevices({ pageSize: 1000 });
  const second = await devices.listDevices({ pageSize: 1000, pageToken: first.nextPageToken });
  expect(first.devices.length + second.devices.length).toBe(200);
});

test("bad beats name their fields and record nothing", async () => {
  const { devices } = await startTestNode();
  expect(await badFields(devices.beat({ labels: { k: "v".repeat(257) } }))).toEqual(["device_id", 'labels["k"]']);
  expect(await badFields(devices.beatStream([{ deviceIds: ["good", "a\nb", "x".repeat(129)] }]))).toEqual([
    "device_ids[1]",
    "device_ids[2]",
  ]);
  expect((await devices.listDevices({})).devices).toEqual([]);
});

test("at --max-devices, new devices are refused and known ones still beat", async () => {
  const { devices } = await startTestNode({ maxDevices: "2" });
  for (const deviceId of ["a", "b"]) await devices.beat({ deviceId });
  expect((await failure(devices.beat({ deviceId: "c" }))).code).toBe(Status.RESOURCE_EXHAUSTED);
  await devices.beat({ deviceId: "a" });
  expect(ids((await devices.listDevices({})).devices)).toEqual(["a", "b"]);
});

test("a shutdown stores the last beats", async () => {
  const before = await startTestNode();
  const { receivedAt } = await before.devices.beat({ deviceId: "a" });
  await before.node.close();
  const { device } = await (await startTestNode({ database: before.database })).devices.getDevice({ deviceId: "a" });
  expect([toMillis(device.lastSeen), device.online]).toEqual([toMillis(receivedAt), true]);
});

test("a watcher that falls too far behind is told so", async () => {
  const server = newServer();
  const context = await serviceContext();
  const retention = { maxChanges: 100, maxAgeMs: 1e9 };
  closedLater(await addHeartbeatService(server, context, { ttlMs: 1e6, maxDevices: 1e6, retention }));
  const devices = createClient(HeartbeatServiceDefinition, channelTo(await server.listen("127.0.0.1:0")));
  const names = range(30_000).map((index) => String(index).padStart(120, "0"));
  const seen = new Set();
  const onHeader = () =>
    void collect(
      devices.beatStream(range(3).map((part) => ({ deviceIds: names.slice(part * 1e4, (part + 1) * 1e4) }))),
    );
  const oldest = async () => (await context.database.get<any>("SELECT min(seq) AS seq FROM device_changes")).seq;
  const reading = (async () => {
    for await (const { device } of devices.watchDevices({}, { onHeader })) {
      if (seen.add(device.deviceId).size === 1) await expect.poll(oldest).toBeGreaterThan(29_000);
    }
  })();
  expect((await failure(reading)).code).toBe(Status.RESOURCE_EXHAUSTED);
  expect(seen.size).toBeLessThan(30_000);
});
