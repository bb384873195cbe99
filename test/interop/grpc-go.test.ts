import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createClient } from "wirebeat";
import { TestServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { run, start } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { channelTo, collect, newServer } from "../support/toolkit.js";
import { asking, CASES, mailbox, sizeOf } from "./cases.js";
import { echoMetadata, testService } from "./test-service.js";
import { tool } from "./tools.js";

describe("grpc-go's client against our server", () => {
  test.each(Object.keys(CASES))("%s", async (name) => {
    const server = newServer({ interceptors: [echoMetadata] }).add(TestServiceDefinition, testService);
    const [host, port] = (await server.listen("127.0.0.1:0")).split(":");
    const args = [`--server_host=${host}`, `--server_port=${port}`, `--test_case=${name}`];
    const result = await run(tool("client"), args, { env: { GRPC_GO_LOG_SEVERITY_LEVEL: "info" } });
    expect(result).toMatchObject({ code: 0, stderr: expect.stringMatching(/\w+ done/) });
  });
});

describe("our client against grpc-go's server", () => {
  async function goServer(options?) {
    const address = await unusedAddress();
    start(tool("server"), [`--port=${address.split(":")[1]}`]);
    const channel = channelTo(address, options);
    const client = createClient(TestServiceDefinition, channel);
    await client.emptyCall({}, { waitForReady: true });
    return [client, channel] as const;
  }

  test.each(Object.keys(CASES))("%s", async (name) => CASES[name](...(await goServer())));

  test("an eager keepalive does not trip the server's limit on pings", async () => {
    const [client] = await goServer({ keepaliveMs: 250 });
    const requests = mailbox();
    const responses = collect(client.fullDuplexCall(requests));
    await sleep(4000);
    requests.end(asking(5, 5));
    expect((await responses).map(sizeOf)).toEqual([5]);
  });
});
