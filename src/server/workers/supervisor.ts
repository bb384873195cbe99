import cluster, { type Worker } from "node:cluster";
import type { Logger } from "../../core/logger.js";
import { backoffMs, sleep } from "../../core/waiting.js";
import { Hub, tell } from "./hub.js";
import { COUNT_VARIABLE, KEY, type ToPrimary } from "./messages.js";

export const ALIVE_MS = 1000;
// A worker that misses this many signs of life in a row is stuck, and is killed.
const MAX_MISSED = 60;
// A worker that lasted this long was not failing at its start, and is replaced at once.
const STEADY_MS = 10_000;

interface Run {
  readonly ready: Promise<unknown>;
  /** Resolves to the exit code or the signal. */
  readonly exited: Promise<number | string>;
}

/** Keeps a number of workers running. */
export class Supervisor {
  readonly #count: number;
  readonly #logger: Logger;
  readonly #hub = new Hub();
  readonly #workers = new Map<Worker, Run>();
  readonly #stopping = new AbortController();

  constructor(count: number, logger: Logger) {
    this.#count = count;
    this.#logger = logger;
    // Left to itself, the kernel gives nearly every connection to one or two of the workers.
    cluster.schedulingPolicy = cluster.SCHED_RR;
  }

  /** Resolves to what the first worker reported, once all are ready. If one fails to start, all are stopped. */
  async start(): Promise<unknown> {
    try {
      // The first goes alone, so that a wrong setting is reported once, and a stale socket file is cleared once.
      const first = this.#fork();
      const summary = await first.ready;
      const runs = [first, ...Array.from({ length: this.#count - 1 }, () => this.#fork())];
      await Promise.all(runs.map(({ ready }) => ready));
      for (const run of runs) void this.#keep(run);
      return summary;
    } catch (error) {
      await this.stop().catch(() => {});
      throw error;
    }
  }

  /** Has every worker drain. Rejects if one did not end well. */
  async stop(): Promise<void> {
    this.#stopping.abort();
    const exits = [...this.#workers].map(async ([worker, { ready, exited }]) => {
      // One that is still starting may not be listening for this yet.
      await ready.catch(() => {});
      tell(worker, { is: "stop" });
      return exited;
    });
    const bad = (await Promise.all(exits)).find((exit) => exit !== 0);
    if (bad !== undefined) throw new Error(`a worker ended with ${bad} instead of draining`);
  }

  async #keep(first: Run): Promise<void> {
    const { signal } = this.#stopping;
    for (let run = first, failures = 0; ; run = this.#fork()) {
      const startedAt = performance.now();
      run.ready.catch((err) => this.#logger.error({ err }, "a worker could not start"));
      const exit = await run.exited;
      if (signal.aborted) return;
      this.#logger.error({ exit }, "a worker ended and will be replaced");
      failures = performance.now() - startedAt > STEADY_MS ? 1 : failures + 1;
      await sleep(backoffMs(failures, 50, 5000), signal).catch(() => {});
      if (signal.aborted) return;
    }
  }

  #fork(): Run {
    const worker = cluster.fork({ [COUNT_VARIABLE]: this.#count });
    let missed = 0;
    const watchdog = setInterval(() => ++missed > MAX_MISSED && worker.process.kill("SIGKILL"), ALIVE_MS);
    const exited = new Promise<number | string>((resolve) => {
      worker.on("error", (err) => this.#logger.debug({ err }, "lost touch with a worker"));
      worker.process.once("close", (code, signal) => {
        clearInterval(watchdog);
        this.#workers.delete(worker);
        this.#hub.remove(worker);
        resolve(signal ?? code ?? 1);
      });
    });
    const ready = new Promise((resolve, reject) => {
      worker.on("message", (wrapped: { [KEY]?: ToPrimary } | null) => {
        const message = wrapped?.[KEY];
        missed = 0;
        if (message?.is === "ready") resolve(message.summary);
        else if (message?.is === "failed") reject(new Error(message.problem));
        else if (message) this.#hub.handle(worker, message);
      });
      void exited.then((exit) => reject(new Error(`a worker ended with ${exit} before it was ready`)));
    });
    const run = { ready, exited };
    this.#workers.set(worker, run);
    return run;
  }
}
