import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { serviceContext, startTestNode, watching } from "../support/node.js";
import { collect, failure, range } from "../support/toolkit.js";

const person = (name, id = 0) => ({ customer: { id, firstName: "NULL", email: `${name}@x.org` } });

test("ids of every length reach replies, repeats and watches alike, and go on around callers' high ids", async () => {
  const { customers } = await startTestNode();
  const watch = await watching((options) => customers.watchCustomers({}, options));
  const created = [(await customers.createCustomer(person("high", 2 ** 30 + 2))).customer];
  for (const edge of [7, 14, 21, 28, 30].map((bits) => 2 ** bits)) {
    created.push((await customers.createCustomer(person(edge, edge - 2))).customer);
    const requests = range(4).map((index) => ({ ...person(`${edge}.${index}`), requestId: `${edge}.${index}` }));
    const createAll = () => Promise.all(requests.map(async (each) => (await customers.createCustomer(each)).customer));
    const batch = await createAll();
    expect(await createAll()).toEqual(batch);
    batch.sort((one, other) => one.id - other.id);
    expect(batch.map(({ id }) => id - edge)).toEqual([-1, 0, 1, edge === 2 ** 30 ? 3 : 2]);
    created.push(...batch);
  }
  await expect.poll(() => watch.items.map(({ customer }) => customer)).toEqual(created);
});

test("once the ids have run out, only the creates that need one are refused", async () => {
  const { customers, database } = await startTestNode();
  await (await serviceContext(database)).database.write((transaction) =>
    transaction.run("INSERT INTO counters (name, value) VALUES ('customers.highest_id', ?)", [2 ** 31 - 2]),
  );
  expect((await customers.createCustomer(person("last"))).customer.id).toBe(2 ** 31 - 1);
  const [refusal, { customer }] = await Promise.all([
    failure(customers.createCustomer(person("none"))),
    customers.createCustomer(person("own", 5)),
  ]);
  expect([refusal.code, customer.id]).toEqual([Status.RESOURCE_EXHAUSTED, 5]);
});

test("updates that arrive together can pass addresses along, and change one customer twice", async () => {
  const { customers } = await startTestNode();
  await customers.importCustomers(range(20).map((index) => person(index + 1)));
  await Promise.all([
    ...range(20).map((index) => customers.updateCustomer(person(index, index + 1))),
    customers.updateCustomer({ customer: { id: 20, lastName: "Twice", email: "\0" }, updateMask: ["last_name"] }),
  ]);
  const stored = (await collect<any>(customers.exportCustomers({}))).map(({ customer }) => customer);
  expect(stored.map(({ email }) => email)).toEqual(range(20).map((index) => `${index}@x.org`));
  expect(stored[19].lastName).toBe("Twice");
});

test("the limit on queues refuses a new one, and an emptied queue makes room", async () => {
  const { queues, database } = await startTestNode();
  const send = (queue) => queues.send({ queue, messages: [{}] });
  await send("old");
  await (await serviceContext(database)).database.write((transaction) =>
    transaction.run("UPDATE counters SET value = 9999 WHERE name = 'queue.lanes'"),
  );
  const results = await Promise.allSettled(["a", "b", "old"].map(send));
  expect(results.map(({ status }) => status)).toEqual(["fulfilled", "rejected", "fulfilled"]);
  expect((await queues.receive({ queue: "old", maxMessages: 5, autoAck: true })).messages).toHaveLength(2);
  await send("b");
  expect((await failure(send("c"))).code).toBe(Status.RESOURCE_EXHAUSTED);
});

test("consumers that ask together each get a message, however large", async () => {
  const { queues } = await startTestNode();
  for (const id of "abc") await queues.send({ queue: "q", messages: [{ id, body: Buffer.alloc(2_000_000, id) }] });
  const replies = await Promise.all(range(3).map(() => queues.receive({ queue: "q", maxMessages: 3 })));
  const taken = replies.map(({ messages }) =>
    messages.map(({ id, body }) => Buffer.alloc(2_000_000, id).equals(body) && id),
  );
  expect(taken.sort()).toEqual([["a"], ["b"], ["c"]]);
});
