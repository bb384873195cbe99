import { expect, test } from "vitest";
import { authority } from "../support/security.js";
import { collect, echoClient, range, serveEcho } from "../support/toolkit.js";
import { startHaproxy } from "./proxies.js";

test.each(["socket", "grpc-js"] as const)(
  "the %s client calls through HAProxy's TLS, which has no ALPN",
  async (engine) => {
    const { ca, issue } = authority();
    const { address } = await serveEcho({ echo: (same) => same, echoStream: (all) => all });
    const echo = echoClient(await startHaproxy(address, issue()), { engine, tls: { ca }, waitForReady: true });
    expect((await echo.echo({ message: "through" })).message).toBe("through");
    const large = range(3).map(() => ({ payload: Buffer.alloc(1_000_000) }));
    expect((await collect(echo.echoStream(large))).map(({ payload }) => payload.length)).toEqual([1e6, 1e6, 1e6]);
  },
);
