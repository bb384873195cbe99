import type { MethodInfo } from "../../core/definition.js";
import { Status } from "../../core/status.js";
import type { Route } from "../incoming-call.js";
import { BUCKETS_MS, MethodStats } from "../metrics.js";
import { onPrimaryMessage, tellPrimary } from "../workers/siblings.js";
import { History, type Sample, type Summary } from "./history.js";

/** Probes and reflection are left out of the page's figures. */
export function isShown({ service }: Pick<MethodInfo, "service">): boolean {
  return !service.startsWith("grpc.");
}

/** The time of a stream says nothing of how fast the server is. */
export function isTimed({ requestStream, responseStream }: MethodInfo): boolean {
  return !requestStream && !responseStream;
}

/**
 * Feeds the history from the counts that dispatch keeps anyway, so a call pays nothing for it. It is idle until a
 * status page starts it. A worker that ends takes with it only what it counted since the last sample.
 */
export class Recorder {
  readonly #routes: ReadonlyMap<string, Route>;
  /** Undefined in a worker, whose primary keeps it. */
  readonly #history: History | undefined;
  /** Each method's counts at the last sample. */
  readonly #sampled = new WeakMap<MethodStats, MethodStats>();
  /** The primary answers in the order asked. */
  readonly #readers: ((summary: Summary) => void)[] = [];
  #mayStart = true;

  constructor(routes: ReadonlyMap<string, Route>, inWorker: boolean) {
    this.#routes = routes;
    this.#history = inWorker ? undefined : new History(() => this.#history?.add(this.#sample()));
  }

  start(): void {
    if (!this.#mayStart) return;
    this.#mayStart = false;
    // Calls from before now belong to no interval.
    this.#sample();
    if (this.#history) {
      this.#history.start();
      return;
    }
    onPrimaryMessage((message) => {
      if (message.is === "sample") tellPrimary({ is: "sample", sample: this.#sample() });
      else if (message.is === "history") this.#readers.shift()?.(message.summary);
    });
    tellPrimary({ is: "record" });
  }

  stop(): void {
    this.#mayStart = false;
    this.#history?.stop();
  }

  async summarize(): Promise<Summary> {
    if (this.#history) return this.#history.summarize();
    tellPrimary({ is: "history" });
    return new Promise((resolve) => this.#readers.push(resolve));
  }

  #sample(): Sample {
    const sample: Sample = { calls: [], errors: [], buckets: BUCKETS_MS.map(() => 0) };
    for (const [path, { method, stats }] of this.#routes) {
      // An internal method, such as the page itself, is routed by another path than its own.
      if (path !== method.path || !isShown(method)) continue;
      const before = this.#sampled.get(stats) ?? new MethodStats();
      this.#sampled.set(stats, before);
      if (stats.codes.every((count, code) => count === before.codes[code])) continue;
      let calls = 0;
      for (const [code, total] of stats.codes.entries()) {
        const count = total - (before.codes[code] as number);
        calls += count;
        if (count > 0 && isError(code, method)) sample.errors.push([path.slice(1), code, count]);
      }
      sample.calls.push([path.slice(1), calls]);
      for (const [index, total] of isTimed(method) ? stats.buckets.entries() : []) {
        (sample.buckets[index] as number) += total - (before.buckets[index] as number);
      }
      before.codes.set(stats.codes);
      before.buckets.set(stats.buckets);
    }
    return sample;
  }
}

/** Cancelling is the ordinary way to leave a watch or any other stream of responses. */
function isError(code: Status, method: MethodInfo): boolean {
  return code !== Status.OK && !(code === Status.CANCELLED && method.responseStream);
}
