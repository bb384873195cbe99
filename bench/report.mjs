// Interleaves rounds, and prints what they come to as Markdown.

export const ROUNDS = Number(process.env.ROUNDS ?? 9);
export const SECONDS = Number(process.env.SECONDS_EACH ?? 3);
/** The seconds of load that a Node server gets first. V8 needs that many where its compiler shares the server's core. */
export const WARM_UP = Number(process.env.WARM_UP ?? 8);

const SLICES = 5;

/** The entries whose names match ONLY, and the baseline in any case. */
export const chosen = (named, baseline) =>
  Object.entries(named).filter(([name]) => name === baseline || new RegExp(process.env.ONLY ?? "").test(name));

export const percentile = (values, share) =>
  Float64Array.from(values).sort()[Math.min(Math.floor(values.length * share), values.length - 1)];
export const median = (values) => (percentile(values, 0.5) + percentile(values, 0.5 - 0.5 / values.length)) / 2;
export const whole = (value) => Math.round(value).toLocaleString("en");
export const percent = (share) => `${Math.round(share * 100)}%`;

/** Measures each contender once a round, starting each round with the next. Returns each one's results. */
export async function interleave(contenders, measure, rounds = ROUNDS) {
  const names = Object.keys(contenders);
  const results = Object.fromEntries(names.map((name) => [name, []]));
  for (let round = 0; round < rounds; round++) {
    for (const index of names.keys()) {
      const name = names[(index + round) % names.length];
      results[name].push(await measure(contenders[name], name));
    }
  }
  return results;
}

/** Turns each contender's rounds of several figures into each figure's rounds by contender. */
export function columns(results) {
  const figures = {};
  for (const [name, rounds] of Object.entries(results)) {
    for (const key of Object.keys(rounds[0]))
      figures[key] = { ...figures[key], [name]: rounds.map((each) => each[key]) };
  }
  return figures;
}

/**
 * As `interleave`, with each round cut into slices that take turns too, since a shared machine changes speed within
 * seconds. `measure` is given the seconds of a slice, and each of its figures is added up over a round.
 */
export async function interleaveSlices(contenders, measure) {
  const slices = await interleave(contenders, (each) => measure(each, SECONDS / SLICES), ROUNDS * SLICES);
  const sum = (parts) =>
    Object.fromEntries(Object.keys(parts[0]).map((key) => [key, parts.reduce((total, each) => total + each[key], 0)]));
  const rounds = (all) => Array.from({ length: ROUNDS }, (_, at) => sum(all.slice(at * SLICES, (at + 1) * SLICES)));
  return Object.fromEntries(Object.entries(slices).map(([name, all]) => [name, rounds(all)]));
}

/** The median of the rounds' own ratios, with their quartiles. */
export function ratio(values, baseline) {
  const ratios = values.map((value, round) => value / baseline[round]);
  const [middle, low, high] = [median(ratios), percentile(ratios, 0.25), percentile(ratios, 0.75)];
  return values === baseline ? "1" : `${middle.toFixed(2)} (${low.toFixed(2)}–${high.toFixed(2)})`;
}

export function table(title, head, rows) {
  const lines = [head, head.map((_, index) => (index === 0 ? "---" : "---:")), ...rows].map(
    (cells) => `| ${cells.join(" | ")} |`,
  );
  console.log(`\n**${title}**\n\n${lines.join("\n")}`);
}

/** Rates, as ratios to the first. */
export function rateTable(title, unit, rates) {
  const [[baselineName, baseline]] = Object.entries(rates);
  table(
    title,
    ["", unit, `× ${baselineName}`],
    Object.entries(rates).map(([name, each]) => [name, whole(median(each)), ratio(each, baseline)]),
  );
}
