import { EventEmitter, once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { createClient, RpcError } from "wirebeat";
import { StreamType } from "../../../.tools/conformance/connectrpc/conformance/v1/config.js";
import { ConformanceServiceDefinition } from "../../../.tools/conformance/connectrpc/conformance/v1/service.js";
import { toAny, toHeaders, toMetadata } from "./translation.js";

/** Makes the call that a ClientCompatRequest describes, and returns what came of it as a ClientResponseResult. */
export async function perform(order, channel) {
  const [key, method] = Object.entries(ConformanceServiceDefinition.methods).find(
    ([, { name }]) => name === order.method,
  );
  const requests = order.requestMessages.map(({ value }) => method.requestType.decode(value));
  const { cancel, requestDelayMs } = order;
  const inTurns = order.streamType === StreamType.STREAM_TYPE_FULL_DUPLEX_BIDI_STREAM;
  const result: any = { payloads: [] };
  const controller = new AbortController();
  const progress = new EventEmitter();
  let over = false;

  function afterLastRequest() {
    if (!cancel || cancel.afterNumResponses) return;
    if (cancel.beforeCloseSend) controller.abort();
    else setTimeout(() => controller.abort(), cancel.afterCloseSendMs ?? 0);
  }

  async function* upload() {
    for (const [index, request] of requests.entries()) {
      if (requestDelayMs) await sleep(requestDelayMs);
      yield request;
      while (inTurns && !over && result.payloads.length <= index) await once(progress, "step");
    }
    afterLastRequest();
  }

  const options = {
    signal: controller.signal,
    timeoutMs: order.timeoutMs ?? Infinity,
    metadata: toMetadata(order.requestHeaders),
    onHeader: (header) => Object.assign(result, { responseHeaders: toHeaders(header) }),
    onTrailer: (trailer) => Object.assign(result, { responseTrailers: toHeaders(trailer) }),
  };
  try {
    const call = createClient(ConformanceServiceDefinition, channel)[key](
      method.requestStream ? upload() : requests[0],
      options,
    );
    if (!method.requestStream) afterLastRequest();
    for await (const { payload } of method.responseStream ? call : [call]) {
      if (result.payloads.push(payload ?? {}) === cancel?.afterNumResponses) controller.abort();
      progress.emit("step");
    }
  } catch (error) {
    if (!(error instanceof RpcError)) throw error;
    result.error = { code: error.code, message: error.message, details: error.details.map(toAny) };
  } finally {
    over = true;
    progress.emit("step");
  }
  return result;
}
