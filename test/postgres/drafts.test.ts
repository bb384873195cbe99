import { expect, test } from "vitest";
import { addToCounter, readCounter } from "../../src/service/storage/counters.js";
import { newDatabase, serviceContext, startTestNode } from "../support/node.js";
import { query } from "../support/postgres.js";
import { failure, gate } from "../support/toolkit.js";

test.each([
  ["adds", "INSERT INTO counters VALUES ('n.b', 5)", 6],
  ["changes", "UPDATE counters SET value = 5 WHERE name = 'n.a'", 5],
  ["deletes", "DELETE FROM counters WHERE name = 'n.a'", 0],
])("a draft holds up no writer, and runs again if one %s a row that it read", async (_, sql, sum) => {
  const { database } = await serviceContext();
  await database.write((transaction) => addToCounter(transaction, "n.a", 1));
  let runs = 0;
  await database.draft(async (draft) => {
    const rows = await draft.all<{ value: number }>("SELECT name, value FROM counters WHERE name LIKE 'n.%'");
    if (++runs === 1) await database.write((transaction) => transaction.run(sql));
    await addToCounter(
      draft,
      "sum",
      rows.reduce((total, { value }) => total + value, 100),
    );
  });
  expect([runs, await readCounter(database, "sum")]).toEqual([2, 100 + sum]);
});

test("a draft that fails, or reads after a change, stores nothing", async () => {
  const { database } = await serviceContext();
  const after = (step) => database.draft((draft) => addToCounter(draft, "n", 1).then(() => step(draft)));
  await expect(after((draft) => draft.run("INSERT INTO counters VALUES ('n', 1)"))).rejects.toThrow("duplicate key");
  await expect(after((draft) => readCounter(draft, "n"))).rejects.toThrow("cannot read after");
  expect(await readCounter(database, "n")).toBe(0);
});

test.each([false, true])(
  "a consumer that leaves while the lock is taken loses nothing (autoAck %s)",
  async (autoAck) => {
    const database = await newDatabase();
    const { queues, echo } = await startTestNode({ database });
    await queues.send({ queue: "q", messages: [{ id: "only" }] });
    const [locked, resume] = [gate(), gate()];
    const holding = (await serviceContext(database)).database
      .part("queue")
      .write(() => (locked.open() as never) ?? resume.opened);
    await locked.opened;
    const leaving = new AbortController();
    const left = failure(queues.receive({ queue: "q", autoAck }, { signal: leaving.signal }));
    const WAITING = "SELECT FROM pg_stat_activity WHERE wait_event = 'advisory' AND datname = current_database()";
    await expect.poll(async () => (await query(database, WAITING)).rowCount).toBe(1);
    leaving.abort();
    await left;
    // It follows the cancellation on the same connection.
    await echo.echo({});
    resume.open();
    await holding;
    await expect
      .poll(async () => (await queues.receive({ queue: "q" })).messages)
      .toMatchObject([{ id: "only", attempts: 1 }]);
  },
);
