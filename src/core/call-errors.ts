import { RpcError, withReason } from "./rpc-error.js";
import { Status } from "./status.js";

// How a call ends for what happened on its way, whichever transport noticed.

export type Direction = "request" | "response";

export function tooLarge(maxMessageBytes: number, direction: Direction = "request"): RpcError {
  const message = `a ${direction} message is larger than the limit of ${maxMessageBytes} bytes`;
  return withReason("too-large", new RpcError(Status.RESOURCE_EXHAUSTED, message));
}

export function overBudget(): RpcError {
  return new RpcError(Status.RESOURCE_EXHAUSTED, "too many bytes of messages are held up on this connection");
}

export function cancelled(): RpcError {
  return new RpcError(Status.CANCELLED, "the caller cancelled the call");
}
