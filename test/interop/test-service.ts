import { setTimeout as sleep } from "node:timers/promises";
import { type Implementation, type Interceptor, RpcError } from "wirebeat";
import type { TestServiceDefinition } from "../../.tools/gen/grpc/testing/test.js";

export const HEADER_KEY = "x-grpc-test-echo-initial";
export const TRAILER_KEY = "x-grpc-test-echo-trailing-bin";

export const payload = (size: number) => ({ payload: { body: new Uint8Array(size) } });

export const echoMetadata: Interceptor = ({ metadata, header, trailer }, next) => {
  for (const value of metadata.getAll(HEADER_KEY)) header.append(HEADER_KEY, value);
  for (const value of metadata.getAll(TRAILER_KEY)) trailer.append(TRAILER_KEY, value);
  return next();
};

function failIfAsked({ responseStatus }) {
  if (responseStatus?.code) throw new RpcError(responseStatus.code, responseStatus.message);
}

async function* responsesTo(request, { signal }) {
  failIfAsked(request);
  for (const { size, intervalUs } of request.responseParameters)
    yield await sleep(intervalUs / 1000, payload(size), { signal });
}

/** grpc.testing.TestService, as gRPC's interop test descriptions define it. */
export const testService: Implementation<TestServiceDefinition> = {
  emptyCall: () => ({}),
  unaryCall(request) {
    failIfAsked(request);
    return payload(request.responseSize);
  },
  streamingOutputCall: responsesTo,
  async streamingInputCall(requests) {
    let aggregatedPayloadSize = 0;
    for await (const request of requests) aggregatedPayloadSize += request.payload.body.length;
    return { aggregatedPayloadSize };
  },
  async *fullDuplexCall(requests, call) {
    for await (const request of requests) yield* responsesTo(request, call);
  },
};
