// Writes to a PostgreSQL that is a 10 ms round trip away, from one replica and from three. The first of DATABASES
// is an empty database on loopback.
import { connect, createClient } from "wirebeat";
import { CustomerServiceDefinition, HeartbeatServiceDefinition, QueueServiceDefinition } from "wirebeat/contracts";
import { serve, startServer, stopAll } from "../processes.mjs";
import { chosen, interleave, median, ratio, SECONDS, table, WARM_UP, whole } from "../report.mjs";
import { madeUpCustomer } from "./customers.mjs";

const ROUND_TRIP_MS = 10;
const CALLERS = 32;
// More than one caller can use up in a round, at one call for every two round trips.
const STOCK = Math.ceil((SECONDS * 1000) / (2 * ROUND_TRIP_MS)) + 1;
const range = (length) => Array.from({ length }, (_, index) => index);
const body = Buffer.alloc(100);
let serial = 0;

/** Imports customers, and returns their ids. They are above any that the server has chosen in this run. */
async function stocked({ customers }, count) {
  const ids = range(count).map(() => 2 ** 30 + ++serial);
  await customers.importCustomers(ids.map((id) => ({ customer: { ...madeUpCustomer(id), id } })));
  return ids;
}

/** Each prepares one round for so many callers, and returns a caller's step. */
const WORK = {
  CreateCustomer: () => (replica) => replica.customers.createCustomer({ customer: madeUpCustomer(++serial) }),
  async UpdateCustomer(direct, callers) {
    const ids = await stocked(direct, callers);
    return ({ customers }, caller) =>
      customers.updateCustomer({ customer: { id: ids[caller], lastName: `${++serial}` } });
  },
  async DeleteCustomer(direct, callers) {
    const ids = await stocked(direct, callers * STOCK);
    return ({ customers }) => customers.deleteCustomer({ customerId: ids.pop() });
  },
  "Send, a queue for each caller": () => (replica, caller) =>
    replica.queues.send({ queue: `sent-${caller}`, messages: [{ body }] }),
  "Receive with Ack, one queue": (direct, callers) => receiving(direct, callers, 1),
  "Receive with Ack, a queue for each caller": (direct, callers) => receiving(direct, callers, callers),
  // Beats are written behind, so only a list, which waits for its replica's flush, shows the database's pace.
  "Beat, then a list that waits for it": () => async (replica, caller) => {
    await replica.devices.beat({ deviceId: `device-${caller}` });
    await replica.devices.listDevices({ pageSize: 1 });
  },
};

async function receiving(direct, callers, queueCount) {
  const stem = `taken-${++serial}`;
  const messages = range(Math.ceil(STOCK / 2)).map(() => ({ body }));
  await Promise.all(
    range(callers).map((caller) => direct.queues.send({ queue: `${stem}-${caller % queueCount}`, messages })),
  );
  return async ({ queues }, caller) => {
    const queue = `${stem}-${caller % queueCount}`;
    const [{ receipt }] = (await queues.receive({ queue })).messages;
    await queues.ack({ queue, receipts: [receipt] });
  };
}

async function replicaOn(database) {
  const server = await serve(["--database", database], "0,1");
  const channel = connect(server.address);
  return {
    customers: createClient(CustomerServiceDefinition, channel),
    queues: createClient(QueueServiceDefinition, channel),
    devices: createClient(HeartbeatServiceDefinition, channel),
    stop: () => channel.close().then(() => server.stop()),
  };
}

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
  for (const [title, prepare] of chosen(WORK)) {
    const round = async (replicas) => measure(replicas, await prepare(direct, replicas.length * CALLERS));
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
