import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { run } from "../support/processes.js";
import { aborted, gate } from "../support/toolkit.js";
import { serveWithBystanders } from "./bystanders.js";
import { goCaller } from "./callers.js";
import { testService } from "./test-service.js";

const KIB = 1024;
const MIB = 1024 * KIB;
const allSucceed = (count) => ({ calls: { OK: count }, bystanders: "OK" });

/** The text of a status is not the subject here, and differs with the side that noticed first. */
function byCode({ calls, bystanders }) {
  const counts = {};
  for (const [outcome, count] of Object.entries(calls)) {
    const [code] = outcome.split(":");
    counts[code] = (counts[code] ?? 0) + count;
  }
  return { calls: counts, bystanders };
}

/** Opens once `arrive` has been called this often. */
function quorum(count) {
  const { open, opened } = gate();
  let arrived = 0;
  return { reached: opened, arrive: () => ++arrived === count && open() };
}

test("the Go caller is formatted and passes go vet", async () => {
  const result = await run("sh", ["-ec", "gofmt -l . && go vet ."], { cwd: "test/interop/go-caller" });
  expect(result).toMatchObject({ code: 0, stdout: "" });
});

describe("grpc-go keeps its connection", () => {
  test("when the server ends 1,500 bidirectional streams together", async () => {
    const { arrive, reached } = quorum(1500);
    const { address } = await serveWithBystanders({
      async *fullDuplexCall() {
        arrive();
        await reached;
      },
    });
    expect(await goCaller(address, "watch", { callers: 1500 })).toEqual(allSucceed(1500));
  });

  test("when the server drains with 1,500 watches open and a slow call running", async () => {
    const { arrive, reached } = quorum(1500);
    const handlers = {
      async *fullDuplexCall(_, call) {
        call.endOnDrain();
        arrive();
        await aborted(call.signal);
      },
    };
    const { server, address } = await serveWithBystanders(handlers, { drainTimeoutMs: 20_000 });
    void reached.then(() => server.close());
    const report = await goCaller(address, "watch", { callers: 1500 });
    expect(byCode(report)).toEqual({ calls: { Unavailable: 1500 }, bystanders: "OK" });
  });

  test.each([
    ["unary", "caller", "0s"],
    ["watch", "server", "1s"],
  ])("when 1,900 %s calls reach one deadline, and the %s notices first", async (scenario, _, lag) => {
    let begun = 0;
    const wait = (_, { signal }) => {
      begun++;
      return aborted(signal);
    };
    const handlers = {
      unaryCall: wait,
      async *fullDuplexCall(requests, call) {
        await wait(requests, call);
      },
    };
    const { address } = await serveWithBystanders(handlers);
    const report = await goCaller(address, scenario, { callers: 1900, timeout: "4s", "timer-lag": lag });
    expect({ ...byCode(report), begun }).toEqual({ calls: { DeadlineExceeded: 1900 }, bystanders: "OK", begun: 1900 });
  });

  test("when 50 callers each read a stream's first message and cancel, 30,000 times in all", async () => {
    const { address } = await serveWithBystanders({
      async *streamingOutputCall(_, { signal }) {
        yield {};
        await aborted(signal);
      },
    });
    expect(await goCaller(address, "read-first", { callers: 50, repeats: 600 })).toEqual(allSucceed(30_000));
  });
});

describe("on one connection from grpc-go, no call fails for want of memory", () => {
  test.each([
    ["100 requests of 4 MB", { callers: 100, "request-size": 4_000_000 }],
    ["300 requests of 1 MiB", { callers: 300, "request-size": MIB }],
    ["100 responses of 4 MB", { callers: 100, "response-size": 4_000_000 }],
  ])("%s at once", async (_, settings) => {
    const { address } = await serveWithBystanders();
    expect(await goCaller(address, "unary", settings)).toEqual(allSucceed(settings.callers));
  });

  test("100 uploads to a slow handler", async () => {
    async function* slowly(requests) {
      for await (const request of requests) yield await sleep(500, request);
    }
    const { address } = await serveWithBystanders({
      streamingInputCall: (requests, call) => testService.streamingInputCall(slowly(requests), call),
    });
    const settings = { callers: 100, messages: 2, "request-size": 4_000_000 };
    expect(await goCaller(address, "upload", settings)).toEqual(allSucceed(100));
  });
});

test.each([
  ["its program", { pause: "50ms" }],
  ["its link", { "link-rate": 300_000 }],
])("a caller slowed by %s gets all of 2 MiB from a connection that reaches its age limit", async (_, slowness) => {
  const { address } = await serveWithBystanders({}, { limits: { maxConnectionAgeMs: 1000 } });
  // The bystanders outlast the limit but not the download, whose end is then what closes the connection.
  const settings = { messages: 128, "response-size": 16 * KIB, "bystanders-for": "1.5s", ...slowness };
  expect(await goCaller(address, "download", settings)).toEqual(allSucceed(1));
});
