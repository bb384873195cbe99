import { setTimeout as sleep } from "node:timers/promises";
import { type Implementation, RpcError } from "wirebeat";
import {
  BidiStreamRequest,
  ClientStreamRequest,
  ConformancePayload_RequestInfo,
  type ConformanceServiceDefinition,
  IdempotentUnaryRequest,
  ServerStreamRequest,
  UnaryRequest,
} from "../../../.tools/conformance/connectrpc/conformance/v1/service.js";
import { toAny, toDetail, toHeaders, toMetadata } from "./translation.js";

const packed = (type, requests) =>
  requests.map((request) => toAny({ type: type.$type, value: type.encode(request).finish() }));

/** What the server saw of a call, which the suite compares with what it sent. */
const observed = (call, type, requests) => ({
  requestHeaders: toHeaders(call.metadata),
  timeoutMs: call.deadline && call.deadline.getTime() - Date.now(),
  requests: packed(type, requests),
});

function setMetadata(call, plan) {
  toMetadata(plan?.responseHeaders ?? [], call.header);
  toMetadata(plan?.responseTrailers ?? [], call.trailer);
}

async function pause({ signal }, plan) {
  if (plan?.responseDelayMs) await sleep(plan.responseDelayMs, undefined, { signal });
}

/** `requestInfo` goes with the error when no response has carried it. */
function failIfPlanned(plan, requestInfo) {
  if (!plan?.error) return;
  const error = new RpcError(plan.error.code, plan.error.message ?? "", { details: plan.error.details.map(toDetail) });
  throw requestInfo ? error.withDetail(ConformancePayload_RequestInfo, requestInfo) : error;
}

async function answerOnce(call, type, requests) {
  const plan = requests[0]?.responseDefinition;
  const requestInfo = observed(call, type, requests);
  setMetadata(call, plan);
  await pause(call, plan);
  failIfPlanned(plan, requestInfo);
  return { payload: { data: plan?.responseData, requestInfo } };
}

async function* answerInStream(call, type, requests) {
  const plan = requests[0]?.responseDefinition;
  let requestInfo = observed(call, type, requests);
  setMetadata(call, plan);
  call.sendHeader();
  for (const data of plan?.responseData ?? []) {
    await pause(call, plan);
    yield { payload: { data, requestInfo } };
    requestInfo = undefined;
  }
  failIfPlanned(plan, requestInfo);
}

async function* answerInTurns(call, first, rest) {
  const plan = first.responseDefinition;
  let requestInfo: any = observed(call, BidiStreamRequest, [first]);
  setMetadata(call, plan);
  call.sendHeader();
  const responses = plan?.responseData ?? [];
  for (const data of responses) {
    await pause(call, plan);
    yield { payload: { data, requestInfo } };
    const next = requestInfo && (await rest.next()).value;
    requestInfo = next && { requests: packed(BidiStreamRequest, [next]) };
  }
  failIfPlanned(plan, responses.length === 0 ? requestInfo : undefined);
}

async function remaining(iterator) {
  const items = [];
  for (let step = await iterator.next(); !step.done; step = await iterator.next()) items.push(step.value);
  return items;
}

/** The suite's service. Each call's first request holds the plan of its responses. */
export const conformanceService: Implementation<ConformanceServiceDefinition> = {
  unary: (request, call) => answerOnce(call, UnaryRequest, [request]),
  idempotentUnary: (request, call) => answerOnce(call, IdempotentUnaryRequest, [request]),
  serverStream: (request, call) => answerInStream(call, ServerStreamRequest, [request]),
  clientStream: async (requests, call) =>
    answerOnce(call, ClientStreamRequest, await remaining(requests[Symbol.asyncIterator]())),
  async *bidiStream(requests, call) {
    const rest = requests[Symbol.asyncIterator]();
    const { done, value: first } = await rest.next();
    if (done) return;
    if (first.fullDuplex) yield* answerInTurns(call, first, rest);
    else yield* answerInStream(call, BidiStreamRequest, [first, ...(await remaining(rest))]);
  },
};
