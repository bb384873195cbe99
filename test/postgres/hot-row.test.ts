import { expect, test } from "vitest";
import { CustomerWriter } from "../../src/service/customer/writes.js";
import type { Database } from "../../src/service/storage/database.js";
import { slowLink } from "../support/link.js";
import { newDatabase, serviceContext, startTestNode } from "../support/node.js";
import { range } from "../support/toolkit.js";

const [REPLICAS, CALLERS, UPDATES, HOT] = [3, 48, 40, 1];

test("callers of other rows seldom repeat a batch or wait behind the lock for those of one hot row", async () => {
  const url = await newDatabase();
  const { customers } = await startTestNode({ database: url });
  const ids = range(CALLERS).map((caller) => (caller < REPLICAS ? HOT : caller + 1));
  await customers.importCustomers(
    [...new Set(ids)].map((id) => ({ customer: { id, firstName: "A", email: `${id}@x.org` } })),
  );
  const { customer: stored } = await customers.getCustomerById({ customerId: HOT });
  const { host } = new URL(url);
  const far = url.replace(host, await slowLink(host, { delayMs: 10 }));

  const counts = { coldReads: 0, underLock: 0, hotUpdates: 0 };
  /** Counts each time that a batch reads a cold row, and each batch that takes the lock for several round trips. */
  function counting(database: Database) {
    const [draft, write] = [database.draft.bind(database), database.write.bind(database)];
    database.write = (work) => {
      counts.underLock++;
      return write(work);
    };
    database.draft = (work, ...rest) =>
      draft(
        (each) => {
          const all = each.remote.all.bind(each.remote);
          each.remote.all = async (sql, parameters) => {
            const rows = await all<any>(sql, parameters);
            counts.coldReads += rows.filter(({ id }) => id > HOT).length;
            return rows;
          };
          return work(each);
        },
        ...rest,
      );
    return database;
  }
  const writers = await Promise.all(
    range(REPLICAS).map(
      async () => new CustomerWriter(counting((await serviceContext(far)).database.part("customer"))),
    ),
  );
  const update = (caller: number, lastName: string) => {
    const action = {
      kind: "update",
      customer: { ...stored, id: ids[caller], etag: "", lastName },
      paths: ["last_name"],
    };
    return writers[caller % REPLICAS].write({ action: action as never, requestId: "", fingerprint: "" }, 0);
  };

  let coldAtWork = true;
  const hot = range(REPLICAS).map(async (caller) => {
    for (; coldAtWork; counts.hotUpdates++) expect((await update(caller, `${caller}`)).lastName).toBe(`${caller}`);
  });
  const cold = range(CALLERS).slice(REPLICAS);
  await Promise.all(
    cold.map(async (caller) => {
      for (const turn of range(UPDATES)) await update(caller, `${turn}`);
    }),
  );
  coldAtWork = false;
  await Promise.all(hot);

  // A repeat costs as many round trips as a first try, and a batch under the lock costs everyone five.
  const repeats = counts.coldReads / cold.length - UPDATES;
  const roundTrips = 2 * (UPDATES + repeats) + 5 * counts.underLock;
  expect(repeats).toBeGreaterThan(0);
  expect((2 * UPDATES) / roundTrips, JSON.stringify(counts)).toBeGreaterThan(0.7);
  expect(counts.hotUpdates).toBeGreaterThan(UPDATES / 2);
});
