import * as grpc from "@grpc/grpc-js";
import { expect, test } from "vitest";
import { bind, stoppedLater } from "../compat/server-support.js";
import { channelOf, IMPORT_FLAG, REQUIRE_FLAG, runApp } from "./node-apps.js";

const TRACING = ["--require", "./tracing.cjs"];
const HOOK = ["--import", "./tracing-hook.mjs"];

/** What the app printed, with the channels on which its exporter reached a collector. */
async function traced(args: string[], env = {}) {
  const exporters = new Set<string>();
  const collector = stoppedLater(new grpc.Server());
  const take = (call, done) => {
    if (call.request.includes("grpc.notes.Notes/Get")) exporters.add(channelOf(call.metadata.get("user-agent")[0]));
    done(null, Buffer.alloc(0));
  };
  const same = (bytes: Buffer) => bytes;
  collector.register("/opentelemetry.proto.collector.trace.v1.TraceService/Export", take, same, same, "unary");
  const { agent, ...rest } = await runApp("libraries", args, {
    ...env,
    COLLECTOR: `127.0.0.1:${await bind(collector)}`,
  });
  return { ...rest, channel: channelOf(agent), exporters: [...exporters] };
}

let plain: Awaited<ReturnType<typeof traced>>;

test.each([
  ["before the flag", [...TRACING, ...REQUIRE_FLAG, "traced.cjs"], "wirebeat"],
  ["after the flag", [...REQUIRE_FLAG, ...TRACING, "traced.cjs"], "wirebeat"],
  ["before the flag, in an ES module", [...HOOK, ...IMPORT_FLAG, "traced.mjs"], "wirebeat"],
  ["after the flag, in an ES module", [...IMPORT_FLAG, ...HOOK, "traced.mjs"], "wirebeat"],
  ["with wirebeat/grpc-js", [...TRACING, "traced.cjs", "wirebeat/grpc-js"], "grpc-node-js"],
])("OpenTelemetry's instrumentation %s makes the spans that it makes on grpc-js", async (_when, args, exporter) => {
  plain ??= await traced([...TRACING, "traced.cjs"]);
  const lines = plain.spans.map(({ line }) => line);
  expect(plain).toMatchObject({ channel: "grpc-node-js", dated: true });
  expect(lines).toContain("upload > grpc.notes.Notes/Put > grpc.notes.Notes/Put > put");
  expect(lines.filter((line) => line.includes("Check"))).toEqual([]);
  expect(await traced(args)).toEqual({ spans: plain.spans, channel: "wirebeat", dated: false, exporters: [exporter] });
});

test.each([
  ["the flag adds no spans", [...REQUIRE_FLAG, "traced.cjs"], ["app"]],
  ["a Server of wirebeat/grpc-js makes its own spans", ["traced.cjs", "wirebeat/grpc-js"], ["app", "wirebeat"]],
])("without the instrumentation, %s", async (_what, args, scopes) => {
  const { spans, dated } = await traced(args, { UNINSTRUMENTED: "1" });
  expect([dated, new Set(spans.map(({ scope }) => scope))]).toEqual([false, new Set(scopes)]);
});
