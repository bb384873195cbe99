import { chmodSync, readdirSync, statSync } from "node:fs";
import { join } from "node:path";
import { expect, test } from "vitest";
import { backUp } from "../../src/service/storage/transfer.js";
import { startTestNode } from "../support/node.js";
import { wirebeat } from "../support/processes.js";
import { collect, range, tempDir } from "../support/toolkit.js";

test("a backup taken under load holds whole writes only, and everything from before it began", async () => {
  const { customers, database } = await startTestNode();
  const dir = tempDir();
  const backup = join(dir, "backup.db");
  const importTen = (batch) =>
    customers.importCustomers(
      range(10).map((index) => ({ customer: { firstName: "A", email: `${batch}.${index}@x.org` } })),
    );
  await importTen("first");
  let result;
  const taken = wirebeat(["database", "backup", database, backup]).then((outcome) => {
    result = outcome;
  });
  for (let batch = 0; !result; batch++) await importTen(batch);
  await taken;
  expect([result.code, readdirSync(dir)]).toEqual([0, ["backup.db"]]);
  expect((await wirebeat(["database", "backup", database, backup])).stderr).toContain("already exists");
  expect((await wirebeat(["database", "backup", "package.json", join(dir, "other")])).stderr).toContain(
    "cannot read package.json",
  );

  const restored = await collect((await startTestNode({ database: backup })).customers.exportCustomers({}));
  expect([restored[0].customer.email, restored.length % 10]).toEqual(["first.0@x.org", 0]);
});

test.each([0o600, 0o640])("a backup has its database's permissions (%d)", async (mode) => {
  const { database } = await startTestNode();
  const backup = join(tempDir(), "backup.db");
  chmodSync(database, mode);
  backUp(database, backup);
  expect(statSync(backup).mode & 0o777).toBe(mode);
});
