import { clock, type Timer } from "../../core/clock.js";
import { isServerFailure, Status } from "../../core/status.js";
import { BUCKETS_MS } from "../metrics.js";

/** The calls that one process has finished since its last sample. */
export interface Sample {
  /** By `package.Service/Method`, with those that failed. */
  readonly calls: [method: string, count: number][];
  readonly errors: [method: string, code: Status, count: number][];
  /** How many unary calls fell in each of `BUCKETS_MS`. */
  readonly buckets: number[];
}

/** Calls and errors a second, and the latency of unary calls if there were any. */
export interface Rates {
  readonly calls: number;
  readonly serverErrors: number;
  readonly callerErrors: number;
  readonly medianMs: number | undefined;
  readonly p99Ms: number | undefined;
}

/** One status of one method. */
interface MethodError {
  readonly method: string;
  readonly code: string;
  readonly cause: "server" | "caller";
  /** In all of the history. */
  readonly count: number;
  /** How many a second, and what part of the method's calls, in the recent seconds. */
  readonly rate: number;
  readonly share: number;
  readonly secondsAgo: number;
}

export interface Summary {
  readonly keptSeconds: number;
  readonly recentSeconds: number;
  readonly recent: Rates;
  /** Oldest first. */
  readonly points: (Rates & { readonly secondsAgo: number })[];
  /** Those that go on come first, and among them the server's own, and then the most frequent. */
  readonly errors: MethodError[];
}

const STEP_MS = 1000;
/** The limit of the history. Each second holds a few totals, and a count for each method and status that failed in it. */
const KEPT_SECONDS = 300;
/** What counts as now. One second alone would make the figures jump, and the headline flicker. */
const RECENT_SECONDS = 10;
/** How long workers get to send their samples before an interval is shown. */
const SETTLE_MS = 200;

/** About a second, or longer if the process was held up. */
class Interval {
  readonly endedAt: number;
  readonly ms: number;
  readonly totals = { calls: 0, serverErrors: 0, callerErrors: 0 };
  readonly buckets: number[] = BUCKETS_MS.map(() => 0);
  /** By method. Emptied once the interval is no longer recent. */
  readonly calls = new Map<string, number>();
  readonly errors = new Map<Status, Map<string, number>>();

  constructor(startedAt: number, endedAt: number) {
    this.endedAt = endedAt;
    this.ms = endedAt - startedAt;
  }

  add({ calls, errors, buckets }: Sample): void {
    for (const [method, count] of calls) {
      this.totals.calls += count;
      increase(this.calls, method, count);
    }
    for (const [method, code, count] of errors) {
      this.totals[isServerFailure(code) ? "serverErrors" : "callerErrors"] += count;
      this.errors.set(code, increase(this.errors.get(code) ?? new Map(), method, count));
    }
    for (const [index, count] of buckets.entries()) (this.buckets[index] as number) += count;
  }
}

/** A server's last minutes of calls. With workers the primary keeps it, so that it outlives each of them. */
export class History {
  readonly #collect: () => void;
  #intervals: Interval[] = [];
  #timer: Timer | undefined;

  /** `collect` runs as each interval ends, and has every process `add` its sample, at once or very soon. */
  constructor(collect: () => void) {
    this.#collect = collect;
  }

  start(): void {
    let startedAt = clock.now();
    this.#timer ??= clock
      .setInterval(() => {
        const now = clock.now();
        this.#intervals = [...this.#intervals, new Interval(startedAt, now)]
          .filter(({ endedAt }) => now - endedAt < KEPT_SECONDS * 1000)
          .slice(-KEPT_SECONDS);
        this.#intervals.at(-RECENT_SECONDS - 2)?.calls.clear();
        startedAt = now;
        this.#collect();
      }, STEP_MS)
      .unref();
  }

  stop(): void {
    clock.clear(this.#timer);
  }

  add(sample: Sample): void {
    this.#intervals.at(-1)?.add(sample);
  }

  summarize(): Summary {
    const now = clock.now();
    const settled = this.#intervals.filter(({ endedAt }) => now - endedAt >= SETTLE_MS);
    const latest = settled.at(-1)?.endedAt ?? now;
    // Half a step less, so that a timer's jitter cannot let one more in.
    const recent = settled.filter(({ endedAt }) => latest - endedAt < RECENT_SECONDS * 1000 - STEP_MS / 2);
    return {
      keptSeconds: KEPT_SECONDS,
      recentSeconds: RECENT_SECONDS,
      recent: ratesOf(recent),
      points: settled.map((interval) => ({
        secondsAgo: secondsBetween(interval.endedAt, now),
        ...ratesOf([interval]),
      })),
      errors: errorsOf(settled, recent, now),
    };
  }
}

function ratesOf(intervals: readonly Interval[]): Rates {
  const rate = (name: keyof Interval["totals"]): number =>
    perSecond(
      sum(intervals, ({ totals }) => totals[name]),
      intervals,
    );
  const counts = BUCKETS_MS.map((_, index) => sum(intervals, ({ buckets }) => buckets[index]));
  return {
    calls: rate("calls"),
    serverErrors: rate("serverErrors"),
    callerErrors: rate("callerErrors"),
    medianMs: quantile(0.5, counts),
    p99Ms: quantile(0.99, counts),
  };
}

function errorsOf(all: readonly Interval[], recent: readonly Interval[], now: number): MethodError[] {
  const codes = new Set(all.flatMap(({ errors }) => [...errors.keys()]));
  const found = [...codes].flatMap((code) => {
    const [counts, lastAt] = [new Map<string, number>(), new Map<string, number>()];
    for (const { errors, endedAt } of all) {
      for (const [method, count] of errors.get(code) ?? []) {
        increase(counts, method, count);
        lastAt.set(method, endedAt);
      }
    }
    return [...counts].map(([method, count]): MethodError => {
      const lately = sum(recent, ({ errors }) => errors.get(code)?.get(method));
      return {
        method,
        code: Status[code],
        cause: isServerFailure(code) ? "server" : "caller",
        count,
        rate: perSecond(lately, recent),
        share: lately && rounded(lately / sum(recent, ({ calls }) => calls.get(method))),
        secondsAgo: secondsBetween(lastAt.get(method) ?? now, now),
      };
    });
  });
  const urgency = ({ rate, cause }: MethodError): number => (rate > 0 ? 2 : 0) + (cause === "server" ? 1 : 0);
  return found.sort((a, b) => urgency(b) - urgency(a) || b.count - a.count);
}

/** Milliseconds, estimated within a bucket as Prometheus does. */
function quantile(share: number, counts: readonly number[]): number | undefined {
  let left = sum(counts, (count) => count) * share;
  for (const [index, count] of counts.entries()) {
    if (count > 0 && left <= count) {
      const [low, high] = [BUCKETS_MS[index - 1] ?? 0, BUCKETS_MS[index] as number];
      return rounded(high === Infinity ? low : low + ((high - low) * left) / count);
    }
    left -= count;
  }
  return undefined;
}

function perSecond(count: number, intervals: readonly Interval[]): number {
  return count && rounded((count * 1000) / sum(intervals, ({ ms }) => ms));
}

function secondsBetween(earlier: number, later: number): number {
  return Math.round((later - earlier) / 100) / 10;
}

function rounded(value: number): number {
  return Number(value.toPrecision(4));
}

function sum<Item>(items: readonly Item[], amountOf: (item: Item) => number | undefined): number {
  return items.reduce((total, item) => total + (amountOf(item) ?? 0), 0);
}

function increase(counts: Map<string, number>, key: string, count: number): Map<string, number> {
  return counts.set(key, (counts.get(key) ?? 0) + count);
}
