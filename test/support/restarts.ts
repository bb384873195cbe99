import { expect } from "vitest";
import { later } from "./cleanup.js";
import { collect, range, tally } from "./toolkit.js";

/** Keeps calls running that are never retried, so that nothing can hide a failure. */
export function unsafeLoad(echo) {
  const failures: string[] = [];
  const answerers = new Set<string>();
  let running = true;
  const callers = range(4).map(async () => {
    for (let calls = 0; running && calls < 50_000; calls++) {
      await collect<{ message: string }>(echo.echoRepeat({})).then(
        ([{ message }]) => answerers.add(message),
        (error) => failures.push(error.message),
      );
      await new Promise((resolve) => setTimeout(resolve, 2));
    }
  });
  const stop = () => {
    running = false;
    return Promise.all(callers);
  };
  later(stop);
  return {
    answerers,
    reaches: (name: string) => expect.poll(() => answerers.has(name)).toBe(true),
    failures: () => stop().then(() => tally(failures)),
  };
}
