import { expect, test } from "vitest";
import { openDatabase } from "../../src/service/storage/open.js";
import { closedLater } from "../support/cleanup.js";
import { newDatabase } from "../support/node.js";
import { gate, range } from "../support/toolkit.js";

const one = () => ["CREATE TABLE notes (id INTEGER PRIMARY KEY)"];
const two = () => ["ALTER TABLE notes ADD COLUMN text TEXT"];
const open = async (location, ...migrations) =>
  closedLater(await openDatabase(location, [{ name: "notes", migrations }]));
const insert = (id) => (transaction) => transaction.run("INSERT INTO notes (id) VALUES (?)", [id]);

test("migrations add what is missing and keep the data", async () => {
  const location = await newDatabase();
  await (await open(location, one)).write(insert(1));
  expect(await (await open(location, one, two)).all("SELECT * FROM notes")).toEqual([{ id: 1, text: null }]);
});

test("a migration that fails leaves nothing behind", async () => {
  const location = await newDatabase();
  await open(location, one);
  await expect(open(location, one, () => [...two(), "NOT SQL"])).rejects.toThrow(/syntax/);
  expect(await (await open(location, one, two)).all("SELECT text FROM notes")).toEqual([]);
});

test("a newer schema, or one of a part that is unknown, is refused", async () => {
  const location = await newDatabase();
  await open(location, one, two);
  await expect(open(location, one)).rejects.toThrow(
    "a newer Wirebeat wrote this database (notes schema 2, not 1); upgrade Wirebeat",
  );
  await expect(openDatabase(location, [])).rejects.toThrow(/newer Wirebeat/);
});

test("concurrent writes share a commit, and one that fails is undone alone", async () => {
  const database = await open(await newDatabase(), one);
  const transactions = new Set();
  const writes = range(50).map((id) =>
    database.write(async (transaction) => {
      transactions.add(transaction);
      await insert(id)(transaction);
      if (id === 7) throw new Error("changed my mind");
    }),
  );
  const outcomes = await Promise.allSettled(writes);
  expect(outcomes.flatMap(({ status }, id) => (status === "rejected" ? [id] : []))).toEqual([7]);
  expect(await database.all("SELECT id FROM notes ORDER BY id")).toEqual(
    range(50)
      .filter((id) => id !== 7)
      .map((id) => ({ id })),
  );
  expect(transactions.size).toBeLessThan(25);
});

test("a statement that fails part of the way through leaves none of its rows", async () => {
  const database = await open(await newDatabase(), one);
  const clashing = database.write((transaction) => transaction.run("INSERT INTO notes (id) VALUES (2), (3), (2)"));
  await Promise.all([expect(clashing).rejects.toThrow(/unique/i), database.write(insert(1))]);
  expect(await database.all("SELECT id FROM notes LIMIT ?", [5])).toEqual([{ id: 1 }]);
});

test("reads do not see an open write, and writes past the limit are refused at once", async () => {
  const database = await open(await newDatabase(), one);
  const [written, release] = [gate(), gate()];
  const slow = database.write(async (transaction) => {
    await insert(1)(transaction);
    written.open();
    await release.opened;
  });
  await written.opened;
  const waiting = range(9999).map(() => database.write(async () => {}));
  expect(await database.all("SELECT * FROM notes")).toEqual([]);
  await expect(database.write(insert(2))).rejects.toThrow(/too many writes/);
  release.open();
  await Promise.all([slow, ...waiting]);
  expect(await database.all("SELECT * FROM notes")).toEqual([{ id: 1 }]);
});
