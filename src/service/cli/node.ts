import { blaming } from "../../flags/values.js";
import type { Server } from "../../index.js";
import type { StartContext, Started } from "../../run/setup.js";
import { customerSchema } from "../customer/schema.js";
import { addCustomerService } from "../customer/service.js";
import { addEchoService } from "../echo/service.js";
import { heartbeatSchema } from "../heartbeat/schema.js";
import { addHeartbeatService } from "../heartbeat/service.js";
import { queueSchema } from "../queue/schema.js";
import { addQueueService } from "../queue/service.js";
import type { QueueSettings } from "../queue/settings.js";
import type { RunningService, ServiceContext } from "../service.js";
import type { Schema } from "../storage/migrations.js";
import { openDatabase } from "../storage/open.js";
import { Tokens } from "../storage/tokens.js";
import { connectPeers } from "./peers.js";
import type { ServeSettings } from "./serve-settings.js";

export const SCHEMAS: readonly Schema[] = [customerSchema, heartbeatSchema, queueSchema];

/** Opens the database and adds every service to the server. A failed start leaves nothing open. */
export async function startNode(
  server: Server,
  settings: ServeSettings,
  { serverId, logger, stopping }: StartContext,
): Promise<Started> {
  const peers = connectPeers(settings, serverId);
  const database = await blaming("--database", openDatabase(settings.database, SCHEMAS, logger));
  const services: RunningService[] = [];

  /** Flushes the services, and then closes the database. */
  async function close(): Promise<void> {
    const results = await Promise.allSettled(services.map((service) => service.close()));
    await Promise.all([...peers.values()].flatMap(({ forward, direct }) => [forward.close(), direct.close()]));
    await database.close();
    for (const result of results) if (result.status === "rejected") throw result.reason;
  }

  try {
    const tokens = await blaming("--database", Tokens.load(database));
    const contextOf = ({ name }: Schema): ServiceContext => ({ database: database.part(name), logger, tokens });
    server.metrics.gauge(
      { name: "wirebeat_disk_low", help: "Whether the disk has no room to take in another MiB.", shared: true },
      () => Number(!database.diskSpace.has(2 ** 20)),
    );
    addEchoService(server, serverId);
    services.push(addCustomerService(server, contextOf(customerSchema)));
    services.push(
      await addHeartbeatService(server, contextOf(heartbeatSchema), {
        ttlMs: settings.deviceTtl,
        maxDevices: settings.maxDevices,
      }),
    );
    services.push(
      await addQueueService(server, contextOf(queueSchema), queueSettings(settings), {
        name: serverId,
        peers,
        stopping,
      }),
    );
    return {
      close,
      panels: async () => (await Promise.all(services.map((service) => service.panels?.() ?? []))).flat(),
    };
  } catch (error) {
    await close();
    throw error;
  }
}

function queueSettings(settings: ServeSettings): QueueSettings {
  return {
    maxDepth: settings.queueMaxDepth,
    maxBytes: settings.queueMaxSize,
    maxAttempts: settings.queueMaxAttempts,
    expiryMs: settings.queueExpiry,
    auditMs: settings.queueAuditRetention,
    dedupMs: settings.queueDedupWindow ?? Math.max(48 * 3_600_000, 2 * settings.queueExpiry),
  };
}
