import { hostname } from "node:os";
import type { Logger } from "../core/logger.js";
import { isOwnWorker, type Running, runWorkers } from "../server/workers/run-workers.js";
import { greeting } from "./greeting.js";
import { createLogger } from "./logging.js";
import { openService } from "./open.js";
import type { Plan, Summary } from "./plan.js";
import { checkSecurity } from "./security.js";
import { startTraceExport } from "./trace-export.js";

/** What a process that serves has to say once it is ready. */
interface Report {
  readonly summary: Summary;
  readonly greeting: string;
}

const SIGNALS = ["SIGTERM", "SIGINT"];

/** Gives this process to a service, until a signal has drained it. */
export async function serve(plan: Plan): Promise<void> {
  const { settings } = plan;
  if (settings.onePort && settings.engine === "grpc-js")
    throw new Error("--one-port needs --engine socket; on grpc-js, HTTP callers use --http-listen");
  const serverId = settings.serverId ?? `${hostname()}-${process.pid}`;
  const logger = createLogger(settings.logLevel, serverId);
  if (!isOwnWorker()) checkSecurity(plan, logger);
  const started = isOwnWorker() ? undefined : watchStart(settings.drainTimeout, logger);
  await runWorkers(settings.workers, () => start(plan, serverId, logger), {
    logger,
    onReady(report) {
      started?.();
      logger.info(report.summary, "serving");
      console.log(report.greeting);
    },
  });
  logger.info({}, "stopped");
  // An exporter that is still retrying would keep the process alive.
  setTimeout(() => process.exit(), 100).unref();
}

async function start(plan: Plan, serverId: string, logger: Logger): Promise<Running<Report>> {
  const flushTraces = await startTraceExport(plan.name, serverId, logger);
  const { server, summary, close } = await openService(plan, serverId, logger);
  process.on("unhandledRejection", (err) => logger.error({ err }, "unhandled rejection"));
  return {
    summary: { summary, greeting: greeting(plan, summary, server) },
    async close() {
      logger.info({}, "draining");
      const overdue = exitAfter(plan.settings.drainTimeout + 500, logger, plan.overdue);
      try {
        await close();
      } finally {
        clearTimeout(overdue);
        await flushTraces();
      }
    },
  };
}

/** A drain begins only once the start is over, so one that hangs would outlast any signal. Call the result when it is. */
function watchStart(patienceMs: number, logger: Logger): () => void {
  let timer: NodeJS.Timeout | undefined;
  const onSignal = (): void => {
    timer ??= exitAfter(patienceMs, logger, "it was told to stop, and its start did not end within --drain-timeout");
    timer.unref();
  };
  for (const signal of SIGNALS) process.on(signal, onSignal);
  return () => {
    clearTimeout(timer);
    for (const signal of SIGNALS) process.off(signal, onSignal);
  };
}

function exitAfter(ms: number, logger: Logger, problem: string): NodeJS.Timeout {
  return setTimeout(() => {
    logger.error({}, problem);
    process.exit(1);
  }, ms);
}
