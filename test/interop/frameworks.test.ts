import { once } from "node:events";
import { createServer } from "node:net";
import { describe, expect, test } from "vitest";
import { channelOf, IMPORT_FLAG, REQUIRE_FLAG, runApp } from "./node-apps.js";

/** Of the two servers, only grpc-js's dates its responses. */
async function outcomeOf(...app: Parameters<typeof runApp>) {
  const { agent, dated, answers } = await runApp(...app);
  return { channel: channelOf(agent), server: dated ? "grpc-node-js" : "wirebeat", answers };
}

/** Nest does not tell which port it was given. */
async function freeAddress() {
  const probe = createServer().listen(0, "127.0.0.1");
  await once(probe, "listening");
  const { port } = probe.address() as { port: number };
  await once(probe.close(), "close");
  return `127.0.0.1:${port}`;
}

describe.each(["nest-10", "nest-11", "nest-12"])("%s", (set) => {
  test.each([
    ["alone", ["nest.cjs"], "grpc-node-js", "grpc-node-js"],
    ["with Transport.GRPC under --require", [...REQUIRE_FLAG, "nest.cjs"], "wirebeat", "wirebeat"],
    ["with Transport.GRPC under --import", [...IMPORT_FLAG, "nest.cjs"], "wirebeat", "wirebeat"],
    ["with WirebeatServer", ["nest.mjs"], "wirebeat", "grpc-node-js"],
    ["with WirebeatServer under --import", [...IMPORT_FLAG, "nest.mjs"], "wirebeat", "wirebeat"],
  ])("%s answers every kind of call", async (_how, args, server, channel) => {
    expect(await outcomeOf(set, args, { ADDRESS: await freeAddress() })).toEqual({
      server,
      channel,
      answers: {
        get: ["hi true secret"],
        missing: ["5 no such note"],
        denied: ["2 Forbidden resource"],
        list: ["a", "b", "c"],
        put: ["abcdef"],
        chat: [..."ABCDEF"],
      },
    });
  });
});

test.each([
  ["alone", [], "grpc-node-js"],
  ["under --import", IMPORT_FLAG, "wirebeat"],
  ["under --require", REQUIRE_FLAG, "wirebeat"],
])("nice-grpc %s runs its middleware on both sides", async (_how, flags, ends) => {
  expect(await outcomeOf("libraries", [...flags, "nice-grpc.mjs"])).toEqual({
    server: ends,
    channel: ends,
    answers: {
      get: { text: "hi" },
      shard: "7",
      cost: "2",
      denied: 16,
      retried: { text: "try 3" },
      put: { text: "abc" },
      chat: ["A", "B", "C"],
      left: "first",
      late: 4,
    },
  });
});
