// Each kind of write that the shipped services take, for the suites that measure them.
import { connect, createClient } from "wirebeat";
import { CustomerServiceDefinition, HeartbeatServiceDefinition, QueueServiceDefinition } from "wirebeat/contracts";
import { madeUpCustomer } from "./suites/customers.mjs";

export const CALLERS = 32;
export const range = (length) => Array.from({ length }, (_, index) => index);
const body = Buffer.alloc(100);
let serial = 0;

/** Imports customers, and returns their ids. They are above any that the server has chosen in this run. */
async function stocked({ customers }, count) {
  const ids = range(count).map(() => 2 ** 30 + ++serial);
  await customers.importCustomers(ids.map((id) => ({ customer: { ...madeUpCustomer(id), id } })));
  return ids;
}

/** Each prepares one round for so many callers, with `stock` steps for each, and returns a caller's step. */
export const WRITES = {
  CreateCustomer: () => (replica) => replica.customers.createCustomer({ customer: madeUpCustomer(++serial) }),
  UpdateCustomer: (direct, callers) => updating(direct, callers),
  async DeleteCustomer(direct, callers, stock) {
    const ids = await stocked(direct, callers * stock);
    return ({ customers }) => customers.deleteCustomer({ customerId: ids.pop() });
  },
  "Send, a queue for each caller": () => (replica, caller) =>
    replica.queues.send({ queue: `sent-${caller}`, messages: [{ body }] }),
  "Receive with Ack, one queue": (direct, callers, stock) => receiving(direct, callers, stock, 1),
  "Receive with Ack, a queue for each caller": (direct, callers, stock) => receiving(direct, callers, stock, callers),
  // Beats are written behind, so only a list, which waits for its replica's flush, shows the database's pace.
  "Beat, then a list that waits for it": () => async (replica, caller) => {
    await replica.devices.beat({ deviceId: `device-${caller}` });
    await replica.devices.listDevices({ pageSize: 1 });
  },
};

/** A step that updates a customer, which the first `hot` callers share. */
export async function updating(direct, callers, hot = 0) {
  const ids = await stocked(direct, callers);
  return ({ customers }, caller) =>
    customers.updateCustomer({ customer: { id: ids[caller < hot ? 0 : caller], lastName: `${++serial}` } });
}

async function receiving(direct, callers, stock, queueCount) {
  const stem = `taken-${++serial}`;
  const messages = range(stock).map(() => ({ body }));
  await Promise.all(
    range(callers).map((caller) => direct.queues.send({ queue: `${stem}-${caller % queueCount}`, messages })),
  );
  return async ({ queues }, caller) => {
    const queue = `${stem}-${caller % queueCount}`;
    const [{ receipt }] = (await queues.receive({ queue })).messages;
    await queues.ack({ queue, receipts: [receipt] });
  };
}

export function clientsOf(server) {
  const channel = connect(server.address);
  return {
    ...server,
    customers: createClient(CustomerServiceDefinition, channel),
    queues: createClient(QueueServiceDefinition, channel),
    devices: createClient(HeartbeatServiceDefinition, channel),
    stop: () => channel.close().then(() => server.stop()),
  };
}
