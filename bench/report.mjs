// Interleaves rounds, and prints what they come to as Markdown.

export const ROUNDS = Number(process.env.ROUNDS ?? 5);
export const SECONDS = Number(process.env.SECONDS_EACH ?? 1.5);

export const percentile = (values, share) =>
  Float64Array.from(values).sort()[Math.min(Math.floor(values.length * share), values.length - 1)];
export const median = (values) => (percentile(values, 0.5) + percentile(values, 0.5 - 0.5 / values.length)) / 2;
export const whole = (value) => Math.round(value).toLocaleString("en");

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

/** The median of the rounds' own ratios, with the lowest and the highest. */
export function ratio(values, baseline) {
  const ratios = values.map((value, round) => value / baseline[round]);
  const [middle, low, high] = [median(ratios), Math.min(...ratios), Math.max(...ratios)];
  return {
    middle,
    low,
    high,
    toString: () => (values === baseline ? "1" : `${middle.toFixed(2)} (${low.toFixed(2)}–${high.toFixed(2)})`),
  };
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
