import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { startTestNode } from "../support/node.js";
import { query } from "../support/postgres.js";
import { failure } from "../support/toolkit.js";

const PATIENTLY = { interval: 250, timeout: 20_000 };

test("a replica is not ready for as long as PostgreSQL reports a full disk, and recovers by itself", async () => {
  const { queues, database, node } = await startTestNode();
  const readiness = async () => (await fetch(`http://${node.httpAddress}/readyz`)).status;
  const send = () => queues.send({ queue: "q", messages: [{}] });
  const refusals = async () => Number((await query(database, "SELECT last_value FROM refusals")).rows[0].last_value);
  await send();
  await query(
    database,
    `CREATE SEQUENCE refusals;
     CREATE FUNCTION no_space() RETURNS trigger LANGUAGE plpgsql AS $$BEGIN PERFORM nextval('refusals'); RAISE disk_full; END$$;
     CREATE TRIGGER no_space BEFORE INSERT OR UPDATE ON queue_messages EXECUTE FUNCTION no_space();
     CREATE TRIGGER no_space BEFORE INSERT ON secrets EXECUTE FUNCTION no_space()`,
  );
  const failures = await Promise.all([failure(send()), failure(queues.receive({ queue: "q" }))]);
  expect(failures.map(({ code }) => code)).toEqual([Status.RESOURCE_EXHAUSTED, Status.RESOURCE_EXHAUSTED]);
  // The third is the replica's own trial.
  await expect.poll(refusals, PATIENTLY).toBeGreaterThan(2);
  expect(await readiness()).toBe(503);
  await query(database, "DROP FUNCTION no_space CASCADE");
  await expect.poll(readiness, PATIENTLY).toBe(200);
  await expect.poll(() => send().then(({ ids }) => ids.length)).toBe(1);
});
