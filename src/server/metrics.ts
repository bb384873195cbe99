import type { Logger } from "../core/logger.js";
import { Status } from "../core/status.js";
import { within } from "../core/waiting.js";
import { type Counter, type CounterOptions, type Histogram, type HistogramOptions, Instrument } from "./instruments.js";

export interface GaugeOptions {
  readonly name: string;
  readonly help: string;
  /** The label for a gauge that is read as one number for each key. Its values must come from a fixed set. */
  readonly label?: string;
  /** It reads something that all workers share, such as a database, so their values are not added up. */
  readonly shared?: boolean;
}

type Reading = number | Readonly<Record<string, number>>;

/** A server's Prometheus metrics. */
export interface Metrics {
  /** Adds a number that is read at each scrape. It is left out while reading it fails or takes over a second. */
  gauge(options: GaugeOptions, read: () => Reading | Promise<Reading>): void;
  /** Adds a total that only rises. A scrape has the sum over all workers. */
  counter<const Label extends string = never>(options: CounterOptions<Label>): Counter<Label>;
  /** Adds a count of values by their size. A scrape has the sum over all workers. */
  histogram<const Label extends string = never>(options: HistogramOptions<Label>): Histogram<Label>;
  /** In Prometheus's text format, together with whatever is in prom-client's default registry. */
  text(): Promise<string>;
}

/** One metric with all its series, as prom-client has it in JSON. */
export interface Family {
  readonly name: string;
  readonly help: string;
  readonly type: "counter" | "gauge" | "histogram";
  readonly aggregator: "sum" | "first";
  /** Its labels may be callers' text, so whoever keeps it holds it to `MAX_LABEL_SETS`. */
  readonly capped?: boolean;
  readonly values: { metricName?: string; labels: Record<string, string | number>; value: number }[];
}

const REFUSALS = ["connections", "handshake", "metadata", "overload", "rate", "watches"] as const;
export type Refusal = (typeof REFUSALS)[number];

export const BUCKETS_MS: readonly number[] = [
  0.1,
  0.25,
  0.5,
  1,
  2.5,
  5,
  10,
  25,
  50,
  100,
  250,
  500,
  1000,
  2500,
  5000,
  10_000,
  60_000,
  Infinity,
];
const READ_TIMEOUT_MS = 1000;

/** One method's counts, in plain arrays: prom-client's own objects would hash their labels on every call. */
export class MethodStats {
  readonly codes: Float64Array = new Float64Array(Status.UNAUTHENTICATED + 1);
  readonly buckets: Float64Array = new Float64Array(BUCKETS_MS.length);
  totalMs = 0;

  record(code: Status, ms: number): void {
    let bucket = 0;
    while (ms > (BUCKETS_MS[bucket] as number)) bucket++;
    (this.codes[code] as number)++;
    (this.buckets[bucket] as number)++;
    this.totalMs += ms;
  }
}

/** Its own labels come only from the methods that the server has, so no caller can add a series to those. */
export class MetricsBoard implements Metrics {
  readonly refusals = Object.fromEntries(REFUSALS.map((reason) => [reason, 0])) as Record<Refusal, number>;
  /** Replaced in a worker, whose scrapes cover its siblings too. */
  gather: () => Promise<Family[][]> = async () => [await this.snapshot()];
  readonly #methods = new Map<string, MethodStats>();
  readonly #gauges = new Map<string, [GaugeOptions, () => Reading | Promise<Reading>]>();
  readonly #instruments: Instrument[] = [];
  readonly #logger: Logger;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  method(path: string): MethodStats {
    const stats = this.#methods.get(path.slice(1)) ?? new MethodStats();
    this.#methods.set(path.slice(1), stats);
    return stats;
  }

  gauge(options: GaugeOptions, read: () => Reading | Promise<Reading>): void {
    for (const name of [options.name, options.label ?? "none"]) {
      if (!/^[a-zA-Z_]\w*$/.test(name)) throw new TypeError(`a gauge's name and label take letters, digits and _ only`);
    }
    if (this.#gauges.has(options.name)) throw new TypeError(`there is already a gauge ${options.name}`);
    if (this.#instruments.some(({ names }) => names.includes(options.name)))
      throw new TypeError(`there is already a metric ${options.name}`);
    this.#gauges.set(options.name, [options, read]);
  }

  counter<Label extends string>(options: CounterOptions<Label>): Counter<Label> {
    const counter = this.#add(new Instrument("counter", options, this.#logger));
    return { add: (...[amount = 1, labels]) => counter.record(amount, labels) };
  }

  histogram<Label extends string>(options: HistogramOptions<Label>): Histogram<Label> {
    const histogram = this.#add(new Instrument("histogram", options, this.#logger));
    return { record: (value, ...[labels]) => histogram.record(value, labels) };
  }

  async text(): Promise<string> {
    const { AggregatorRegistry } = await import("prom-client");
    return AggregatorRegistry.aggregate(await this.gather()).metrics();
  }

  /** This process's own. */
  async snapshot(): Promise<Family[]> {
    const { register } = await import("prom-client");
    const users = (await register.getMetricsAsJSON().catch(() => [])) as unknown as Family[];
    const gauges = await Promise.all([...this.#gauges.values()].map((gauge) => readGauge(...gauge)));
    const { user, system } = process.cpuUsage();
    const own = [
      ...this.#callFamilies(),
      family(
        "wirebeat_refusals_total",
        "Connections and calls refused, by the limit they passed.",
        "counter",
        labelled("reason", this.refusals),
      ),
      ...gauges,
      ...this.#instruments.map((instrument) => instrument.read()),
      family("process_cpu_seconds_total", "CPU time used.", "counter", [{ labels: {}, value: (user + system) / 1e6 }]),
      family("process_resident_memory_bytes", "Memory in use.", "gauge", [
        { labels: {}, value: process.memoryUsage.rss() },
      ]),
    ];
    return [...own.filter(({ name }) => !users.some((other) => other.name === name)), ...users];
  }

  #add(instrument: Instrument): Instrument {
    for (const name of instrument.names) {
      if (/^(wirebeat|process)_/.test(name))
        throw new TypeError(`${name} starts as the server's own metrics do; start it with your service's name`);
      if (this.#gauges.has(name) || this.#instruments.some(({ names }) => names.includes(name)))
        throw new TypeError(`there is already a metric ${name}`);
    }
    this.#instruments.push(instrument);
    return instrument;
  }

  #callFamilies(): Family[] {
    const calls = family("wirebeat_calls_total", "Finished calls, by method and status.", "counter", []);
    const times = family("wirebeat_call_duration_seconds", "From a call's arrival to its status.", "histogram", []);
    for (const [method, { codes, buckets, totalMs }] of this.#methods) {
      for (const [code, value] of codes.entries()) {
        if (value > 0 || code === Status.OK)
          calls.values.push({ labels: { method, code: Status[code] as string }, value });
      }
      if (totalMs === 0) continue;
      let count = 0;
      for (const [index, ms] of BUCKETS_MS.entries()) {
        count += buckets[index] as number;
        const le = ms === Infinity ? "+Inf" : ms / 1000;
        times.values.push({ metricName: `${times.name}_bucket`, labels: { method, le }, value: count });
      }
      times.values.push(
        { metricName: `${times.name}_sum`, labels: { method }, value: totalMs / 1000 },
        { metricName: `${times.name}_count`, labels: { method }, value: count },
      );
    }
    return [calls, times];
  }
}

function family(name: string, help: string, type: Family["type"], values: Family["values"]): Family {
  return { name, help, type, aggregator: "sum", values };
}

function labelled(label: string, values: Readonly<Record<string, number>>): Family["values"] {
  return Object.entries(values).map(([key, value]) => ({ labels: { [label]: key }, value }));
}

async function readGauge(
  { name, help, label = "key", shared }: GaugeOptions,
  read: () => Reading | Promise<Reading>,
): Promise<Family> {
  const values = await within(READ_TIMEOUT_MS, Promise.resolve().then(read))
    .then((reading) => seriesOf(label, reading))
    .catch(() => []);
  return { ...family(name, help, "gauge", values), aggregator: shared ? "first" : "sum" };
}

/** Only numbers may reach a scrape, or another worker. Databases give their counts as bigints or as text. */
function seriesOf(label: string, reading: Reading): Family["values"] {
  const series = typeof reading === "object" ? labelled(label, reading) : [{ labels: {}, value: reading }];
  return series
    .filter(
      ({ value }) =>
        ["number", "bigint"].includes(typeof value) ||
        (typeof value === "string" && !Number.isNaN(Number.parseFloat(value))),
    )
    .map(({ labels, value }) => ({ labels, value: Number(value) }));
}
