import { PassThrough } from "node:stream";
import { setTimeout as sleep } from "node:timers/promises";
import { describe, expect, test } from "vitest";
import { createClient, Status } from "wirebeat";
import { TestServiceDefinition, UnimplementedServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { run, start } from "../support/processes.js";
import { unusedAddress } from "../support/proxy.js";
import { channelTo, collect, failure, newServer } from "../support/toolkit.js";
import { echoMetadata, HEADER_KEY, payload, TRAILER_KEY, testService } from "./test-service.js";
import { tool } from "./tools.js";

const REQUEST_SIZES = [27182, 8, 1828, 45904];
const RESPONSE_SIZES = [31415, 9, 2653, 58979];
const sizeOf = (response) => response.payload.body.length;
const asking = (size, requestSize) => ({ responseParameters: [{ size }], ...payload(requestSize) });
const large = { responseSize: 314159, ...payload(271828) };
const mailbox = () => new PassThrough({ objectMode: true });

/** The 14 core cases, as our client performs them. */
const CASES = {
  async empty_unary(client) {
    expect(await client.emptyCall({})).toEqual({});
  },
  async large_unary(client) {
    expect(Buffer.alloc(314159).equals((await client.unaryCall(large)).payload.body)).toBe(true);
  },
  async client_streaming(client) {
    expect(await client.streamingInputCall(REQUEST_SIZES.map(payload))).toEqual({ aggregatedPayloadSize: 74922 });
  },
  async server_streaming(client) {
    const responses = client.streamingOutputCall({ responseParameters: RESPONSE_SIZES.map((size) => ({ size })) });
    expect((await collect(responses)).map(sizeOf)).toEqual(RESPONSE_SIZES);
  },
  async ping_pong(client) {
    const requests = mailbox();
    const responses = client.fullDuplexCall(requests);
    for (const [index, size] of RESPONSE_SIZES.entries()) {
      requests.write(asking(size, REQUEST_SIZES[index]));
      expect(sizeOf((await responses.next()).value)).toBe(size);
    }
    requests.end();
    expect((await responses.next()).done).toBe(true);
  },
  async empty_stream(client) {
    expect(await collect(client.fullDuplexCall([]))).toEqual([]);
  },
  async custom_metadata(client) {
    const seen = [];
    const options = {
      metadata: { [HEADER_KEY]: "test_initial_metadata_value", [TRAILER_KEY]: Buffer.from("ababab", "hex") },
      onHeader: (header) => seen.push(header.get(HEADER_KEY)),
      onTrailer: (trailer) => seen.push(Buffer.from(trailer.get(TRAILER_KEY)).toString("hex")),
    };
    await client.unaryCall(large, options);
    await collect(client.fullDuplexCall([asking(314159, 271828)], options));
    expect(seen).toEqual(["test_initial_metadata_value", "ababab", "test_initial_metadata_value", "ababab"]);
  },
  async status_code_and_message(client) {
    const responseStatus = { code: 2, message: "test status message" };
    expect(await failure(client.unaryCall({ responseStatus }))).toMatchObject(responseStatus);
    expect(await failure(client.fullDuplexCall([{ responseStatus }]))).toMatchObject(responseStatus);
  },
  async special_status_message(client) {
    const responseStatus = { code: 2, message: "\t\ntest with whitespace\r\nand Unicode BMP ☺ and non-BMP 😈\t\n" };
    expect(await failure(client.unaryCall({ responseStatus }))).toMatchObject(responseStatus);
  },
  async cancel_after_begin(client) {
    const controller = new AbortController();
    const call = client.streamingInputCall(mailbox(), { signal: controller.signal });
    controller.abort();
    expect((await failure(call)).code).toBe(Status.CANCELLED);
  },
  async cancel_after_first_response(client) {
    const controller = new AbortController();
    const requests = mailbox();
    requests.write(asking(31415, 27182));
    const responses = client.fullDuplexCall(requests, { signal: controller.signal });
    expect(sizeOf((await responses.next()).value)).toBe(31415);
    controller.abort();
    expect((await failure(responses)).code).toBe(Status.CANCELLED);
  },
  async timeout_on_sleeping_server(client) {
    const requests = mailbox();
    requests.write(payload(27182));
    expect((await failure(client.fullDuplexCall(requests, { timeoutMs: 1 }))).code).toBe(Status.DEADLINE_EXCEEDED);
  },
  async unimplemented_method(client) {
    expect((await failure(client.unimplementedCall({}))).code).toBe(Status.UNIMPLEMENTED);
  },
  async unimplemented_service(_, channel) {
    const call = createClient(UnimplementedServiceDefinition, channel).unimplementedCall({});
    expect((await failure(call)).code).toBe(Status.UNIMPLEMENTED);
  },
};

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
