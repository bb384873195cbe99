import { hostname } from "node:os";
import { QueueServiceDefinition } from "../../gen/queue/v1/queue.js";
import { type ChannelOptions, connect, createClient } from "../client/index.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { type MessageOptions, toQueueMessage } from "./bodies.js";

/** A node that cannot be reached quickly is passed over, not tried again. */
const CHANNEL: ChannelOptions = { connectTimeoutMs: 2000, timeoutMs: 10_000, retry: false };

export interface DirectOptions extends MessageOptions {
  /** The message's `sender`. Repeats of an id are told apart for each. Default: the host's name. */
  sender?: string;
  /** For TLS and credentials, which need the role `queue.peer`. */
  channel?: ChannelOptions;
  signal?: AbortSignal;
}

/**
 * Hands one message to the first of these nodes that takes it, for a program with no node of its own. Text and bytes
 * go as they are, and anything else as JSON. If a node takes it and its reply is lost, the next node gets it too.
 */
export async function sendDirect(
  targets: readonly string[],
  queue: string,
  body: unknown,
  { sender = hostname(), channel, signal, ...options }: DirectOptions = {},
): Promise<{ id: string; target: string }> {
  if (!Array.isArray(targets) || targets.length === 0) throw new TypeError("sendDirect needs a list of targets");
  const message = toQueueMessage(
    typeof body === "string" ? "text" : body instanceof Uint8Array ? "bytes" : "json",
    body,
    options,
  );
  const peers = targets.map((target) => [target, connect(target, { ...CHANNEL, ...channel })] as const);
  try {
    const delivery = { origin: `direct ${sender}`, queue, messages: [{ ...message, sender }] };
    const problems: string[] = [];
    for (const [target, peer] of peers) {
      try {
        await createClient(QueueServiceDefinition, peer).deliver(delivery, { signal });
        return { id: message.id, target };
      } catch (error) {
        if (!(error instanceof RpcError) || signal?.aborted) throw error;
        problems.push(`${target}: ${Status[error.code]}: ${error.message}`);
      }
    }
    throw new RpcError(Status.UNAVAILABLE, `no peer took the messages. ${problems.join("; ")}`, { retryAfterMs: -1 });
  } finally {
    await Promise.all(peers.map(([, each]) => each.close()));
  }
}
