import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { startTestNode } from "../support/node.js";
import { query } from "../support/postgres.js";
import { failure } from "../support/toolkit.js";

test("a replica is not ready after PostgreSQL reports a full disk, and recovers by itself", async () => {
  const { queues, database, node } = await startTestNode();
  const readiness = async () => (await fetch(`http://${node.httpAddress}/readyz`)).status;
  const send = () => queues.send({ queue: "q", messages: [{}] });
  await query(
    database,
    `CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS 'BEGIN RAISE disk_full; END';
     CREATE TRIGGER no_space BEFORE INSERT ON queue_messages EXECUTE FUNCTION no_space()`,
  );
  expect((await failure(send())).code).toBe(Status.RESOURCE_EXHAUSTED);
  await expect.poll(readiness, { interval: 100 }).toBe(503);
  await query(database, "DROP TRIGGER no_space ON queue_messages");
  await expect.poll(readiness, { interval: 100 }).toBe(200);
  await expect.poll(() => send().then(({ ids }) => ids.length)).toBe(1);
});
