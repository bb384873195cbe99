import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { ServingStatus } from "wirebeat/contracts";
import { closedLater } from "../support/cleanup.js";
import { clientsOf, newDatabase, serviceContext, startTestNode } from "../support/node.js";
import { createDatabase, query, startPostgres } from "../support/postgres.js";
import { isolated, wirebeat } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { failure, gate } from "../support/toolkit.js";

const customer = (email) => ({ customer: { firstName: "A", email } });

test("while the database is away calls are UNAVAILABLE and health says so, and both recover by themselves", async () => {
  const postgres = closedLater(await startPostgres());
  const { address } = await startTestNode({ database: await createDatabase(postgres.url) });
  const { customers, devices, queues, echo, health } = clientsOf(address, { healthService: false, retry: false });
  const becomes = (status) => expect.poll(async () => (await health.check({})).status).toBe(status);
  await customers.createCustomer(customer("before@x.org"));

  postgres.crash();
  await devices.beat({ deviceId: "held" }).catch(() => {});
  await becomes(ServingStatus.NOT_SERVING);
  await expect.poll(() => devices.beat({ deviceId: "held" }).catch((error) => error.code)).toBe(Status.UNAVAILABLE);
  for (const call of [
    () => customers.getCustomerById({ customerId: 1 }),
    () => customers.createCustomer(customer("b@x.org")),
    () => queues.send({ queue: "q", messages: [{}] }),
  ]) {
    expect((await failure(call())).code).toBe(Status.UNAVAILABLE);
  }
  await echo.echo({});

  postgres.start();
  await becomes(ServingStatus.SERVING);
  await customers.createCustomer(customer("after@x.org"));
  expect((await customers.listCustomers({})).customers.map(({ email }) => email)).toEqual([
    "before@x.org",
    "after@x.org",
  ]);
  expect((await devices.listDevices({})).devices).toMatchObject([{ deviceId: "held" }]);
}, 60_000);

test("a replica that stalls in a write holds up only that part, and only for a few seconds", async () => {
  const database = await newDatabase();
  const { customers, queues, health } = await startTestNode({ database });
  const [locked, resume] = [gate(), gate()];
  const stalled = (await serviceContext(database)).database
    .part("customer")
    .write(() => (locked.open() as never) ?? resume.opened);
  await locked.opened;
  const order = [];
  await Promise.all([
    customers.createCustomer(customer("a@x.org")).then(() => order.push("customer")),
    queues.send({ queue: "q", messages: [{}] }).then(() => order.push("queue")),
  ]);
  expect([order, (await health.check({})).status]).toEqual([["queue", "customer"], ServingStatus.SERVING]);
  resume.open();
  expect((await failure(stalled)).code).toBe(Status.UNAVAILABLE);
});

test("a database that cannot be used stops the start with one line, and no password", async () => {
  const taken = await newDatabase();
  await query(taken, "CREATE TABLE customers (theirs TEXT)");
  for (const [url, text] of [
    [`postgres://user:hunter2@${await unusedAddress()}/db`, "ECONNREFUSED"],
    [taken.replace("@", ":hunter2@").replace(/test_\w+/, "missing"), '"missing" does not exist'],
    [taken, '"customers" already exists'],
  ]) {
    const { code, stderr } = await wirebeat(["serve"], { env: isolated(url) });
    expect([code, stderr.trim().split("\n")]).toEqual([1, [expect.stringContaining(text)]]);
    expect(stderr).not.toContain("hunter2");
  }
});
