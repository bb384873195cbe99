// Writes to a PostgreSQL that is a 10 ms round trip away, from one replica and from three, and then beside a
// hot row. The first of DATABASES is an empty database on loopback.
import { serve, startServer, stopAll } from "../processes.mjs";
import { chosen, columns, interleave, median, ratio, SECONDS, table, WARM_UP, whole } from "../report.mjs";
import { CALLERS, clientsOf, range, updating, WRITES } from "../write-work.mjs";

const ROUND_TRIP_MS = 10;
// More than one caller can use up in a round, at one call for every two round trips.
const STOCK = Math.ceil((SECONDS * 1000) / (2 * ROUND_TRIP_MS)) + 1;

const HOT_ROW = { roundTripMs: 20, callers: 48, hot: 3 };

const replicaOn = async (database) => clientsOf(await serve(["--database", database], "0,1"));

/** Each caller's steps a second. */
async function measure(replicas, callers, step) {
  const startedAt = performance.now();
  const steps = await Promise.all(
    range(callers).map(async (caller) => {
      let count = 0;
      for (; performance.now() - startedAt < SECONDS * 1000; count++)
        await step(replicas[caller % replicas.length], caller);
      return count;
    }),
  );
  const seconds = (performance.now() - startedAt) / 1000;
  return steps.map((count) => count / seconds);
}

const sum = (values) => values.reduce((total, value) => total + value, 0);

/** Runs `work` with three replicas that are a round trip away from the database. */
async function withReplicas(database, roundTripMs, work) {
  const { host, port } = new URL(database);
  const proxy = await startServer(["bench/peers/distant.mjs", port || 5432, roundTripMs], "0,1");
  const far = await Promise.all(range(3).map(() => replicaOn(database.replace(host, proxy.address))));
  await work(far);
  await stopAll([...far, proxy]);
}

async function scaling(direct, far) {
  const rows = [];
  for (const [title, prepare] of chosen(WRITES)) {
    const round = async (replicas) => {
      const callers = replicas.length * CALLERS;
      return sum(await measure(replicas, callers, await prepare(direct, callers, STOCK)));
    };
    for (let warmed = 0; warmed < WARM_UP / 2; warmed += SECONDS) await round(far);
    const { one, three } = await interleave({ one: far.slice(0, 1), three: far }, round);
    const perTrip = ((median(one) * ROUND_TRIP_MS) / 1000).toFixed(1);
    rows.push([title, whole(median(one)), perTrip, whole(median(three)), ratio(three, one)]);
  }
  table(
    `Writes with a ${ROUND_TRIP_MS} ms round trip to PostgreSQL, ${CALLERS} callers a replica`,
    ["", "1 replica, /s", "for each round trip", "3 replicas, /s", "× 1 replica"],
    rows,
  );
}

/** Each round has new customers, so it includes what it costs to find out that one is hot. */
async function hotRow(direct, far) {
  const { roundTripMs, callers, hot } = HOT_ROW;
  const round = async (sharing) => {
    const rates = await measure(far, callers, await updating(direct, callers, sharing));
    return { few: sum(rates.slice(0, hot)), others: sum(rates.slice(hot)) };
  };
  for (let warmed = 0; warmed < WARM_UP / 2; warmed += SECONDS) await round(hot);
  const { few, others } = columns(await interleave({ apart: 0, together: hot }, round));
  const row = (title, { apart, together }) => [
    title,
    whole(median(apart)),
    whole(median(together)),
    ratio(together, apart),
  ];
  table(
    `Updates when ${hot} of ${callers} callers share a customer, 3 replicas, a ${roundTripMs} ms round trip`,
    ["", "A customer each, /s", "One hot row, /s", "× a customer each"],
    [row(`The other ${callers - hot}`, others), row(`The ${hot}`, few)],
  );
}

export default async function run() {
  const [database] = process.env.DATABASES?.split(",") ?? [];
  if (!database) return console.log("\nThe writes suite needs PostgreSQL: set DATABASES to an empty database's URL.");
  const direct = await replicaOn(database);
  if (chosen(WRITES).length > 0) await withReplicas(database, ROUND_TRIP_MS, (far) => scaling(direct, far));
  if (chosen({ "Hot row": true }).length > 0)
    await withReplicas(database, HOT_ROW.roundTripMs, (far) => hotRow(direct, far));
  await stopAll([direct]);
}
