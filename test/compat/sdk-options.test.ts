import * as grpc from "@grpc/grpc-js";
import { describe, expect, test, vi } from "vitest";
import * as ours from "../../src/compat/grpc-js/index.js";
import { ask, clientsOn, serve } from "./channel-support.js";

describe.each(Object.entries({ "grpc-js": grpc, "wirebeat/grpc-js": ours }))("%s", (_name, { Channel }) => {
  test.each([
    ["Pub/Sub", { "grpc.max_metadata_size": 4 * 2 ** 20, "grpc.keepalive_time_ms": 300_000 }],
    ["Firestore", { "grpc-node.flow_control_window": 256 * 1024 }],
    ["Spanner's pool", { "grpc_gcp.client_channel.id": 0 }],
    ["an SDK written for the C core", { "grpc.min_reconnect_backoff_ms": 1, "grpc.http2.max_pings_without_data": 0 }],
    ["an SDK with large messages", { "grpc-node.max_session_memory": 1000 }],
  ])("the options of %s bring no warning", async (_sdk, options) => {
    const warn = vi.spyOn(process, "emitWarning");
    const { reply } = await ask(clientsOn(Channel)((await serve()).address, options));
    expect([reply, warn.mock.calls]).toEqual(["hi", []]);
  });
});
