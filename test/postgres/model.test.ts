// Concurrent histories on three replicas, checked against a model. SEED chooses the calls and the faults.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { AuditEvent } from "wirebeat/contracts";
import { fromMillis } from "../../src/core/time.js";
import { watching } from "../support/node.js";
import { query } from "../support/postgres.js";
import { collect, range } from "../support/toolkit.js";
import { CREATED, DELETED, faultsOf, type Step, statesOf, UPDATED, type Write } from "./customer-model.js";
import { type Call, SEED, seeded, troubledCluster } from "./history.js";

const METHODS = { [CREATED]: "createCustomer", [UPDATED]: "updateCustomer", [DELETED]: "deleteCustomer" };

function requestOf({ kind, name, id, email, etag }: Step) {
  if (kind === DELETED) return { requestId: name, customerId: id, etag };
  return { requestId: name, customer: { id, firstName: 'A "\\{,}', lastName: name, email, etag } };
}

test(`customer writes act as if one at a time, in the order that watches give (seed ${SEED})`, async () => {
  const cluster = await troubledCluster();
  const opening = await watching((options) => cluster.clients[0].customers.watchCustomers({}, options));
  const seen = [];
  // Moves to another replica whenever its own is lost.
  const follow = (stream: number, changes = []) =>
    cluster.call(seeded(stream), async ({ customers }) => {
      const resumeToken = changes.at(-1)?.resumeToken ?? opening.header.get("resume-token");
      for await (const change of customers.watchCustomers({ resumeToken })) {
        changes.push(change);
        if (change.customer.lastName === "last") break;
      }
      return changes;
    });
  const live = follow(100, seen);

  const history: Write[] = [];
  const recent = [{ id: 1, etag: "" }];
  async function caller(number: number) {
    const pick = seeded(number);
    for (let turn = 0; cluster.troubled; turn++) {
      const kind = [CREATED, CREATED, UPDATED, UPDATED, DELETED][pick(5)];
      const known = recent.at(-1 - pick(Math.min(recent.length, 12)));
      const name = `${number}.${turn}`;
      const step = {
        kind,
        name,
        // A caller's own ids are near those that the server is about to choose.
        id: kind !== CREATED ? known.id : pick(4) === 0 ? known.id + pick(6) : 0,
        email: pick(2) ? `${name}@x.org` : `${"sS"[pick(2)]}${(recent.length >> 4) + pick(3)}@x.org`,
        etag: kind !== CREATED && pick(2) ? known.etag : "",
      };
      const send = () => cluster.call(pick, ({ customers }) => customers[METHODS[kind]](requestOf(step)));
      const [call, twin = call] = await Promise.all(range(pick(5) === 0 ? 2 : 1).map(send));
      expect([twin.code, twin.response]).toEqual([call.code, call.response]);
      history.push({ ...step, ...call });
      if (call.response?.customer) recent.push(call.response.customer);
    }
  }
  await Promise.all([cluster.trouble(250, 10_000), ...range(12).map(caller)]);
  const last: Step = { kind: CREATED, name: "last", id: 0, email: "last@x.org", etag: "" };
  const pick = seeded(101);
  history.push({
    ...last,
    ...(await cluster.call(pick, ({ customers }) => customers.createCustomer(requestOf(last)))),
  });
  await live;
  // Version 0.1 spells the same position as another token.
  const comparable = (changes) =>
    changes.map((change) => (process.env.RELEASED_CLI ? { ...change, resumeToken: "" } : change));
  expect(comparable(seen)).toEqual(comparable((await follow(102)).response));

  expect(faultsOf(history, seen)).toEqual([]);
  const states = statesOf(seen);
  let highest = 0;
  for (const [at, { kind, customer }] of seen.entries()) {
    const call = history.find(({ name }) => name === customer.lastName);
    expect(customer).toEqual(kind === DELETED ? states[at].get(customer.id) : call.response.customer);
    if (kind === CREATED) expect(customer.id).toBe(call.id || highest + 1);
    highest = Math.max(highest, customer.id);
  }
  expect(new Set(history.map(({ code }) => Status[code]))).toEqual(
    new Set(["OK", "ALREADY_EXISTS", "NOT_FOUND", "ABORTED"]),
  );
  const stored = await cluster.call(pick, ({ customers }) => collect(customers.exportCustomers({})));
  expect(new Map(stored.response.map(({ customer }) => [customer.id, customer]))).toEqual(states.at(-1));
}, 180_000);

test(`messages enter once, leave in order, and keep within their queue's limit (seed ${SEED})`, async () => {
  const DEPTH = 12;
  const cluster = await troubledCluster(["--queue-max-depth", String(DEPTH), "--queue-max-attempts", "1000"]);
  const QUEUES = ["a", 'b "\\{,}', "c"];
  const sent = new Map<string, Call & { queue: string; index: number }>();
  const deliveries: (Call & { id: string; queue: string; attempts: number; index: number })[] = [];
  const acknowledged = new Map<string, number>();
  let sending = true;

  async function sender(number: number) {
    const pick = seeded(number);
    for (let turn = 0; cluster.troubled; turn++) {
      const queue = QUEUES[pick(3)];
      const messages = range(1 + pick(3)).map((index) => {
        const id = `${number}.${turn}.${index}`;
        // Once the links have ceased to freeze, large bodies would only slow the test.
        return { id, body: Buffer.alloc(cluster.freezing && pick(3) === 0 ? pick(500_000) : 1, id) };
      });
      const send = () => cluster.call(pick, ({ queues }) => queues.send({ queue, messages }));
      const calls = await Promise.all(range(pick(4) === 0 ? 2 : 1).map(send));
      for (const { code } of calls) expect([Status.OK, Status.RESOURCE_EXHAUSTED]).toContain(code);
      const call = calls.find(({ code }) => code === Status.OK);
      if (call)
        for (const [index, { id }] of messages.entries())
          sent.set(id, { ...call, began: calls[0].began, queue, index });
    }
  }
  const totals = async () =>
    (
      await query(
        cluster.url,
        `SELECT (SELECT coalesce(max(depth), 0) FROM queue_lanes)::int AS deepest,
           (SELECT count(*) FROM queue_lanes) = (SELECT coalesce(sum(value), 0) FROM counters WHERE name = 'queue.lanes')
           AND NOT EXISTS (
             SELECT FROM queue_lanes FULL JOIN (SELECT queue, count(*), sum(size) FROM queue_messages GROUP BY queue) AS real
             USING (queue) WHERE (depth, bytes) IS DISTINCT FROM (count, sum)) AS exact`,
      )
    ).rows[0];
  let drained = false;
  async function inspector() {
    while (!drained) {
      const wasSending = sending;
      const { deepest, exact } = await totals();
      expect([deepest <= DEPTH, exact]).toEqual([true, true]);
      drained = !wasSending && deepest === 0;
      await sleep(100);
    }
  }
  async function consumer(number: number) {
    const pick = seeded(50 + number);
    while (!drained) {
      const request = { queue: QUEUES[pick(3)], maxMessages: 1 + pick(4), lease: fromMillis(500) };
      const { queue } = request;
      const call = await cluster.call(pick, ({ queues }) => queues.receive(request));
      const { messages } = call.response;
      expect(messages.length).toBeLessThanOrEqual(request.maxMessages);
      for (const { id, body } of messages) expect(Buffer.alloc(body.length, id).equals(body)).toBe(true);
      deliveries.push(...messages.map(({ id, attempts }, index) => ({ ...call, id, queue, attempts, index })));
      if (messages.length === 0) continue;
      const receipts = messages.map(({ receipt }) => receipt);
      const method = pick(10) === 0 ? "nack" : "ack";
      const { response, ended } = await cluster.call(pick, ({ queues }) => queues[method]({ queue, receipts }));
      for (const { id, receipt } of messages) {
        if (method === "ack" && !response.staleReceipts.includes(receipt)) acknowledged.set(id, ended);
      }
    }
  }
  await Promise.all([
    Promise.all([cluster.trouble(400, 200_000), ...range(6).map(sender)]).then(() => (sending = false)),
    inspector(),
    ...range(9).map(consumer),
  ]);

  const { rows: audit } = await query(cluster.url, "SELECT event, ids FROM queue_audit");
  const audited = (event) => audit.flatMap((row) => (row.event === event ? row.ids.split("\n") : [])).sort();
  const ids = [...sent.keys()].sort();
  expect(audited(AuditEvent.AUDIT_EVENT_SENT)).toEqual(ids);
  expect(audited(AuditEvent.AUDIT_EVENT_ACKNOWLEDGED)).toEqual(ids);
  expect([...acknowledged.keys()].sort()).toEqual(ids);
  expect(new Set(deliveries.map(({ id, attempts }) => `${id} ${attempts}`)).size).toBe(deliveries.length);
  expect(
    deliveries.filter(({ id, queue, began }) => began > acknowledged.get(id) || queue !== sent.get(id).queue),
  ).toEqual([]);

  const precedes = (one, other) => one.ended < other.began || (one.began === other.began && one.index < other.index);
  const firsts = deliveries.filter(({ attempts }) => attempts === 1);
  const overtaken = firsts.filter((one) =>
    firsts.some(
      (other) => one.queue === other.queue && precedes(sent.get(one.id), sent.get(other.id)) && precedes(other, one),
    ),
  );
  expect(overtaken).toEqual([]);
  expect(firsts.length).toBeGreaterThan(50);
}, 180_000);
