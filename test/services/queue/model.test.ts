import fc from "fast-check";
import { expect, test } from "vitest";
import { AuditEvent } from "wirebeat/contracts";
import { findDeadLetters, replay } from "../../../src/service/queue/dead-letters.js";
import { takeIn } from "../../../src/service/queue/intake.js";
import { acknowledge, giveBack, take } from "../../../src/service/queue/leases.js";
import { readStats } from "../../../src/service/queue/stats.js";
import { sweep } from "../../../src/service/queue/upkeep.js";
import { serviceContext } from "../../support/node.js";

const settings = { maxDepth: 6, maxBytes: 1e9, maxAttempts: 2, expiryMs: 1e9, auditMs: 1e9, dedupMs: 1e9 };

const aStep = fc.oneof(
  {
    weight: 3,
    arbitrary: fc.record({ send: fc.array(fc.tuple(fc.nat(25), fc.nat(2)), { minLength: 1, maxLength: 3 }) }),
  },
  {
    weight: 4,
    arbitrary: fc.record({ take: fc.integer({ min: 1, max: 3 }), leaseMs: fc.constantFrom(10, 10, 30, undefined) }),
  },
  { weight: 4, arbitrary: fc.record({ settle: fc.nat(4), delayMs: fc.constantFrom(undefined, 0, 15) }) },
  { weight: 3, arbitrary: fc.record({ pass: fc.constantFrom(5, 10, 30) }) },
  fc.constant({ replay: true }),
);

/** The queue's rules, as plainly as they can be said. */
class Model {
  live = [];
  dead = [];
  seen = new Set();

  send(messages) {
    const fresh = messages.filter(
      ({ id }, index) => !this.seen.has(id) && messages.findIndex((each) => each.id === id) === index,
    );
    if (fresh.length > 0 && this.live.length + fresh.length > settings.maxDepth) return "refused";
    for (const { id, priority } of fresh) this.live.push({ id, priority, attempts: 0, until: 0 }) && this.seen.add(id);
    return fresh.length;
  }

  fail(message, until) {
    message.until = until;
    if (message.attempts < settings.maxAttempts || this.dead.length >= settings.maxDepth) return;
    this.drop(message);
    this.dead.push(message);
  }

  drop(message) {
    this.live = this.live.filter((each) => each !== message);
  }

  pass(now) {
    for (const message of this.live) if (message.until && message.until <= now) this.fail(message, 0);
  }

  next(most) {
    return this.live
      .filter(({ until }) => !until)
      .sort((a, b) => b.priority - a.priority)
      .slice(0, most);
  }
}

test("any run of sends, leases, acks, nacks, time and replays does what the model does", async () => {
  const { database } = await serviceContext();
  let runs = 0;
  const property = fc.asyncProperty(fc.array(aStep, { minLength: 20, maxLength: 50 }), async (steps: any[]) => {
    const [queue, model, receipts] = [`run-${runs++}`, new Model(), []];
    const deadLetters = async (reader) => (await findDeadLetters(reader, { ids: [], queue }, 0, 100)).rows;
    let now = 1000;
    await database.write(async (each) => {
      for (const table of ["queue_messages", "queue_lanes", "queue_dead_letters", "counters"])
        await each.run(`DELETE FROM ${table}`);
    });
    for (const step of steps) {
      if (step.send) {
        const messages = step.send.map(([id, priority]) => ({
          id: `m${id}`,
          priority,
          type: "",
          sender: "",
          sent_at: now,
          body: Buffer.of(id),
        }));
        const arrival = {
          event: AuditEvent.AUDIT_EVENT_SENT,
          lanes: [{ peer: "", queue }],
          messages,
          marks: messages.map(({ id }) => id),
          isOwnMark: () => true,
        };
        const [result] = await database.write((each) => takeIn(each, [arrival], settings, now));
        expect(typeof result === "number" ? result : "refused").toBe(model.send(messages));
      } else if (step.take) {
        const got = await database.write((each) =>
          take(each, { queue, most: step.take, leaseMs: step.leaseMs }, settings, now),
        );
        const expected = model.next(step.take);
        expect(got.map(({ id, attempts }) => [id, attempts])).toEqual(
          expected.map((each) => [each.id, ++each.attempts]),
        );
        for (const [index, message] of expected.entries()) {
          Object.assign(message, { until: now + step.leaseMs, receipt: got[index].receipt });
          if (step.leaseMs) receipts.unshift([message.receipt, message]);
          else model.drop(message);
        }
      } else if (receipts[step.settle]) {
        const [receipt, message] = receipts[step.settle];
        const request = { queue, receipts: [receipt] };
        const { stale } = await database.write(async (each) =>
          step.delayMs === undefined
            ? (await acknowledge(each, [request], now))[0]
            : giveBack(each, request, step.delayMs, settings, now),
        );
        const live = model.live.includes(message);
        expect(stale).toEqual(live && message.receipt !== receipt ? [receipt] : []);
        if (!live || message.receipt !== receipt) continue;
        message.receipt = undefined;
        if (step.delayMs === undefined) model.drop(message);
        else model.fail(message, step.delayMs && now + step.delayMs);
      } else if (step.pass) {
        now += step.pass;
        await sweep(database, settings, now);
        model.pass(now);
      } else if (step.replay) {
        await database.write(async (each) => replay(each, await deadLetters(each), settings, now));
        model.live.push(...model.dead.splice(0).map(({ id, priority }) => ({ id, priority, attempts: 0, until: 0 })));
      }
      const stats = await readStats(database, []);
      expect([Number(stats.inbound[0]?.depth ?? 0), Number(stats.deadLetters)]).toEqual([
        model.live.length,
        model.dead.length,
      ]);
      expect((await deadLetters(database)).map(({ id }) => id)).toEqual(model.dead.map(({ id }) => id));
    }
  });
  await fc.assert(property, { seed: 6, numRuns: 60 });
}, 90_000);
