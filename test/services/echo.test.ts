import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { badFields, startTestNode } from "../support/node.js";
import { collect, failure } from "../support/toolkit.js";

test("echoes in all four call kinds", async () => {
  const { echo } = await startTestNode({ serverId: "one" });
  const payload = Buffer.from("abc");
  expect(await echo.echo({ message: "é", payload })).toEqual({ message: "é", payload, serverId: "one" });
  expect(await collect(echo.echoRepeat({ message: "m", count: 2, interval: { nanos: 1e6 } }))).toEqual([
    { message: "m", index: 0 },
    { message: "m", index: 1 },
  ]);
  expect(await collect(echo.echoRepeat({}))).toEqual([]);
  expect(
    await echo.echoCollect([{ payload: payload.subarray(0, 1) }, { message: "x", payload: payload.subarray(1) }]),
  ).toEqual({
    count: 2n,
    bytes: 3n,
    sha256: "ba7816bf8f01cfea414140de5dae2223b00361a396177a9cb410ff61f20015ad",
  });
  expect(await collect(echo.echoStream([{ message: "a", payload }]))).toEqual([
    { message: "a", payload, serverId: "one" },
  ]);
});

test("a delay is waited for, and must be sensible", async () => {
  const { echo } = await startTestNode();
  expect((await failure(echo.echo({ delay: { seconds: 60n } }, { timeoutMs: 200 }))).code).toBe(
    Status.DEADLINE_EXCEEDED,
  );
  expect(await badFields(echo.echo({ delay: { seconds: -1n } }))).toEqual(["delay"]);
  expect(await badFields(echo.echoRepeat({ interval: { seconds: 2n ** 62n } }))).toEqual(["interval"]);
});
