import { blaming } from "../../cli/values.js";
import { createServer, type HttpOptions, type Logger, type ServerOptions, serveHttp } from "../../index.js";
import { stateOf } from "../../server/server.js";
import { ACCESS_RULES } from "../access.js";
import { customerSchema } from "../customer/schema.js";
import { addCustomerService } from "../customer/service.js";
import { addEchoService } from "../echo/service.js";
import { heartbeatSchema } from "../heartbeat/schema.js";
import { addHeartbeatService } from "../heartbeat/service.js";
import { createHeartbeatEngine } from "../heartbeat-port/engine.js";
import { queueSchema } from "../queue/schema.js";
import { addQueueService } from "../queue/service.js";
import type { QueueSettings } from "../queue/settings.js";
import type { RunningService, ServiceContext } from "../service.js";
import type { Schema } from "../storage/migrations.js";
import { openDatabase } from "../storage/open.js";
import { Tokens } from "../storage/tokens.js";
import { connectPeers } from "./peers.js";
import { securityOptions } from "./security.js";
import type { ServeSettings } from "./serve-settings.js";

export const SCHEMAS: readonly Schema[] = [customerSchema, heartbeatSchema, queueSchema];

export interface Addresses {
  /** Where it serves gRPC. */
  readonly addresses: readonly string[];
  readonly heartbeatAddress: string | undefined;
  readonly httpAddress: string | undefined;
}

export interface RunningNode extends Addresses {
  /** Drains the server, then flushes the services, then closes the database. */
  close(): Promise<void>;
}

/** Wires the database, the server and every service together, and listens. A failed start leaves nothing open. */
export async function startNode(settings: ServeSettings, serverId: string, logger: Logger): Promise<RunningNode> {
  const server = createServer(serverOptions(settings, logger));
  const peers = connectPeers(settings, serverId);
  const stopping = new AbortController();
  const database = await blaming("--database", openDatabase(settings.database, SCHEMAS, logger));
  const services: RunningService[] = [];

  async function close(): Promise<void> {
    // Not before the notice is over, or a consumer would come straight back with its next long poll.
    const notice = setTimeout(() => stopping.abort(), settings.drainNotice);
    await server.close();
    clearTimeout(notice);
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
        stopping: stopping.signal,
      }),
    );
    const addresses: string[] = [];
    const sites = { allowedOrigins: settings.corsOrigin, allowedHosts: settings.httpHost };
    for (const address of settings.listen)
      addresses.push(await blaming("--listen", server.listen(address, { http: settings.onePort && sites })));
    const http: HttpOptions = {
      ...sites,
      panels: async () => (await Promise.all(services.map((service) => service.panels?.() ?? []))).flat(),
    };
    const httpAddress =
      settings.httpListen && (await blaming("--http-listen", serveHttp(server, settings.httpListen, http)));
    const state = stateOf(server, "serve");
    const heartbeatAddress =
      settings.heartbeatListen &&
      (await blaming(
        "--heartbeat-listen",
        state.attach(settings.heartbeatListen, createHeartbeatEngine(state.dispatch, state), "calls"),
      ));
    return { addresses, heartbeatAddress, httpAddress, close };
  } catch (error) {
    await close();
    throw error;
  }
}

function serverOptions(settings: ServeSettings, logger: Logger): ServerOptions {
  return {
    ...securityOptions(settings, ACCESS_RULES, logger),
    engine: settings.engine,
    logger,
    exposeErrors: settings.exposeErrors,
    // The last tenth, up to a second, is kept for the flush.
    drainTimeoutMs: Math.ceil(settings.drainTimeout - Math.min(settings.drainTimeout / 10, 1000)),
    drainNoticeMs: settings.drainNotice,
    limits: {
      maxConnections: settings.maxConnections,
      handshakeTimeoutMs: settings.handshakeTimeout,
      idleTimeoutMs: settings.idleTimeout,
      maxConnectionAgeMs: settings.maxConnectionAge ?? Infinity,
      keepaliveMs: settings.keepalive ?? Infinity,
      keepaliveTimeoutMs: settings.keepaliveTimeout,
      maxStreamsPerConnection: settings.maxStreams,
      maxMessageBytes: settings.maxMessageSize,
      maxDecodedBytes: settings.maxDecodedSize,
      maxMetadataBytes: settings.maxMetadataSize,
      maxBufferedBytes: settings.maxBufferedSize,
      maxCalls: settings.maxCalls,
      maxQueuedCalls: settings.maxQueuedCalls,
      maxBusyMs: settings.maxBusy ?? Infinity,
      maxWatches: settings.maxWatches,
      callsPerSecond: settings.rateLimit,
    },
  };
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
