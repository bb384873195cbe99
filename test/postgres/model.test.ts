// Concurrent histories on three replicas, checked against a model. SEED chooses the calls and the faults.
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { AuditEvent, ChangeKind } from "wirebeat/contracts";
import { fromMillis } from "../../src/core/time.js";
import { watching } from "../support/node.js";
import { query } from "../support/postgres.js";
import { collect, range } from "../support/toolkit.js";
import { type Call, SEED, seeded, troubledCluster } from "./history.js";

const { CHANGE_KIND_CREATED: CREATED, CHANGE_KIND_UPDATED: UPDATED, CHANGE_KIND_DELETED: DELETED } = ChangeKind;
const METHODS = { [CREATED]: "createCustomer", [UPDATED]: "updateCustomer", [DELETED]: "deleteCustomer" };

interface Step {
  kind: ChangeKind;
  /** Its request id, and the last name that it gives. */
  name: string;
  id: number;
  email: string;
  etag: string;
}

function requestOf({ kind, name, id, email, etag }: Step) {
  if (kind === DELETED) return { requestId: name, customerId: id, etag };
  return { requestId: name, customer: { id, firstName: 'A "\\{,}', lastName: name, email, etag } };
}

/** What one server with these customers would answer. */
function answerOf(customers: Map<number, any>, { kind, id, email, etag }: Step) {
  const stored = customers.get(id);
  const taken = [...customers.values()].some(
    (each) => each !== stored && each.email.toLowerCase() === email.toLowerCase(),
  );
  if (kind === CREATED) return stored || taken ? Status.ALREADY_EXISTS : Status.OK;
  if (!stored) return Status.NOT_FOUND;
  if (etag && etag !== stored.etag) return Status.ABORTED;
  return kind === UPDATED && taken ? Status.ALREADY_EXISTS : Status.OK;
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

  const history: (Step & Call)[] = [];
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

  // Each change is the work of one call that succeeded, and the model agrees that it could.
  const unplaced = new Set(history.filter(({ code }) => code === Status.OK));
  const states = [new Map<number, any>()];
  const placed: (Step & Call)[] = [];
  let highest = 0;
  for (const { kind, customer } of seen) {
    const state = new Map(states.at(-1));
    // A delete's reply does not say which life of an id it ended, so the most pressing that fits is taken.
    const [call] = [...unplaced]
      .filter(
        (each) => each.kind === kind && (kind === DELETED ? each.id === customer.id : each.name === customer.lastName),
      )
      .filter((each) => answerOf(state, each) === Status.OK)
      .sort((one, other) => one.ended - other.ended);
    expect(
      call,
      `a call explains ${ChangeKind[kind]} of ${JSON.stringify([customer.id, customer.lastName])}`,
    ).toBeDefined();
    expect(customer).toEqual(kind === DELETED ? state.get(customer.id) : call.response.customer);
    if (kind === CREATED) expect(customer.id).toBe(call.id || highest + 1);
    highest = Math.max(highest, customer.id);
    if (kind === DELETED) state.delete(customer.id);
    else state.set(customer.id, customer);
    states.push(state);
    placed.push(call);
    unplaced.delete(call);
  }
  expect([...unplaced]).toEqual([]);

  // Every answer was true at some moment between the call's beginning and its end.
  const untrue = history.filter((call) => {
    const from = placed.findLastIndex(({ ended }) => ended < call.began) + 1;
    if (call.code === Status.OK) return placed.indexOf(call) < from;
    const to = placed.findIndex(({ began }) => began > call.ended);
    return !states.slice(from, to + 1).some((state) => answerOf(state, call) === call.code);
  });
  expect(untrue).toEqual([]);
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
