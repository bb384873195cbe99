import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { ServingStatus } from "wirebeat/contracts";
import { closedLater, later } from "../support/cleanup.js";
import { clientsOf, startTestNode } from "../support/node.js";
import { query, startPostgres } from "../support/postgres.js";
import { faultyProxy } from "../support/proxy.js";
import { range } from "../support/toolkit.js";

const SOON = { timeout: 25_000, interval: 200 };

/** A replica whose read connections are never idle, and a watch on it that resumes whenever it is cut. */
async function busyReplica(database: string) {
  const { address } = await startTestNode({ database });
  const clients = clientsOf(address, { healthService: false, retry: false });
  const over = new AbortController();
  const { signal } = over;
  const watched: string[] = [];
  let resumeToken = "";
  const repeat = async (step: () => Promise<unknown>) => {
    while (!signal.aborted) await Promise.allSettled([step(), sleep(250)]);
  };
  const onHeader = (header) => {
    resumeToken = header.get("resume-token") ?? resumeToken;
  };
  const loops = [
    repeat(() => Promise.all(range(4).map(() => clients.customers.listCustomers({}, { signal })))),
    repeat(async () => {
      for await (const change of clients.customers.watchCustomers({ resumeToken }, { signal, onHeader })) {
        watched.push(change.customer.email);
        resumeToken = change.resumeToken;
      }
    }),
  ];
  later(() => Promise.all([over.abort(), ...loops]));
  await expect.poll(() => resumeToken).not.toBe("");
  const becomes = (status) => expect.poll(async () => (await clients.health.check({})).status, SOON).toBe(status);
  return { ...clients, watched, becomes };
}

test("reads, writes and watches all follow a switchover, while the old primary stays up", async () => {
  const primary = closedLater(await startPostgres());
  const admin = `${primary.url}/postgres`;
  await query(admin, "CREATE ROLE late SUPERUSER LOGIN");
  const standby = closedLater(await startPostgres(primary.url));
  const [old, next] = [primary, standby].map(({ url }) => new URL(url).host);
  const [name, link] = [await faultyProxy(old), await faultyProxy(old)];
  const PLACES = {
    listed: `wirebeat@${old},${next}`,
    renamed: `wirebeat@${name.address}`,
    silenced: `wirebeat@${link.address},${next}`,
    late: `late@${old},${next}`,
  };
  const replicas = await Promise.all(Object.values(PLACES).map((place) => busyReplica(`postgres://${place}/postgres`)));
  const create = ({ customers }, email) =>
    customers.createCustomer({ requestId: email, customer: { firstName: "A", email } });
  await create(replicas[0], "before@x.org");

  // This leaves the sessions that are open as they were.
  await query(admin, "ALTER ROLE late SET default_transaction_read_only = on");
  await replicas[3].becomes(ServingStatus.NOT_SERVING);
  link.mode = "silent";
  link.silence();
  await query(admin, "ALTER SYSTEM SET default_transaction_read_only = on");
  await query(admin, "SELECT pg_reload_conf()");
  await Promise.all(replicas.map(({ becomes }) => becomes(ServingStatus.NOT_SERVING)));
  const [{ lsn }] = (await query(admin, "SELECT pg_current_wal_flush_lsn() AS lsn")).rows;
  const onStandby = (sql) => query(`${standby.url}/postgres`, sql);
  await expect
    .poll(async () => (await onStandby(`SELECT WHERE pg_last_wal_replay_lsn() >= '${lsn}'`)).rowCount)
    .toBe(1);
  await onStandby("SELECT pg_promote()");
  await onStandby("ALTER ROLE late RESET ALL");
  name.target = next;

  await Promise.all(
    replicas.map(async (replica, index) => {
      const { customers, queues, watched, becomes } = replica;
      await becomes(ServingStatus.SERVING);
      const { customer } = await create(replica, `${index}@x.org`);
      await Promise.all(range(12).map(() => customers.getCustomerById({ customerId: customer.id })));
      await queues.send({ queue: `${index}`, messages: [{ id: "after" }] });
      expect((await queues.receive({ queue: `${index}` })).messages).toMatchObject([{ id: "after" }]);
      await expect.poll(() => watched.toSorted(), SOON).toEqual([...range(4), "before"].map((each) => `${each}@x.org`));
    }),
  );
});
