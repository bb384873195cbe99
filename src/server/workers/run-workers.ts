import cluster from "node:cluster";
import { availableParallelism } from "node:os";
import { pino } from "pino";
import { type Logger, safeLogger } from "../../core/logger.js";
import { aFunction, anObject, integerFrom, shape } from "../../core/options.js";
import { messageOf } from "../../core/rpc-error.js";
import { COUNT_VARIABLE } from "./messages.js";
import { onPrimaryMessage, Siblings, tellPrimary } from "./siblings.js";
import { ALIVE_MS, Supervisor } from "./supervisor.js";

/** What a worker runs: a server, or something that closes its server and whatever else it has open. */
export interface Running<Summary> {
  close(): Promise<void>;
  /** Anything that JSON can carry, such as the addresses. */
  readonly summary?: Summary;
}

export interface WorkerOptions<Summary> {
  /** Hears of workers that are replaced. Default: JSON lines on standard error. */
  logger?: Logger;
  /** Runs once, in the first process, when every worker has started. */
  onReady?: (summary: Summary) => void;
}

export const MAX_WORKERS = 256;

/** Whether `runWorkers` started this process. A process manager such as PM2 also runs programs as a cluster's workers. */
export function isOwnWorker(): boolean {
  return cluster.isWorker && Number(process.env[COUNT_VARIABLE]) > 0;
}

/**
 * Runs this program again in several processes, in each of which `start` makes one server. They share their
 * addresses, limits, health and metrics, and one that ends is replaced. SIGTERM or SIGINT drains them all, and only
 * then does this resolve. In a worker it never does. With a count of 1 there is no other process.
 */
export async function runWorkers<Summary = undefined>(
  count: number | "auto",
  start: () => Promise<Running<Summary>>,
  options: WorkerOptions<Summary> = {},
): Promise<void> {
  const total = count === "auto" ? Math.min(availableParallelism(), MAX_WORKERS) : count;
  integerFrom(1, MAX_WORKERS)(total, 'runWorkers: a count other than "auto"');
  shape<WorkerOptions<Summary>>({ logger: anObject, onReady: aFunction })(options, "runWorkers: options");
  const stopped = stopSignal();
  if (isOwnWorker()) return work(Number(process.env[COUNT_VARIABLE]), start, stopped);
  if (cluster.isWorker && total > 1)
    throw new Error("this process is a worker of another cluster, such as PM2's, and cannot have workers; ask for 1");

  const running =
    total === 1 ? await start() : await supervise<Summary>(total, safeLogger(options.logger ?? pino(process.stderr)));
  options.onReady?.(running.summary as Summary);
  await stopped;
  await running.close();
}

async function supervise<Summary>(count: number, logger: Logger): Promise<Running<Summary>> {
  const supervisor = new Supervisor(count, logger);
  return { summary: (await supervisor.start()) as Summary, close: () => supervisor.stop() };
}

async function work(count: number, start: () => Promise<Running<unknown>>, signalled: Promise<void>): Promise<never> {
  const told = new Promise<void>((resolve) => onPrimaryMessage(({ is }) => is === "stop" && resolve()));
  setInterval(() => tellPrimary({ is: "alive" }), ALIVE_MS);
  Siblings.offer(count);
  const running = await start().catch(async (error) => {
    await new Promise<void>((sent) => tellPrimary({ is: "failed", problem: messageOf(error) }, sent));
    process.exit(1);
  });
  tellPrimary({ is: "ready", summary: running.summary });
  await Promise.race([told, signalled]);
  try {
    await running.close();
  } catch (error) {
    console.error(`a worker did not stop cleanly: ${messageOf(error)}`);
    process.exit(1);
  }
  process.exit(0);
}

/** The first signal starts the drain. A later Ctrl-C ends the process at once. */
function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    let firstAt: number | undefined;
    for (const signal of ["SIGTERM", "SIGINT"]) {
      process.on(signal, () => {
        firstAt ??= performance.now();
        // Under npm, one Ctrl-C arrives twice: from the terminal, and passed on by npm.
        if (signal === "SIGINT" && performance.now() - firstAt > 500) process.exit(130);
        resolve();
      });
    }
  });
}
