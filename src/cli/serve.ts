import { hostname } from "node:os";
import type { Command } from "commander";
import { addFlags, readSettings } from "./flag-table.js";
import type { RunningNode } from "./node.js";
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
  const stopped = stopSignal();
  // Loaded here, so that the other commands start without them.
  const [{ createLogger }, { startNode }] = await Promise.all([import("./logging.js"), import("./node.js")]);
  const serverId = settings.serverId ?? `${hostname()}-${process.pid}`;
  const logger = await createLogger(settings.logLevel, serverId);
  checkSecurity(settings, logger);
  const flushTraces = await startTraceExport(serverId);
  const node = await startNode(settings, serverId, logger);
  process.on("unhandledRejection", (err) => logger.error({ err }, "unhandled rejection"));
  logger.info({ addresses: node.addresses }, "serving");
  console.log(greeting(node, settings));

  logger.info({ signal: await stopped }, "draining");
  const overdue = setTimeout(() => {
    logger.error({}, "the database did not take the last writes within --drain-timeout");
    process.exit(1);
  }, settings.drainTimeout + 500);
  await node.close();
  clearTimeout(overdue);
  await flushTraces();
  logger.info({}, "stopped");
  // An exporter that is still retrying would keep the process alive.
  setTimeout(() => process.exit(), 100).unref();
}

/** The first signal starts the drain. A later Ctrl-C ends the process at once. */
function stopSignal(): Promise<string> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    for (const signal of ["SIGTERM", "SIGINT"]) {
      process.on(signal, () => {
        firstAt ??= Date.now();
        // Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
        if (signal === "SIGINT" && Date.now() - firstAt > 500) process.exit(130);
        resolve(signal);
      });
    }
  });
}

function greeting({ addresses, httpAddress }: RunningNode, settings: ServeSettings): string {
  const security = [
    settings.tlsCert ? "-cacert CA_FILE" : "-plaintext",
    settings.tlsClientCa
      ? "-cert CERT_FILE -key KEY_FILE"
      : authenticates(settings) && '-H "authorization: Bearer $TOKEN"',
  ].filter(Boolean);
  const target = (addresses.find((address) => !address.startsWith("unix:")) ?? addresses[0] ?? "").replace(
    /^(0\.0\.0\.0|\[::\]):/,
    "localhost:",
  );
  return [
    "Wirebeat is serving",
    ...addresses.map((address) => `  gRPC  ${address}`),
    ...(httpAddress ? [`  HTTP  ${settings.tlsCert ? "https" : "http"}://${httpAddress}`] : []),
    "Try it",
    `  grpcurl ${security.join(" ")} -d '{"message":"hi"}' ${target} echo.v1.EchoService/Echo`,
  ].join("\n");
}
