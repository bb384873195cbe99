import cluster from "node:cluster";
import { hostname } from "node:os";
import type { Command } from "commander";
import { addFlags, readSettings } from "../../cli/flag-table.js";
import { type Logger, runWorkers } from "../../index.js";
import type { Addresses } from "./node.js";
import { authenticates, checkSecurity } from "./security.js";
import { type ServeSettings, serveFlags } from "./serve-settings.js";
import { startTraceExport } from "./trace-export.js";

export function addServeCommand(program: Command): void {
  addFlags(program.command("serve"), serveFlags)
    .description("run the Wirebeat services")
    .addHelpText("after", "\nEach flag is also an environment variable, such as WIREBEAT_DEVICE_TTL. The flag wins.")
    .action((flags: Record<string, unknown>) => serve(readSettings(serveFlags, flags)));
}

async function serve(settings: ServeSettings): Promise<void> {
  if (settings.onePort && settings.engine === "grpc-js")
    throw new Error("--one-port needs --engine socket; on grpc-js, HTTP callers use --http-listen");
  const serverId = settings.serverId ?? `${hostname()}-${process.pid}`;
  const logger = await (await import("./logging.js")).createLogger(settings.logLevel, serverId);
  if (cluster.isPrimary) checkSecurity(settings, logger);
  await runWorkers(settings.workers, () => start(settings, serverId, logger), {
    logger,
    onReady(addresses) {
      logger.info(addresses, "serving");
      console.log(greeting(addresses, settings));
    },
  });
  logger.info({}, "stopped");
  // An exporter that is still retrying would keep the process alive.
  setTimeout(() => process.exit(), 100).unref();
}

async function start(
  settings: ServeSettings,
  serverId: string,
  logger: Logger,
): Promise<{ summary: Addresses; close(): Promise<void> }> {
  const flushTraces = await startTraceExport(serverId);
  // Loaded here, so that the other commands start without it.
  const { close, ...summary } = await (await import("./node.js")).startNode(settings, serverId, logger);
  process.on("unhandledRejection", (err) => logger.error({ err }, "unhandled rejection"));
  return {
    summary,
    async close() {
      logger.info({}, "draining");
      const overdue = setTimeout(() => {
        logger.error({}, "the database did not take the last writes within --drain-timeout");
        process.exit(1);
      }, settings.drainTimeout + 500);
      await close();
      clearTimeout(overdue);
      await flushTraces();
    },
  };
}

function greeting({ addresses, heartbeatAddress, httpAddress }: Addresses, settings: ServeSettings): string {
  const local = (address: string): string => address.replace(/^(0\.0\.0\.0|\[::\]):/, "localhost:");
  const target = local(addresses.find((address) => !address.startsWith("unix:")) ?? addresses[0] ?? "");
  const proof = settings.tlsClientCa ? " -cert CERT_FILE -key KEY_FILE" : ' -H "authorization: Bearer $TOKEN"';
  const security = (settings.tlsCert ? "-cacert CA_FILE" : "-plaintext") + (authenticates(settings) ? proof : "");
  const scheme = settings.tlsCert ? "https" : "http";
  return [
    "Wirebeat is serving",
    ...addresses.map((address) => `  gRPC       ${address}`),
    ...(settings.onePort
      ? addresses.map((address) => `  REST       ${address.startsWith("unix:") ? "" : `${scheme}://`}${address}`)
      : []),
    ...(heartbeatAddress ? [`  Heartbeat  ${scheme}://${heartbeatAddress}`] : []),
    ...(httpAddress ? [`  HTTP       ${scheme}://${httpAddress}`] : []),
    "Try it",
    `  grpcurl ${security} -d '{"message":"hi"}' ${target} echo.v1.EchoService/Echo`,
  ].join("\n");
}
