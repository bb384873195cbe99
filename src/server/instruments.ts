// A service's own counters and histograms.

import type { Logger } from "../core/logger.js";
import { aString, listOf, type Rule, rule, shape } from "../core/options.js";
import type { Family } from "./metrics.js";

export interface CounterOptions<Label extends string> {
  /** By Prometheus's custom, a counter's ends in `_total`, and a histogram's in its unit, such as `_seconds`. */
  readonly name: string;
  readonly help: string;
  /**
   * A process keeps 1,000 sets of their values, each cut to 128 characters. Any further set is counted with `(other)`
   * for every label.
   */
  readonly labels?: readonly Label[];
}

export interface HistogramOptions<Label extends string> extends CounterOptions<Label> {
  /** Up to 100 upper bounds, in rising order. Default: for seconds, from 0.005 to 10. */
  readonly buckets?: readonly number[];
}

type Labels<Label extends string> = Readonly<Record<Label, string | number | boolean>>;

export interface Counter<Label extends string> {
  /** The amount is 1 by default. One that is negative or not finite is left out, with a warning. */
  add(...given: [Label] extends [never] ? [amount?: number] : [amount: number, labels: Labels<Label>]): void;
}

export interface Histogram<Label extends string> {
  /** A value that is not finite is left out, with a warning. */
  record(value: number, ...labels: [Label] extends [never] ? [] : [labels: Labels<Label>]): void;
}

export const MAX_LABEL_SETS = 1000;
export const OTHER = "(other)";
const MAX_LABEL_LENGTH = 128;
const MAX_BUCKETS = 100;
const DEFAULT_BUCKETS = [0.005, 0.01, 0.025, 0.05, 0.1, 0.25, 0.5, 1, 2.5, 5, 10];

const isName = (name: unknown): boolean => typeof name === "string" && /^(?!__)[a-zA-Z_]\w*$/.test(name);
const aName = rule("a name of letters, digits and _", isName);
const aLabel = rule('a name of letters, digits and _, other than "le"', (name) => isName(name) && name !== "le");
const someBounds: Rule = rule(
  `1 to ${MAX_BUCKETS} finite numbers in rising order`,
  (bounds) =>
    Array.isArray(bounds) &&
    bounds.length > 0 &&
    bounds.length <= MAX_BUCKETS &&
    bounds.every((bound, at) => Number.isFinite(bound) && (at === 0 || bound > bounds[at - 1])),
);
const COUNTER_RULES = { name: aName, help: aString, labels: listOf(aLabel) };
const CHECKS = {
  counter: shape<CounterOptions<string>>(COUNTER_RULES),
  histogram: shape<HistogramOptions<string>>({ ...COUNTER_RULES, buckets: someBounds }),
};

interface Series {
  sum: number;
  /** For each bucket, the values that fell in it and in no lower one. */
  readonly counts: Float64Array;
}

/** A counter or a histogram. It never throws at a value, since a call should not fail for its metric's sake. */
export class Instrument {
  /** Those of its series in a scrape. */
  readonly names: readonly string[];
  readonly #type: "counter" | "histogram";
  readonly #name: string;
  readonly #help: string;
  readonly #labels: readonly string[];
  readonly #bounds: readonly number[];
  readonly #logger: Logger;
  /** By the JSON of the labels' values. */
  readonly #series = new Map<string, Series>();
  readonly #warned = new Set<string>();

  constructor(type: "counter" | "histogram", options: HistogramOptions<string>, logger: Logger) {
    CHECKS[type](options, `${type}: options`);
    const { name, help, labels = [], buckets = DEFAULT_BUCKETS } = options;
    aName(name, `${type}: options.name`);
    aString(help, `${type}: options.help`);
    this.names = type === "counter" ? [name] : [name, `${name}_bucket`, `${name}_sum`, `${name}_count`];
    this.#type = type;
    this.#name = name;
    this.#help = help;
    this.#labels = [...labels];
    this.#bounds = type === "counter" ? [] : [...buckets, Infinity];
    this.#logger = logger;
    // So that a scrape has it from the start, and `rate` sees its first step.
    if (labels.length === 0) this.#seriesOf([]);
  }

  record(value: number, labels?: Readonly<Record<string, unknown>>): void {
    if (!Number.isFinite(value) || (value < 0 && this.#type === "counter")) {
      this.#warnOnce(`takes only finite numbers${this.#type === "counter" ? " from 0 up" : ""}, and leaves out others`);
      return;
    }
    const series = this.#seriesOf(
      this.#labels.map((label) => String(labels?.[label] ?? "").slice(0, MAX_LABEL_LENGTH)),
    );
    series.sum += value;
    if (this.#type === "histogram") (series.counts[this.#bounds.findIndex((bound) => value <= bound)] as number)++;
  }

  read(): Family {
    const values = [...this.#series].flatMap(([key, series]) => {
      const texts = JSON.parse(key) as string[];
      const labels = Object.fromEntries(this.#labels.map((label, at) => [label, texts[at] as string]));
      return this.#type === "counter" ? [{ labels, value: series.sum }] : this.#bucketsOf(series, labels);
    });
    return { name: this.#name, help: this.#help, type: this.#type, aggregator: "sum", capped: true, values };
  }

  #bucketsOf({ sum, counts }: Series, labels: Record<string, string>): Family["values"] {
    let count = 0;
    const buckets = this.#bounds.map((bound, at) => {
      count += counts[at] as number;
      const le = bound === Infinity ? "+Inf" : bound;
      return { metricName: `${this.#name}_bucket`, labels: { ...labels, le }, value: count };
    });
    return [
      ...buckets,
      { metricName: `${this.#name}_sum`, labels, value: sum },
      { metricName: `${this.#name}_count`, labels, value: count },
    ];
  }

  #seriesOf(texts: readonly string[]): Series {
    // A scrape is in UTF-8, where all lone surrogates are one character.
    let key = JSON.stringify(texts.map((text) => text.toWellFormed()));
    if (this.#series.size >= MAX_LABEL_SETS && !this.#series.has(key)) {
      this.#warnOnce(`has ${MAX_LABEL_SETS} sets of labels, and counts further ones as ${OTHER}`);
      key = JSON.stringify(texts.map(() => OTHER));
    }
    let series = this.#series.get(key);
    if (!series) {
      series = { sum: 0, counts: new Float64Array(this.#bounds.length) };
      this.#series.set(key, series);
    }
    return series;
  }

  #warnOnce(problem: string): void {
    if (this.#warned.has(problem)) return;
    this.#warned.add(problem);
    this.#logger.warn({ metric: this.#name }, `${this.#name} ${problem}`);
  }
}
