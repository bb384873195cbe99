import { PassThrough } from "node:stream";
import { expect } from "vitest";
import { createClient, Status } from "wirebeat";
import { UnimplementedServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";
import { collect, failure } from "../support/toolkit.js";
import { HEADER_KEY, payload, TRAILER_KEY } from "./test-service.js";

const REQUEST_SIZES = [27182, 8, 1828, 45904];
const RESPONSE_SIZES = [31415, 9, 2653, 58979];
export const sizeOf = (response) => response.payload.body.length;
export const asking = (size, requestSize) => ({ responseParameters: [{ size }], ...payload(requestSize) });
const large = { responseSize: 314159, ...payload(271828) };
export const mailbox = () => new PassThrough({ objectMode: true });

/** The 14 core cases, as our client performs them. */
export const CASES = {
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
