import { setTimeout as sleep } from "node:timers/promises";
import { credentials, Client as GrpcJsClient } from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { closedLater } from "../support/cleanup.js";
import { slowLink } from "../support/link.js";
import { faultyProxy } from "../support/proxy.js";
import { frame, outcome, rawClient } from "../support/raw-client.js";
import { aborted, gate, range, serveEcho } from "../support/toolkit.js";

const REPEAT = "/echo.v1.EchoService/EchoRepeat";
const EMPTY = frame(Buffer.alloc(0));
const download = { echoRepeat: () => range(64).map(() => ({ message: "x".repeat(16_384) })) } as never;

test("a download over a slow link is whole, though its connection grows old and is pinged", async () => {
  const limits = { maxConnectionAgeMs: 200, idleTimeoutMs: 500, keepaliveMs: 200, keepaliveTimeoutMs: 200 };
  const { address } = await serveEcho(download, { limits });
  const client = rawClient(await slowLink(address, { downBytesPerSecond: 300_000 }));
  client.session.settings({ initialWindowSize: 2 ** 21 });
  client.session.once("connect", () => client.session.setLocalWindowSize(1_200_000));
  const { code, body } = await client.call(REPEAT, EMPTY);
  expect([code, body.length]).toEqual([Status.OK, 64 * 16_393]);
});

test("a grpc-js program that reads slowly gets every message, though its connection grows old", async () => {
  const { address } = await serveEcho(download, { limits: { maxConnectionAgeMs: 200, idleTimeoutMs: 500 } });
  const options = { "grpc-node.flow_control_window": 2 ** 22 };
  const client = closedLater(new GrpcJsClient(address, credentials.createInsecure(), options));
  const same = (bytes) => bytes;
  let count = 0;
  for await (const _ of client.makeServerStreamRequest(REPEAT, same, same, Buffer.alloc(0)))
    count += await sleep(40, 1);
  expect(count).toBe(64);
});

test("a caller that freezes in a quiet stream is dropped, and one that is only quiet is not", async () => {
  const reasons = [];
  const release = gate();
  async function* echoRepeat(_, { signal }) {
    yield {};
    await Promise.race([release.opened, aborted(signal).catch(({ code }) => reasons.push(code))]);
  }
  const { address } = await serveEcho({ echoRepeat }, { limits: { keepaliveMs: 200, keepaliveTimeoutMs: 600 } });
  const proxy = await faultyProxy(address);
  const quiet = rawClient(address).call(REPEAT, EMPTY);
  rawClient(proxy.address).open(REPEAT).end(EMPTY).once("data", proxy.silence);
  await expect.poll(() => reasons).toEqual([Status.CANCELLED]);
  await sleep(500);
  release.open();
  expect([(await quiet).code, reasons.length]).toEqual([Status.OK, 1]);
});

test("an upload that is left open after its reply does not hold up a drain", async () => {
  const { address, server } = await serveEcho({ echoCollect: () => ({}) }, { drainTimeoutMs: 60_000 });
  const stream = rawClient(address).open("/echo.v1.EchoService/EchoCollect");
  stream.write(EMPTY);
  expect((await outcome(stream)).code).toBe(Status.OK);
  await server.close();
});
