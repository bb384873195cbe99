import { randomUUID } from "node:crypto";
import { join } from "node:path";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { addCustomerService } from "../../../src/service/customer/service.js";
import { isPostgres } from "../../../src/service/storage/open.js";
import { backUp } from "../../../src/service/storage/transfer.js";
import { closedLater } from "../../support/cleanup.js";
import { badFields, clientsOf, serviceContext, startTestNode, watching } from "../../support/node.js";
import { query } from "../../support/postgres.js";
import { collect, newServer, tempDir } from "../../support/toolkit.js";

/** Stops a node and copies its database. Returns where the copy is. */
async function stopAndBackUp({ node, database }) {
  await node.close();
  if (!isPostgres(database)) {
    const copy = join(tempDir(), "backup.db");
    backUp(database, copy);
    return copy;
  }
  const { pathname } = new URL(database);
  const name = `copy_${randomUUID().slice(-12)}`;
  await query(database.replace(pathname, "/postgres"), `CREATE DATABASE ${name} TEMPLATE ${pathname.slice(1)}`);
  return database.replace(pathname, `/${name}`);
}

async function create({ customers }, ...names: string[]) {
  for (const firstName of names)
    await customers.createCustomer({ customer: { firstName, email: `${firstName}@x.org` } });
}

const tokenOf = async ({ customers }): Promise<string> =>
  (await watching((options) => customers.watchCustomers({}, options))).header.get("resume-token");

const next = async ({ customers }, resumeToken: string, count: number) =>
  (await collect<any>(customers.watchCustomers({ resumeToken }), count)).map(({ customer }) => customer.firstName);

async function customerService(maxChanges: number) {
  const [server, context] = [newServer(), await serviceContext()];
  closedLater(await addCustomerService(server, context, { maxChanges, maxAgeMs: 1e9 }));
  return { ...context, ...clientsOf(await server.listen("127.0.0.1:0")) };
}

test("a resume token from after the backup is refused, and one from before it goes on", async () => {
  const first = await startTestNode();
  await create(first, "a", "b");
  const before = await tokenOf(first);
  const backup = await stopAndBackUp(first);
  const second = await startTestNode({ database: first.database });
  await create(second, "c", "d", "e");
  const changes = await collect<any>(second.customers.watchCustomers({ resumeToken: before }), 3);
  const lost = [await tokenOf(second), ...changes.map(({ resumeToken }) => resumeToken)];

  const restored = await startTestNode({ database: backup });
  for (const names of [[], ["c", "d", "e", "f"]]) {
    await create(restored, ...names);
    for (const token of lost) expect(await badFields(next(restored, token, 1))).toEqual(["resume_token"]);
  }
  expect(await next(restored, before, 4)).toEqual(["c", "d", "e", "f"]);
});

test("version 1 and this version read each other's resume tokens", async () => {
  const node = await customerService(100);
  await create(node, "a", "b");
  expect(await next(node, node.tokens.issue("customer changes", 1), 1)).toEqual(["b"]);
  expect(Number(node.tokens.read("customer changes", await tokenOf(node)))).toBe(2);
});

test("a token is still checked when its change is the last that was pruned", async () => {
  const node = await customerService(1);
  await create(node, "a");
  const token = await tokenOf(node);
  await create(node, "b");
  await expect.poll(() => node.database.all("SELECT seq FROM customer_changes")).toEqual([{ seq: 2 }]);
  expect(await next(node, token, 1)).toEqual(["b"]);
  const ofAnotherHistory = node.tokens.issue("customer changes", `${node.tokens.read("customer changes", token)}1`);
  expect(await badFields(next(node, ofAnotherHistory, 1))).toEqual(["resume_token"]);
});

test("an open watch ends when the database goes back beneath it", async () => {
  const node = await customerService(100);
  const watch = await watching((options) => node.customers.watchCustomers({}, options));
  await create(node, "a", "b");
  await expect.poll(() => watch.items.length).toBe(2);
  await node.database.write((transaction) => transaction.run("DELETE FROM customer_changes WHERE seq = 2"));
  await expect.poll(() => watch.error?.code).toBe(Status.RESOURCE_EXHAUSTED);
});

test("resend gets through what a restored receiver lost, and doubles nothing that it kept", async () => {
  const send = (node, ids: string[], resend = false) =>
    node.queues.send({ queue: "q", peers: ["depot"], messages: ids.map((id) => ({ id })), resend });
  const forwarded = (node) => expect.poll(async () => (await node.queues.getStats({})).outbound[0].depth).toBe(0n);
  const held = async (node) => (await node.queues.receive({ queue: "q", maxMessages: 9 })).messages.map(({ id }) => id);
  const { database, node } = await startTestNode();
  await node.close();
  const through = async (depot, ids: string[], resend = false) => {
    const shop = await startTestNode({ database, peer: [`depot=${depot.address}`] });
    await send(shop, ids, resend);
    await forwarded(shop);
    await shop.node.close();
  };

  const depot = await startTestNode();
  await through(depot, ["kept"]);
  const backup = await stopAndBackUp(depot);
  await through(await startTestNode({ database: depot.database }), ["lost"]);
  const restored = await startTestNode({ database: backup });
  await through(restored, ["kept", "lost"]);
  expect(await held(restored)).toEqual(["kept"]);
  await through(restored, ["kept", "lost", "lost"], true);
  expect(await held(restored)).toEqual(["lost"]);
});

test("resend is refused where no peer could drop the repeats", async () => {
  const { queues } = await startTestNode();
  expect(await badFields(queues.send({ queue: "q", messages: [{ id: "a" }], resend: true }))).toEqual(["peers"]);
});
