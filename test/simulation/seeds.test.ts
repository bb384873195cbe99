import { expect, test } from "vitest";
import { simulate } from "./simulate.js";

// SEED is the first, and seeds follow it for FOR_SECONDS. FOR_SECONDS=0 runs that one alone.
const FIRST = Number(process.env.SEED ?? 1);
const SECONDS = Number(process.env.FOR_SECONDS ?? 600);

test("a seed replays exactly, and another seed differs", async () => {
  const [first, again, other] = [await simulate(FIRST), await simulate(FIRST), await simulate(FIRST + 1)];
  expect(again).toEqual(first);
  expect(other.digest).not.toBe(first.digest);
});

test("every check holds in every world", { timeout: (SECONDS + 300) * 1000 }, async () => {
  const until = performance.now() + SECONDS * 1000;
  const failed = [];
  const total = { seeds: 0, calls: 0, virtualMs: 0 };
  do {
    const seed = FIRST + total.seeds++;
    const { problems, story, calls, virtualMs } = await simulate(seed);
    total.calls += calls;
    total.virtualMs += virtualMs;
    if (problems.length === 0) continue;
    failed.push(seed);
    const kinds = new Map(problems.toReversed().map((problem) => [problem.split(":")[0], problem]));
    const shown = SECONDS === 0 ? problems.slice(0, 20) : [...kinds.values()];
    console.error([`SEED=${seed} has ${problems.length} problems`, ...shown, ...story].join("\n  "));
  } while (performance.now() < until);
  console.log(`${total.seeds} seeds, ${total.calls} calls, ${Math.round(total.virtualMs / 3_600_000)} virtual hours`);
  expect(failed).toEqual([]);
});
