import { readFileSync, writeFileSync } from "node:fs";
import { join } from "node:path";
import { setTimeout as sleep } from "node:timers/promises";
import { expect, test } from "vitest";
import { openQueue, Status, sendDirect } from "wirebeat";
import { AuditEvent } from "wirebeat/contracts";
import { fromMillis } from "../../../src/core/time.js";
import { badFields, clientsOf, newDatabase, startTestNode, watching } from "../../support/node.js";
import { wirebeat } from "../../support/processes.js";
import { faultyProxy, unusedAddress } from "../../support/proxy.js";
import { http } from "../../support/raw-client.js";
import { authority, secretFile, tokenFor } from "../../support/security.js";
import { failure, gate, plateau, range, tempDir } from "../../support/toolkit.js";

const queue = "jobs";
const texts = (...bodies: string[]) => bodies.map((body) => ({ body: Buffer.from(body) }));
const bodiesOf = (messages) => messages.map(({ body }) => Buffer.from(body).toString());
const receiptsOf = (messages) => messages.map(({ receipt }) => receipt);
const take = async ({ queues }: any, options = {}) =>
  (await queues.receive({ queue, maxMessages: 1000, ...options })).messages;
const depthOf = async ({ queues }: any) => Number((await queues.getStats({})).inbound[0]?.depth ?? 0);
const waitingAt = async ({ queues }: any) => (await queues.getStats({})).outbound.map(({ depth }) => Number(depth));
const eventsOf = async ({ queues }: any, messageId) =>
  (await queues.listAudit({ messageId })).entries.map(({ event, peer }) =>
    `${AuditEvent[event].slice(12)} ${peer}`.trim(),
  );

test("higher priority comes first, and otherwise the order sent", async () => {
  const node = await startTestNode();
  const messages = texts("a", "urgent", "b", "last").map((each, index) => ({
    ...each,
    priority: [0, 5, 0, -(2 ** 31)][index],
  }));
  const { ids } = await node.queues.send({ queue, messages });
  const [first] = await take(node, { maxMessages: 0 });
  expect(first).toMatchObject({ id: ids[1], queue, sender: "test", attempts: 1, priority: 5 });
  expect(bodiesOf(await take(node, { autoAck: true }))).toEqual(["a", "b", "last"]);
  expect((await node.queues.getStats({})).inbound).toMatchObject([{ queue, depth: 1n, held: 1n }]);
});

test("a repeated id or request id is harmless, even after the message was consumed", async () => {
  const node = await startTestNode();
  const send = () =>
    Promise.all([
      node.queues.send({ queue, messages: [{ id: "one" }, { id: "one" }] }),
      node.queues.send({ queue, messages: [{}, {}], requestId: "r" }),
    ]);
  const [first] = await Promise.all([send(), send()]);
  expect((await take(node, { autoAck: true })).map(({ id }) => id).sort()).toEqual(["one", "r.0", "r.1"]);
  expect([await send(), await take(node)]).toEqual([first, []]);
});

test("a lease that ends redelivers, and the stale receipt then acknowledges nothing", async () => {
  const node = await startTestNode();
  await node.queues.send({ queue, messages: texts("a") });
  const first = await take(node, { lease: fromMillis(300) });
  const second = await take(node, { wait: fromMillis(10_000) });
  expect(second).toMatchObject([{ id: first[0].id, attempts: 2 }]);
  expect((await node.queues.ack({ queue, receipts: receiptsOf(first) })).staleReceipts).toEqual(receiptsOf(first));
  await node.queues.ack({ queue: "another", receipts: receiptsOf(second) });
  expect(await depthOf(node)).toBe(1);
  for (const _ of range(2))
    expect(await node.queues.ack({ queue, receipts: receiptsOf(second) })).toEqual({ staleReceipts: [] });
  expect(await depthOf(node)).toBe(0);
});

test("a long poll returns on a send, before its deadline, and at a drain", async () => {
  const node = await startTestNode();
  const wait = fromMillis(60_000);
  const polled = take(node, { wait });
  expect(await node.queues.receive({ queue, wait }, { timeoutMs: 1000 })).toEqual({ messages: [] });
  const last = take(node, { wait, queue: "quiet" });
  await node.queues.send({ queue, messages: texts("a") });
  expect(bodiesOf(await polled)).toEqual(["a"]);
  await node.node.close();
  expect(await last).toEqual([]);
});

test("subscribers compete, and each holds no more than it asked for", async () => {
  const node = await startTestNode();
  const [one, two] = await Promise.all(
    [3, 2].map((maxUnacked) => watching((options) => node.queues.subscribe({ queue, maxUnacked }, options))),
  );
  await node.queues.send({ queue, messages: texts(...range(20).map(String)) });
  const got = () => [...one.items, ...two.items].map(({ message }) => message);
  await expect.poll(() => got().length).toBe(5);
  await plateau(() => got().length);
  expect([one.items.length, two.items.length]).toEqual([3, 2]);
  await expect
    .poll(async () => (await node.queues.ack({ queue, receipts: receiptsOf(got()) })) && depthOf(node))
    .toBe(0);
  expect(
    bodiesOf(got())
      .map(Number)
      .sort((a, b) => a - b),
  ).toEqual(range(20));
});

test("a message that keeps failing becomes a dead letter, which can be listed, replayed and deleted", async () => {
  const node = await startTestNode({ queueMaxAttempts: "2" });
  const { queues } = node;
  const { ids } = await queues.send({ queue, messages: texts("nacked", "abandoned") });
  await queues.nack({ queue, receipts: receiptsOf(await take(node)), delay: fromMillis(1000) });
  expect(await take(node)).toEqual([]);
  const again = await take(node, { wait: fromMillis(10_000), lease: fromMillis(500) });
  await queues.nack({ queue, receipts: [again[0].receipt] });
  await expect.poll(async () => (await queues.getStats({})).deadLetters).toBe(2n);
  const page = await queues.listDeadLetters({ pageSize: 1 });
  expect(page.deadLetters).toMatchObject([
    { message: { id: ids[0], attempts: 2 }, reason: "not acknowledged after 2 deliveries" },
  ]);
  expect(await queues.listDeadLetters({ pageToken: page.nextPageToken })).toMatchObject({
    deadLetters: [{ message: { id: ids[1] } }],
    nextPageToken: "",
  });

  expect(await badFields(queues.replayDeadLetters({}))).toEqual(["all"]);
  expect([await queues.replayDeadLetters({ ids: [ids[1]] }), await queues.deleteDeadLetters({ queue })]).toEqual([
    { replayed: 1 },
    { deleted: 1 },
  ]);
  expect(await take(node, { autoAck: true })).toMatchObject([{ id: ids[1], attempts: 1 }]);
  expect(await eventsOf(node, ids[1])).toEqual(["SENT", "FAILED", "REPLAYED", "ACKNOWLEDGED"]);
  expect(await queues.getStats({})).toEqual({ inbound: [], outbound: [], deadLetters: 0n });
});

test("the audit pages through every entry, and is pruned", async () => {
  const { queues } = await startTestNode({ queueAuditRetention: "2s" });
  const { ids } = await queues.send({ queue, messages: range(450).map(() => ({})) });
  const listed = [];
  for (let pageToken = ""; listed.length === 0 || pageToken; ) {
    const page = await queues.listAudit({ pageSize: 100, pageToken });
    listed.push(...page.entries.map(({ messageId }) => messageId));
    pageToken = page.nextPageToken;
  }
  expect(listed).toEqual(ids);
  await expect.poll(async () => (await queues.listAudit({})).entries).toEqual([]);
});

test("bad requests name their fields, and no caller can choose an address", async () => {
  const { queues, address } = await startTestNode();
  expect(
    await badFields(queues.send({ peers: [address], messages: [{ id: "a\nb", body: Buffer.alloc(4_000_001) }] })),
  ).toEqual(["peers[0]", "queue", "messages[0].id", "messages[0].body"]);
  expect(await badFields(queues.send({ queue, direct: true }))).toEqual(["peers", "messages"]);
  expect(await badFields(queues.ack({ queue, receipts: ["1 OR 1=1"] }))).toEqual(["receipts[0]"]);
  expect(await badFields(queues.receive({ queue, wait: { seconds: -1n } }))).toEqual(["wait"]);
  expect(await badFields(queues.deliver({ queue, messages: [{}] }))).toEqual(["origin", "messages[0].id"]);
});

test("a broadcast is all or nothing, its copies are alike, and a dead peer delays no other", async () => {
  const [north, south] = [await startTestNode(), await startTestNode()];
  const toSouth = await faultyProxy(south.address);
  toSouth.mode = "refuse";
  const node = await startTestNode({
    peer: [`north=${north.address}`, `south=${toSouth.address}`],
    queueMaxDepth: "2",
    serverId: "hq",
  });
  const peers = ["north", "south"];
  const { ids } = await node.queues.send({ peers, queue, messages: texts("a", "b") });
  await expect.poll(() => waitingAt(node)).toEqual([0, 2]);
  expect((await failure(node.queues.send({ peers, queue, messages: texts("c") }))).message).toContain(
    "for south holds at most 2 messages",
  );
  await expect.poll(async () => (await node.queues.getStats({})).outbound[1].problem).toContain("no backend is usable");
  expect((await http(`http://${node.node.httpAddress}/metrics`)).body).toContain(
    'wirebeat_queue_outbound_depth{peer="south"} 2',
  );

  toSouth.mode = "pass";
  await expect.poll(() => waitingAt(node)).toEqual([0, 0]);
  const copies = await take(north, { autoAck: true });
  expect(copies).toMatchObject(ids.map((id) => ({ id, sender: "hq" })));
  expect(await take(south, { autoAck: true })).toEqual(copies);
  expect(await eventsOf(node, ids[0])).toEqual(["SENT north", "SENT south", "FORWARDED north", "FORWARDED south"]);
  expect(await eventsOf(south, ids[0])).toEqual(["RECEIVED hq", "ACKNOWLEDGED"]);
});

test("a peer's full queue holds up only that queue, and large messages pass one by one", async () => {
  const far = await startTestNode({ queueMaxDepth: "3" });
  const node = await startTestNode({ peer: [`far=${far.address}`] });
  const send = (name, messages) => node.queues.send({ peers: ["far"], queue: name, messages });
  await send(queue, texts(...range(10).map(String)));
  for (const _ of range(3)) await send("large", [{ body: Buffer.alloc(4_000_000) }]);
  await expect.poll(() => waitingAt(node)).toEqual([7]);
  expect(await take(far, { queue: "large" })).toHaveLength(1);
  const got = [];
  await expect
    .poll(async () => got.push(...bodiesOf(await take(far, { autoAck: true }))), { timeout: 20_000 })
    .toBe(10);
  expect(got).toEqual(range(10).map(String));
});

test("two nodes may use the same ids, and what a peer never takes becomes a dead letter", async () => {
  const hub = await startTestNode();
  const database = await newDatabase();
  const cut = await startTestNode({ database, peer: [`hub=${await unusedAddress()}`], queueExpiry: "200ms" });
  const other = await startTestNode({ peer: [`hub=${hub.address}`] });
  for (const { queues } of [cut, other]) await queues.send({ peers: ["hub"], queue, messages: [{ id: "1" }] });
  await expect.poll(async () => (await cut.queues.listDeadLetters({})).deadLetters).toMatchObject([{ peer: "hub" }]);
  await cut.node.close();
  await (await startTestNode({ database, peer: [`hub=${hub.address}`] })).queues.replayDeadLetters({ all: true });
  await expect.poll(() => depthOf(hub)).toBe(2);
});

test("a direct send stores nothing, passes over peers that do not answer, and says who took it", async () => {
  const live = await startTestNode();
  const [down, silent] = [await unusedAddress(), await faultyProxy(live.address)];
  silent.mode = "silent";
  const node = await startTestNode({ peer: [`down=${down}`, `silent=${silent.address}`, `live=${live.address}`] });
  const send = (...peers) => node.queues.send({ peers, queue, messages: texts("node"), direct: true });
  expect((await send("down", "silent", "live")).peer).toBe("live");
  expect(await failure(send("down"))).toMatchObject({
    code: Status.UNAVAILABLE,
    message: expect.stringContaining("down: UNAVAILABLE"),
  });
  expect(await waitingAt(node)).toEqual([0, 0, 0]);
  for (const _ of range(2))
    expect(await sendDirect([down, live.address], queue, { a: 1 }, { id: "x" })).toEqual({
      id: "x",
      target: live.address,
    });
  expect(bodiesOf(await take(live))).toEqual(["node", '{"a":1}']);
});

test("links use TLS and the peer role", async () => {
  const { ca, issue } = authority();
  const { cert, key } = issue();
  const far = await startTestNode({ tlsCert: cert, tlsKey: key, jwtSecretFile: secretFile() });
  const tokenFile = join(tempDir(), "token");
  writeFileSync(tokenFile, await tokenFor({ roles: ["queue.send"] }));
  const link = { peer: [`far=${far.address}`], peerCa: ca };
  const [byFile, bySecret] = [
    await startTestNode({ ...link, peerTokenFile: tokenFile }),
    await startTestNode({ ...link, jwtSecretFile: secretFile() }),
  ];
  const admin = { credentials: () => tokenFor({ roles: ["admin"] }) };
  for (const { address } of [byFile, bySecret])
    await clientsOf(address, admin).queues.send({ peers: ["far"], queue, messages: [{}] });
  await expect
    .poll(async () => (await byFile.queues.getStats({})).outbound[0].problem)
    .toContain("needs the role queue.peer");
  writeFileSync(tokenFile, await tokenFor({ roles: ["queue.peer"] }));
  await expect.poll(() => depthOf(clientsOf(far.address, { ...admin, tls: { ca } }))).toBe(2);
  await expect(startTestNode({ peer: ["far=0.0.0.0:1"] })).rejects.toThrow("its link has no TLS");
});

test("the helper's loop acknowledges success, retries failure, and stops after its running handler", async () => {
  const node = await startTestNode({ queueMaxAttempts: "2" });
  const orders = openQueue<{ n: number }>(node.channel, queue);
  await orders.sendAll([{ n: 1 }, { n: 2 }]);
  await openQueue(node.channel, queue, "text").send("not JSON");
  await orders.send({ n: 3 });
  const [handled, errors, stop, last] = [[], [], new AbortController(), gate()];
  const consuming = orders.consume(
    async ({ n }, { attempts }) => {
      if (n === 2 && attempts === 1) throw new Error("once");
      if (n === 3) await sleep(50, last.open());
      handled.push(n);
    },
    { signal: stop.signal, retryDelayMs: 0, onError: (error: Error) => errors.push(error.name) },
  );
  await last.opened;
  stop.abort();
  await consuming;
  expect([handled, errors]).toEqual([
    [1, 2, 3],
    ["Error", "SyntaxError", "SyntaxError"],
  ]);
  expect(await node.queues.getStats({})).toMatchObject({ inbound: [], deadLetters: 1n });
  await expect(openQueue(node.channel, "").consume(() => {})).rejects.toThrow("queue is required");
});

test("the command line sends, receives and looks after messages", async () => {
  const node = await startTestNode({ queueMaxAttempts: "1" });
  const run = async (...args) => {
    const { stdout, stderr } = await wirebeat(["queue", ...args, "--target", node.address], {
      input: Buffer.of(255, 0),
    });
    return stdout + stderr;
  };
  const [id] = (await run("send", queue, "héllo", "-", "@package.json")).split("\n");
  await node.queues.nack({ queue, receipts: receiptsOf(await take(node, { maxMessages: 1 })) });
  expect(await run("stats")).toBe('queue "jobs": 2 messages, 0 leased or delayed\ndead letters: 1\n');
  expect(JSON.parse(await run("dead-letters"))).toMatchObject({ id, body: "héllo" });
  expect(await run("replay", "--all")).toBe("replayed 1\n");
  expect(JSON.parse(await run("receive", queue))).toMatchObject({ bodyBase64: "/wA=" });
  expect(await run("receive", queue, "--max", "5", "--raw")).toBe(`${readFileSync("package.json")}héllo`);
  expect((await run("audit", id)).match(/"event":"\w+"/g)).toHaveLength(4);
  expect(await depthOf(node)).toBe(0);
});
