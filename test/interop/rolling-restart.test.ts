import { expect, test } from "vitest";
import { Status } from "wirebeat";
import { unsafeLoad } from "../support/restarts.js";
import { echoClient, serveEcho } from "../support/toolkit.js";
import { startBalancingHaproxy, startEnvoy } from "./proxies.js";

test.each([
  ["HAProxy, by call", (replicas) => startBalancingHaproxy(replicas, "http"), 50],
  ["HAProxy, by call, with a long notice", (replicas) => startBalancingHaproxy(replicas, "http"), 1500],
  ["HAProxy, by connection", (replicas) => startBalancingHaproxy(replicas, "tcp"), 1500],
  ["Envoy", startEnvoy, 1000],
])(
  "through %s, a client with default options loses no call in a rolling restart",
  async (_, startProxy, drainNoticeMs) => {
    const replica = (message: string, at?: string) =>
      serveEcho({ echoRepeat: () => [{ message }] }, { drainNoticeMs }, at);
    const replicas = [await replica("old"), await replica("old")];
    const address = await startProxy(replicas.map((each) => each.address));
    await expect
      .poll(() =>
        echoClient(address)
          .echo({})
          .catch(({ code }) => code),
      )
      .toBe(Status.UNIMPLEMENTED);

    const load = unsafeLoad(echoClient(address));
    await load.reaches("old");
    for (const [at, old] of replicas.entries()) {
      await old.server.close();
      await replica(`new ${at}`, old.address);
      // The proxy has to know of the new replica before the next one may go.
      const reached = async () => {
        for await (const { message } of echoClient(address, { healthService: false }).echoRepeat({})) return message;
      };
      await expect.poll(reached, { interval: 50 }).toBe(`new ${at}`);
    }
    await load.reaches("new 0");
    expect(await load.failures()).toEqual({});
  },
);
