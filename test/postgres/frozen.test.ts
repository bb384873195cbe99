import { randomBytes } from "node:crypto";
import pg from "pg";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { SCHEMAS } from "../../src/service/cli/node.js";
import { openDatabase } from "../../src/service/storage/open.js";
import { closedLater, later } from "../support/cleanup.js";
import { clientsOf, newDatabase, serviceContext, startTestNode } from "../support/node.js";
import { query, startPgBouncer } from "../support/postgres.js";
import { faultyProxy } from "../support/proxy.js";
import { failure, range } from "../support/toolkit.js";

// Each freeze takes seconds to clear, so the cases of a test run side by side, on databases of their own.

const PATIENCE = { timeoutMs: 30_000 };
const body = randomBytes(2_900_000);
// More than the kernel's buffers hold.
const FLOOD = "SELECT repeat('x', 1000000) FROM generate_series(1, 50)";

/** Opens something on a link that can freeze. */
async function behindProxy<Opened>(url: string, open: (url: string) => Promise<Opened>) {
  const { host } = new URL(url);
  const proxy = await faultyProxy(host);
  const opened = await open(url.replace(host, proxy.address));
  later(() => proxy.thaw());
  return { proxy, ...opened };
}

/** Resolves once a session is stuck in the middle of a statement. */
function stuckIn(url: string, event: "ClientRead" | "ClientWrite") {
  const sql = `SELECT FROM pg_stat_activity WHERE datname = current_database() AND state = 'active'
    AND wait_event = '${event}' AND state_change < now() - interval '0.3 s'`;
  return expect.poll(async () => (await query(url, sql)).rowCount, { interval: 100 }).toBeGreaterThan(0);
}

async function twoReplicas(database: string) {
  const other = await startTestNode({ database });
  return {
    other,
    frozen: await behindProxy(database, async (url) =>
      clientsOf((await startTestNode({ database: url })).address, { healthService: false, retry: false }),
    ),
  };
}

const FREEZES = {
  async sending(url: string) {
    const { other, frozen } = await twoReplicas(url);
    void frozen.proxy.freezeAfter("up", 1_000_000);
    const lost = failure(frozen.queues.send({ queue: "q", messages: [{ id: "lost", body }] }));
    await stuckIn(url, "ClientRead");
    await other.queues.send({ queue: "q", messages: [{ id: "kept" }] }, PATIENCE);
    frozen.proxy.thaw();
    expect((await lost).code).toBe(Status.UNAVAILABLE);
    expect((await frozen.queues.receive({ queue: "q", maxMessages: 9 })).messages).toMatchObject([{ id: "kept" }]);
  },

  async receiving(url: string) {
    const { other, frozen } = await twoReplicas(url);
    const names = ["a", "b", "c"];
    for (const queue of names) await other.queues.send({ queue, messages: [{ id: queue, body }] });
    void frozen.proxy.freezeAfter("down", 100_000);
    const receiving = Promise.all(names.map((queue) => frozen.queues.receive({ queue })));
    await stuckIn(url, "ClientWrite");
    await other.queues.send({ queue: "d", messages: [{}] }, PATIENCE);
    frozen.proxy.thaw();
    // It was not cut off, since bodies come back only once the lock is released.
    for (const { messages } of await receiving) expect(body.equals(messages[0].body)).toBe(true);
  },

  async importing(url: string) {
    const { other, frozen } = await twoReplicas(url);
    const rows = range(2000).map((index) => ({ customer: { firstName: "A".repeat(90), email: `${index}@x.org` } }));
    void frozen.proxy.freezeAfter("up", 200_000);
    const lost = failure(frozen.customers.importCustomers(rows));
    await stuckIn(url, "ClientRead");
    await other.customers.createCustomer(rows[0], PATIENCE);
    frozen.proxy.thaw();
    expect((await lost).code).toBe(Status.UNAVAILABLE);
    expect((await other.customers.listCustomers({})).customers).toHaveLength(1);
  },

  /** It holds no lock of ours, only the one that any read has on its table. */
  async readingAheadOfAMigration(url: string) {
    const { proxy, database } = await behindProxy(url, serviceContext);
    void proxy.freezeAfter("down", 100_000);
    const lost = failure(database.all(`${FLOOD}, secrets`));
    await stuckIn(url, "ClientWrite");
    const next = { name: "next", migrations: [() => ["ALTER TABLE secrets ADD COLUMN note TEXT"]] };
    closedLater(await openDatabase(url, [...SCHEMAS, next]));
    proxy.thaw();
    expect((await lost).code).toBe(Status.UNAVAILABLE);
  },
};

test.each(["directly", "through PgBouncer"])(
  "a replica that freezes in mid-transfer holds nobody up, %s",
  async (way) => {
    await Promise.all(
      Object.values(FREEZES).map(async (freeze) => {
        const url = await newDatabase();
        await freeze(way === "directly" ? url : closedLater(await startPgBouncer(url, 20)).url);
      }),
    );
  },
);

test("a replica is not ready while a stranger sits on a lock that it needs, and leaves the stranger alone", async () => {
  const LOCKS = ["SELECT pg_advisory_xact_lock(x'57495245'::int, $KEY)", "LOCK TABLE customers IN SHARE MODE"];
  await Promise.all(
    LOCKS.map(async (lock) => {
      const { database, node } = await startTestNode();
      const readiness = () =>
        expect.poll(async () => (await fetch(`http://${node.httpAddress}/readyz`)).status, {
          interval: 200,
          timeout: 30_000,
        });
      const stranger = new pg.Client(database);
      await stranger.connect();
      later(() => stranger.end());
      const key = "(('x' || left(encode(sha256('queue'), 'hex'), 8))::bit(32) >> 1)::int";
      await stranger.query(`BEGIN; ${lock.replace("$KEY", key)}`);
      await readiness().toBe(503);
      await stranger.query("COMMIT");
      await readiness().toBe(200);
    }),
  );
});
