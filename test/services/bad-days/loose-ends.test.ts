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

test("Send counts its repeats in a trailer, stored or direct", async () => {
  const depot = await startTestNode();
  const { queues } = await startTestNode({ peer: [`depot=${depot.address}`] });
  const counts = [];
  const onTrailer = (trailer) => counts.push(trailer.get("repeats"));
  for (const way of [{}, { peers: ["depot"], direct: true }]) {
    for (const ids of [
      ["a", "b"],
      ["a", "b", "c"],
    ]) {
      await queues.send({ queue: "q", messages: ids.map((id) => ({ id })), ...way }, { onTrailer });
    }
  }
  expect(counts).toEqual([undefined, "2", undefined, "2"]);
});

test("queue send says when an id was a repeat, and how to get it through", async () => {
  const depot = await startTestNode();
  const { address, queues } = await startTestNode({ peer: [`depot=${depot.address}`] });
  await queues.send({ queue: "q", peers: ["depot"], messages: [{ id: "a" }] });
  const command = ["queue", "send", "q", "tea", "--id", "a", "--peer", "depot", "--target", address];
  expect(await Promise.all([wirebeat(command), wirebeat([...command, "--resend"])])).toEqual([
    { code: 0, stdout: "a\n", stderr: expect.stringMatching(/a is a repeat.*--resend/) },
    { code: 0, stdout: "a\n", stderr: "" },
  ]);
});
