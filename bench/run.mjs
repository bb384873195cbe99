// npm run bench [-- SUITE...]. It needs Linux and two cores, and nothing else should be running.
//
// ROUNDS, SECONDS_EACH and WARM_UP change the rounds. ONLY is a pattern for the contenders and the kinds of work to
// include. DATABASES is one or two empty PostgreSQL databases, with a comma between them, to use in place of SQLite.
// RELEASED_CLI names the main.js of an earlier release, for the release suite. The first lines of each file in suites/
// say what it measures. Memory is the resident set.
import { execFileSync } from "node:child_process";
import { availableParallelism, cpus } from "node:os";

const SPEED = ["orders", "json", "servers", "client", "link", "heartbeat", "idle"];
const ALL = [
  ...SPEED,
  "codec",
  "generate",
  "customers",
  "devices",
  "queue",
  "writes",
  "release",
  "overload",
  "balancing",
  "files",
];

const asked = process.argv.slice(2).flatMap((name) => (name === "all" ? ALL : name));
if (asked.some((name) => !ALL.includes(name))) throw new Error(`the suites are all, ${ALL.join(", ")}`);
console.log(`Node ${process.version}, ${availableParallelism()} cores of ${cpus()[0].model}`);
// This process generates load too, so it keeps off the servers' core.
execFileSync("taskset", ["-apc", "1", String(process.pid)]);
for (const name of asked.length > 0 ? asked : SPEED) {
  const { default: run } = await import(`./suites/${name}.mjs`);
  await run();
}
