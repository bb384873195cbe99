import { setTimeout as sleep } from "node:timers/promises";
import fc from "fast-check";
import { expect, test } from "vitest";
import { clientsOf, newDatabase } from "../../support/node.js";
import { serve } from "../../support/processes.js";
import { faultyProxy, unusedAddress } from "../../support/proxy.js";
import { range } from "../../support/toolkit.js";

const QUEUES = ["a", "b"];
const faults = fc.sample(fc.integer({ min: 20, max: 400 }), { seed: 6, numRuns: 12 }).map((afterMs, index) => ({
  afterMs,
  victim: ["receiver", "link", "reply", "sender"][index % 4],
}));

test("with both sides killed and the link cut, no message is lost, doubled or out of order", async () => {
  const addresses = { sender: await unusedAddress(), receiver: await unusedAddress() };
  const link = await faultyProxy(addresses.receiver);
  const flags = {
    sender: ["--listen", addresses.sender, "--database", await newDatabase(), "--peer", `far=${link.address}`],
    receiver: ["--listen", addresses.receiver, "--database", await newDatabase()],
  };
  const nodes = { sender: await serve(flags.sender), receiver: await serve(flags.receiver) };
  const [sender, receiver] = [addresses.sender, addresses.receiver].map(
    (address) => clientsOf(address, { waitForReady: true }).queues,
  );

  let running = true;
  const producers = QUEUES.map(async (queue) => {
    let sent = 0;
    for (; (running || sent < 2000) && sent < 50_000; sent += 5) {
      // The same ids until the Send is confirmed, as a careful producer would.
      const request = { peers: ["far"], queue, messages: range(5).map((index) => ({ id: String(sent + index) })) };
      while (!(await sender.send(request).catch(() => false)));
      await sleep(5);
    }
    return sent;
  });

  const arrived = async () => (await receiver.getStats({})).inbound.reduce((sum, { depth }) => sum + depth, 0n);
  for (const { victim, afterMs } of faults) {
    // Each fault hits a link that is at work.
    await expect.poll(arrived, { timeout: 30_000, interval: 50 }).toBeGreaterThan(await arrived());
    await sleep(afterMs);
    if (victim === "link") {
      link.reset();
    } else if (victim === "reply") {
      link.fromServer = () => {
        link.fromServer = (chunk) => chunk;
        return Buffer.alloc(0);
      };
    } else {
      await nodes[victim].stop("SIGKILL");
      nodes[victim] = await serve(flags[victim]);
    }
  }
  running = false;
  const counts = await Promise.all(producers);
  await expect.poll(async () => (await sender.getStats({})).outbound[0].depth, { timeout: 30_000 }).toBe(0n);

  for (const [index, queue] of QUEUES.entries()) {
    const ids = [];
    for (let got = 1; got > 0; ) {
      const { messages } = await receiver.receive({ queue, maxMessages: 1000, autoAck: true });
      ids.push(...messages.map(({ id }) => Number(id)));
      got = messages.length;
    }
    expect(ids).toEqual(range(counts[index]));
  }
}, 180_000);
