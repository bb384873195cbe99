// How a REST call's body becomes its requests, where it is not simply the one request.

import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { Translation } from "../web/exchange.js";

const MAX_LINES = 10_000;
const NEWLINE = 0x0a;

/** Fails only when the handler asks, so that a caller who may not call learns nothing of the request's fields. */
export function refusing(error: unknown): Translation {
  return {
    compressed: false,
    maxBodyBytes: (maxMessageBytes) => maxMessageBytes,
    requests() {
      throw error;
    },
  };
}

/** For a route that has no body. One that comes all the same is passed over. */
export const NO_BODY: Translation = {
  compressed: false,
  maxBodyBytes: (maxMessageBytes) => maxMessageBytes,
  requests: () => [new Uint8Array()],
};

/** A request in each line that is not blank. `whole` has the limits of one message for them all. */
export function inLines(whole: Translation): Translation {
  return {
    compressed: whole.compressed,
    maxBodyBytes: (maxMessageBytes) => whole.maxBodyBytes(maxMessageBytes),
    requests: (body, limits) => whole.requests(body, limits).flatMap(linesOf),
  };
}

function linesOf(text: Uint8Array): Uint8Array[] {
  const lines: Uint8Array[] = [];
  for (let start = 0; start < text.length; start++) {
    if ((text[start] as number) <= 0x20) continue;
    const found = text.indexOf(NEWLINE, start);
    const end = found < 0 ? text.length : found;
    if (lines.push(text.subarray(start, end)) > MAX_LINES)
      throw new RpcError(Status.RESOURCE_EXHAUSTED, `a body may hold ${MAX_LINES} requests; send more by gRPC`);
    start = end;
  }
  return lines;
}
