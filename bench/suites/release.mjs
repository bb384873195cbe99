// Writes on SQLite, beside the earlier release whose `main.js` RELEASED_CLI names. Both run the socket engine.
import { serve, stopAll } from "../processes.mjs";
import { chosen, columns, interleave, median, ratio, table, whole } from "../report.mjs";
import { CALLERS, clientsOf, range, WRITES } from "../write-work.mjs";

const STEPS = 100;

async function measure(server, prepare) {
  const step = await prepare(server, CALLERS, STEPS);
  const [startedAt, before] = [performance.now(), server.cpuSeconds()];
  await Promise.all(
    range(CALLERS).map(async (caller) => {
      for (let done = 0; done < STEPS; done++) await step(server, caller);
    }),
  );
  const steps = CALLERS * STEPS;
  return { rate: (steps * 1000) / (performance.now() - startedAt), perCpu: steps / (server.cpuSeconds() - before) };
}

export default async function run() {
  const cli = process.env.RELEASED_CLI;
  if (!cli) return console.log("\nThe release suite needs an earlier release: set RELEASED_CLI to its main.js.");
  const flags = ["--engine", "socket"];
  const servers = { released: clientsOf(await serve(flags, "0", cli)), now: clientsOf(await serve(flags)) };
  const rows = [];
  for (const [title, prepare] of chosen(WRITES)) {
    const round = (server) => measure(server, prepare);
    await interleave(servers, round, 2);
    const { rate, perCpu } = columns(await interleave(servers, round));
    rows.push([title, whole(median(rate.now)), ratio(rate.now, rate.released), ratio(perCpu.now, perCpu.released)]);
  }
  table(`Writes on SQLite, ${CALLERS} callers`, ["", "each second", "× the release", "the same, for each CPU s"], rows);
  await stopAll(Object.values(servers));
}
