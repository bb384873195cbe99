import { fromMillis } from "../../core/time.js";
import { RpcError, type Server, Status } from "../../index.js";
import { type Device, HeartbeatServiceDefinition } from "../../shipped-contracts.js";
import { FieldChecks } from "../field-checks.js";
import { Page } from "../paging.js";
import { HEARTBEAT_ROUTES } from "../rest-routes.js";
import type { RunningService, ServiceContext } from "../service.js";
import { readCounter } from "../storage/counters.js";
import { DeviceRegistry, type DeviceSettings } from "./registry.js";
import { type DeviceRow, findRecentlyLost, KNOWN_DEVICES, ONLINE_DEVICES } from "./store.js";

const MAX_ID_CHARACTERS = 128;
const MAX_LABELS = 32;
const MAX_BATCH = 10_000;

export async function addHeartbeatService(
  server: Server,
  context: ServiceContext,
  settings: DeviceSettings,
): Promise<RunningService> {
  const registry = new DeviceRegistry(context, settings);
  const ttl = fromMillis(settings.ttlMs);
  await registry.load();
  for (const [name, help, counter] of [
    ["wirebeat_devices_online", "Devices that are online.", ONLINE_DEVICES],
    ["wirebeat_devices_known", "Devices that have ever sent a beat.", KNOWN_DEVICES],
  ] as const) {
    server.metrics.gauge({ name, help, shared: true }, async () => {
      await registry.flush();
      return readCounter(context.database, counter);
    });
  }

  server.add(
    HeartbeatServiceDefinition,
    {
      beat({ deviceId, labels }) {
        const checks = new FieldChecks();
        checks.name(deviceId, "device_id", MAX_ID_CHARACTERS);
        const labelsJson = checkLabels(labels, checks);
        checks.done();
        const now = Date.now();
        const response = { receivedAt: fromMillis(now), ttl };
        return registry.beat([deviceId], labelsJson, now)?.then(() => response) ?? response;
      },

      async *beatStream(batches, call) {
        call.endOnDrain();
        for await (const { deviceIds } of batches) {
          const checks = new FieldChecks();
          if (checks.require(deviceIds.length <= MAX_BATCH, "device_ids", `must hold at most ${MAX_BATCH} ids`)) {
            for (const [index, id] of deviceIds.entries()) checks.name(id, `device_ids[${index}]`, MAX_ID_CHARACTERS);
          }
          checks.done();
          await registry.beat(deviceIds, null, Date.now());
          yield { accepted: deviceIds.length };
        }
      },

      async getDevice({ deviceId }) {
        const checks = new FieldChecks();
        checks.name(deviceId, "device_id", MAX_ID_CHARACTERS);
        checks.done();
        const row = await registry.get(deviceId);
        if (!row) throw new RpcError(Status.NOT_FOUND, `device ${JSON.stringify(deviceId)} has never sent a beat`);
        return { device: toDevice(row) };
      },

      async listDevices(request) {
        const checks = new FieldChecks();
        const page = new Page(request, context.tokens, `devices:${request.online}`, checks);
        checks.done();
        const { rows, nextPageToken } = page.cut(
          await registry.list(page.after ?? "", page.limit, request.online),
          (row) => row.device_id,
          (row) => row.device_id.length + (row.labels?.length ?? 0) + 20,
        );
        return { devices: rows.map(toDevice), nextPageToken };
      },

      async *watchDevices({ deviceIdPrefix }, call) {
        const checks = new FieldChecks();
        checks.text(deviceIdPrefix, "device_id_prefix", MAX_ID_CHARACTERS);
        checks.done();
        call.endOnDrain();
        // Earlier beats belong before the watch, not in it.
        await registry.flush();
        const head = await registry.changes.head();
        call.sendHeader();
        for await (const rows of registry.changes.follow(head, call.signal)) {
          for (const row of rows) if (row.device_id.startsWith(deviceIdPrefix)) yield { device: toDevice(row) };
        }
      },
    },
    { health: () => context.database.ping(), methods: HEARTBEAT_ROUTES },
  );
  return {
    close: () => registry.close(),
    async panels() {
      const { database } = context;
      const [online, known] = [await readCounter(database, ONLINE_DEVICES), await readCounter(database, KNOWN_DEVICES)];
      const rows = (await findRecentlyLost(database)).map((row) => [
        row.device_id,
        `${Math.round((Date.now() - row.last_seen) / 1000)} s ago`,
        Object.entries(toDevice(row).labels)
          .map((label) => label.join("="))
          .join(", ")
          .slice(0, 300),
      ]);
      return [
        {
          title: "Devices",
          figures: { online, offline: known - online },
          columns: ["Recently lost", "Last seen", "Labels"],
          rows,
        },
      ];
    },
  };
}

/** Returns them as JSON, or null if there are none. */
function checkLabels(labels: Record<string, string>, checks: FieldChecks): string | null {
  const entries = Object.entries(labels);
  if (entries.length === 0) return null;
  if (entries.length > MAX_LABELS) {
    checks.require(false, "labels", `must hold at most ${MAX_LABELS} labels`);
    return null;
  }
  for (const [key, value] of entries) {
    const field = `labels[${JSON.stringify(key.slice(0, 32))}]`;
    if (checks.name(key, `${field}.key`, 64)) checks.text(value, field, 256);
  }
  return JSON.stringify(labels);
}

function toDevice(row: DeviceRow): Device {
  return {
    deviceId: row.device_id,
    firstSeen: fromMillis(Math.min(row.first_seen, row.last_seen)),
    lastSeen: fromMillis(row.last_seen),
    online: row.online === 1,
    labels: row.labels === null ? {} : JSON.parse(row.labels),
  };
}
