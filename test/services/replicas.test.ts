import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { fromMillis, toMillis } from "../../src/core/time.js";
import { steadyLoad } from "../support/load.js";
import { clientsOf, newDatabase, startTestNode, watching } from "../support/node.js";
import { serve } from "../support/processes.js";
import { faultyProxy } from "../support/proxy.js";
import { plateau, range, tally } from "../support/toolkit.js";

/** They start together, on a database that has no tables yet. */
async function replicas(flags = {}) {
  const database = await newDatabase();
  return Promise.all(range(3).map(() => startTestNode({ database, ...flags })));
}

const outcomes = async (calls) =>
  tally(
    await Promise.all(
      calls.map((call) =>
        call.then(
          () => "OK",
          (error) => Status[error.code],
        ),
      ),
    ),
  );

test("uniqueness, etags, request ids and page tokens hold across replicas", async () => {
  const all = (await replicas()).map(({ customers }) => customers);
  const create = (email, requestId?) =>
    all.map((each) => each.createCustomer({ customer: { firstName: "A", email }, requestId }));
  expect(await outcomes(create("a@x.org"))).toEqual({ OK: 1, ALREADY_EXISTS: 2 });
  const [{ customer }, ...repeats] = await Promise.all(create("b@x.org", "once"));
  expect(repeats).toMatchObject([{ customer }, { customer }]);
  expect(await outcomes(all.map((each) => each.updateCustomer({ customer: { ...customer, firstName: "B" } })))).toEqual(
    { OK: 1, ABORTED: 2 },
  );
  const { nextPageToken: pageToken } = await all[0].listCustomers({ pageSize: 1 });
  expect((await all[1].listCustomers({ pageToken })).customers).toMatchObject([{ id: customer.id, firstName: "B" }]);
});

test("every watcher sees all replicas' changes in one order, though a long write overlaps short ones", async () => {
  const all = await replicas();
  const watches = await Promise.all(
    all.map(({ customers }) => watching((options) => customers.watchCustomers({}, options))),
  );
  const customer = (name) => ({ customer: { firstName: "A", email: `${name}@x.org` } });
  await Promise.all([
    all[0].customers.importCustomers(range(3000).map((index) => customer(`import${index}`))),
    ...range(6).map(async (caller) => {
      for (const index of range(50)) await all[caller % 3].customers.createCustomer(customer(`${caller}.${index}`));
    }),
  ]);
  for (const { items } of watches) {
    await expect.poll(() => items.length).toBe(3300);
    // Ids are given out in the order of the commits.
    expect(items.map((change) => change.customer.id)).toEqual(range(3300).map((index) => index + 1));
  }
});

test("a device may beat anywhere: last_seen only rises, and each watcher hears of each change once", async () => {
  const all = await replicas({ deviceTtl: "1s" });
  const watches = await Promise.all(all.map(({ devices }) => watching((options) => devices.watchDevices({}, options))));
  const seen = [];
  let last;
  for (let turn = 0, until = Date.now() + 1500; Date.now() < until; turn++) {
    last = (await all[turn % 3].devices.beat({ deviceId: "d" })).receivedAt;
    seen.push(toMillis((await all[0].devices.getDevice({ deviceId: "d" })).device.lastSeen));
  }
  expect(seen).toEqual(seen.toSorted((a, b) => a - b));
  for (const { items } of watches) {
    await expect.poll(() => items.length).toBe(2);
    await plateau(() => items.length);
    expect(items).toMatchObject([{ device: { online: true } }, { device: { online: false, lastSeen: last } }]);
  }
});

test("consumers on different replicas never hold the same message, and one replica at a time forwards", async () => {
  const far = await startTestNode();
  const [database, links] = [await newDatabase(), await Promise.all(range(3).map(() => faultyProxy(far.address)))];
  const all = await Promise.all(links.map(({ address }) => startTestNode({ database, peer: [`far=${address}`] })));
  const messages = range(300).map((index) => ({ id: String(index) }));
  await all[0].queues.send({ queue: "q", messages });
  const taken = await Promise.all(
    range(9).map(async (consumer) => {
      const ids = [];
      for (let count = -1; count < ids.length; ) {
        count = ids.length;
        ids.push(
          ...(await all[consumer % 3].queues.receive({ queue: "q", maxMessages: 7 })).messages.map(({ id }) =>
            Number(id),
          ),
        );
      }
      return ids;
    }),
  );
  expect(taken.flat().sort((a, b) => a - b)).toEqual(range(300));

  const forwarded = async (index, id) => {
    await all[index].queues.send({ peers: ["far"], queue: "q", messages: [{ id }] });
    expect((await far.queues.receive({ queue: "q", wait: fromMillis(10_000) })).messages).toMatchObject([{ id }]);
  };
  await Promise.all(
    range(3).map((index) => all[index].queues.send({ peers: ["far"], queue: "other", messages: [{}] })),
  );
  await forwarded(0, "first");
  const users = () => links.flatMap(({ accepted }, index) => (accepted > 0 ? [index] : []));
  expect(users()).toHaveLength(1);
  const [holder] = users();
  await all[holder].node.close();
  await forwarded((holder + 1) % 3, "second");
  expect(users()).toHaveLength(2);
});

test("under mixed load, replicas restarted in turn and one killed fail no call, and lose or double no write", async () => {
  const [names, database] = [["a", "b", "c"], await newDatabase()];
  const start = (name, listen = "127.0.0.1:0") =>
    serve(["--server-id", name, "--listen", listen, "--database", database]);
  const running = await Promise.all(names.map((name) => start(name)));
  const load = steadyLoad(clientsOf(running.map(({ address }) => address)));
  await load.reaches(names);
  for (const [index, name] of names.entries()) {
    expect((await running[index].stop("SIGTERM")).code).toBe(0);
    running[index] = await start(name, running[index].address);
    await load.reaches(names);
  }
  await running[1].stop("SIGKILL");
  await load.reaches(["a", "c"]);
  await load.finish();
}, 120_000);
