import { describe, expect, test } from "vitest";
import { aborted, collect, tally } from "../support/toolkit.js";
import { serveWithBystanders } from "./bystanders.js";
import { goCaller, pythonCaller } from "./callers.js";

describe("a cancelled upload never looks complete to its handler", () => {
  async function serveUploads() {
    const endings = [];
    const { address } = await serveWithBystanders({
      async streamingInputCall(requests, call) {
        call.sendHeader();
        const ending = collect(requests).then(() => "complete");
        endings.push(await ending.catch(() => "broken"));
        return {};
      },
    });
    return { address, endings };
  }

  test("from grpc-go", async () => {
    const { address, endings } = await serveUploads();
    const settings = { callers: 4, repeats: 500, messages: 3, "request-size": 1000 };
    expect(await goCaller(address, "cancel-upload", settings)).toEqual({
      calls: { "Canceled: context canceled": 2000 },
      bystanders: "OK",
    });
    await expect.poll(() => tally(endings)).toEqual({ broken: 2000 });
  });

  test.each(["PyPI", "Debian"] as const)("from the grpcio of %s", async (python) => {
    const { address, endings } = await serveUploads();
    expect(await pythonCaller(python, address, "cancel-upload", { calls: 500 })).toEqual({
      calls: { CANCELLED: 500 },
      bystanders: "OK",
    });
    await expect.poll(() => tally(endings)).toEqual({ broken: 500 });
  });
});

describe.each(["PyPI", "Debian"] as const)("the grpcio of %s keeps its connection", (python) => {
  // Each call that ends makes room for a waiting one. C core 1.51 may reset that one before it has sent its headers.
  test.each([
    ["are cancelled", "cancel-queued", "CANCELLED"],
    ["reach one deadline", "expire-queued", "DEADLINE_EXCEEDED"],
  ])("when 500 calls, most of them waiting for a stream, %s", async (_, scenario, code) => {
    const handlers = {
      async *streamingOutputCall(_, call) {
        call.sendHeader();
        await aborted(call.signal);
      },
    };
    const { address } = await serveWithBystanders(handlers, { limits: { maxStreamsPerConnection: 20 } });
    expect(await pythonCaller(python, address, scenario, { calls: 500 })).toEqual({
      calls: { [code]: 500, OK: 1 },
      bystanders: "OK",
    });
  });
});
