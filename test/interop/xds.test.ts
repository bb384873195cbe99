import { expect, test } from "vitest";
import { channelOf, IMPORT_FLAG, runApp } from "./node-apps.js";

test.each([
  ["alone", ["xds.cjs"], "grpc-node-js", []],
  ["under the flag", [...IMPORT_FLAG, "xds.cjs"], "wirebeat", ["WIREBEAT_FALLBACK"]],
  ["with a client from our module", ["xds.cjs", "wirebeat/grpc-js"], "grpc-node-js", ["WIREBEAT_FALLBACK"]],
])("an xDS client reaches an xDS server %s, on grpc-js's channel", async (_how, args, toControlPlane, warned) => {
  const { text, agents, warnings } = await runApp("libraries", args);
  expect({ text, warnings }).toEqual({ text: "hi", warnings: warned });
  expect([channelOf(agents.plane), channelOf(agents.server)]).toEqual([toControlPlane, "grpc-node-js"]);
});
