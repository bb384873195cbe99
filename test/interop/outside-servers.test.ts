import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createClient } from "wirebeat";
import { TestServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { start } from "../support/processes.js";
import { faultyProxy, unusedAddress } from "../support/proxy.js";
import { channelTo, collect, newServer, range } from "../support/toolkit.js";
import { asking, CASES, mailbox, sizeOf } from "./cases.js";
import { startEnvoy, startNginx } from "./proxies.js";
import { echoMetadata, testService } from "./test-service.js";
import { javaProgram, PYTHONS, tool } from "./tools.js";

async function startOnPort(command, args) {
  const address = await unusedAddress();
  start(command, [...args, `--port=${address.split(":")[1]}`]);
  return address;
}

async function startPython() {
  const server = start(PYTHONS.PyPI, ["test/interop/python/server.py"], { env: { PYTHONPATH: ".tools/python-gen" } });
  return (await server.printed(/listening on (\S+)\n/))[1];
}

function twoReplicas() {
  const server = newServer({ engine: "socket", interceptors: [echoMetadata] }).add(TestServiceDefinition, testService);
  return Promise.all(range(2).map(() => server.listen("127.0.0.1:0")));
}

const PEERS = {
  "grpc-go": () => startOnPort(tool("server"), []),
  "grpc-java": () => startOnPort("java", [...javaProgram("TestServiceServer"), "--use_tls=false"]),
  grpcio: startPython,
  nginx: async () => startNginx(await twoReplicas()),
  Envoy: async () => startEnvoy(await twoReplicas()),
};

function clientOf(address, options?) {
  const channel = channelTo(address, options);
  return [createClient(TestServiceDefinition, channel), channel] as const;
}

describe.each(Object.keys(PEERS))("our client against %s", (peer) => {
  async function started() {
    const address = await PEERS[peer]();
    const [client, channel] = clientOf(address);
    await client.emptyCall({}, { waitForReady: true, timeoutMs: 60_000 });
    await channel.close();
    return address;
  }

  // One process serves them all, since some of these take seconds to start.
  test("passes the core interop cases", async () => {
    const address = await started();
    for (const [name, perform] of Object.entries(CASES))
      await expect.soft(perform(...clientOf(address)), name).resolves.toBeUndefined();
  });

  test("never pings too often, on a quiet stream with an eager keepalive or during heavy downloads", async () => {
    // A client that is sent away connects again, which the calls alone might not show.
    const link = await faultyProxy(await started());
    const [client] = clientOf(link.address, { keepaliveMs: 250 });
    const requests = mailbox();
    const quiet = collect(client.fullDuplexCall(requests));
    quiet.catch(() => {});
    await sleep(4000);

    const responseParameters = range(16).map(() => ({ size: 1_000_000 }));
    for (const until = Date.now() + 3000; Date.now() < until; )
      expect(await collect(client.streamingOutputCall({ responseParameters }))).toHaveLength(16);

    requests.end(asking(5, 5));
    expect((await quiet).map(sizeOf)).toEqual([5]);
    expect(link.accepted).toBe(1);
  });
});
