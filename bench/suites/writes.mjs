// Writes to a PostgreSQL that is a 10 ms round trip away, from one replica and from three. The first of DATABASES
// is an empty database on loopback.
import { serve, startServer, stopAll } from "../processes.mjs";
import { chosen, interleave, median, ratio, SECONDS, table, WARM_UP, whole } from "../report.mjs";
import { CALLERS, clientsOf, range, WRITES } from "../write-work.mjs";

const ROUND_TRIP_MS = 10;
// More than one caller can use up in a round, at one call for every two round trips.
const STOCK = Math.ceil((SECONDS * 1000) / (2 * ROUND_TRIP_MS)) + 1;

const replicaOn = async (database) => clientsOf(await serve(["--database", database], "0,1"));

/** Steps a second. */
async function measure(replicas, step) {
  const startedAt = performance.now();
  let steps = 0;
  await Promise.all(
    range(replicas.length * CALLERS).map(async (caller) => {
      for (; performance.now() - startedAt < SECONDS * 1000; steps++)
        await step(replicas[caller % replicas.length], caller);
    }),
  );
  return (steps * 1000) / (performance.now() - startedAt);
}

export default async function run() {
  const [database] = process.env.DATABASES?.split(",") ?? [];
  if (!database) return console.log("\nThe writes suite needs PostgreSQL: set DATABASES to an empty database's URL.");
  const { host, port } = new URL(database);
  const proxy = await startServer(["bench/peers/distant.mjs", port || 5432, ROUND_TRIP_MS], "0,1");
  const direct = await replicaOn(database);
  const far = await Promise.all(range(3).map(() => replicaOn(database.replace(host, proxy.address))));
  const rows = [];
  for (const [title, prepare] of chosen(WRITES)) {
    const round = async (replicas) => measure(replicas, await prepare(direct, replicas.length * CALLERS, STOCK));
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
  await stopAll([...far, direct, proxy]);
}
