import { expect, test } from "vitest";
import { serviceContext, startTestNode } from "../../support/node.js";
import { wirebeat } from "../../support/processes.js";

/** Sends a message of 4 KB and fails its only attempt. Returns how many dead letters there then are. */
async function fail({ queues }, queue: string) {
  await queues.send({ queue, messages: [{ id: queue, body: Buffer.alloc(4000) }] });
  return failAgain({ queues }, queue);
}

async function failAgain({ queues }, queue: string) {
  const { messages } = await queues.receive({ queue });
  await queues.nack({ queue, receipts: [messages[0].receipt] });
  return Number((await queues.getStats({})).deadLetters);
}

test("dead letters stop at --queue-max-size, and a message without room stays in its queue", async () => {
  const node = await startTestNode({ queueMaxSize: "10KiB", queueMaxAttempts: "1" });
  expect([await fail(node, "a"), await fail(node, "b"), await fail(node, "c")]).toEqual([1, 2, 2]);
  await node.queues.deleteDeadLetters({ ids: ["a"] });
  expect([await failAgain(node, "c"), await fail(node, "d")]).toEqual([2, 2]);
});

test("dead letters that version 1 made count towards the limit", async () => {
  const node = await startTestNode({ queueMaxSize: "10KiB", queueMaxAttempts: "1" });
  for (const queue of ["a", "b"]) await fail(node, queue);
  const { database } = await serviceContext(node.database);
  await database.write((each) => each.run("DELETE FROM counters WHERE name LIKE 'queue.dead_letters.%'"));
  expect(await fail(node, "c")).toBe(2);
});

test("queue send says when an id was a repeat", async () => {
  const depot = await startTestNode();
  const { address } = await startTestNode({ peer: [`depot=${depot.address}`] });
  const send = (...flags: string[]) =>
    wirebeat(["queue", "send", "q", "tea", "--id", "a", "--target", address, ...flags]);
  expect(await send("--peer", "depot")).toEqual({ code: 0, stdout: "a\n", stderr: "" });
  expect(await send("--peer", "depot")).toEqual({
    code: 0,
    stdout: "a\n",
    stderr: expect.stringMatching(/a is a repeat.*--resend/),
  });
  expect(await send("--peer", "depot", "--resend")).toEqual({ code: 0, stdout: "a\n", stderr: "" });
  await expect.poll(async () => (await depot.queues.getStats({})).inbound.length).toBe(1);
  expect((await send("--peer", "depot", "--direct")).stderr).toContain("a is a repeat");
});
