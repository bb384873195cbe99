import type { ServerCall } from "../../core/call.js";
import { asRpcError, isDownstream, type RpcError } from "../../core/rpc-error.js";

/** A server's call, with the parts of it that its handler does not see. */
export interface HostedCall extends ServerCall {
  readonly host: { conceal(fault: unknown, call: ServerCall): RpcError };
  /** Encodes the message at once. Returns a promise if the sender should pause; only the latest one ever resolves. */
  send(message: unknown): Promise<void> | undefined;
  /** Counts bytes against the server's budget, or takes them off again, until the call ends. */
  hold(bytes: number): void;
  /** Keeps the request that was last read counted until the handler returns, though answers are read after it. */
  keepRequest(): void;
}

/** Ends a call that has lost a message, whatever its handler does about that. Returns why the call ended. */
export function cutShort(call: HostedCall, error: unknown): unknown {
  if (!call.signal.aborted) {
    const own = isDownstream(error) ? undefined : asRpcError(error);
    call.abort(own ?? call.host.conceal(error, call));
  }
  return call.signal.reason ?? error;
}
