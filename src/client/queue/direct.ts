import { hostname } from "node:os";
import { QueueServiceDefinition } from "../../../gen/queue/v1/queue.js";
import type { MessageInit } from "../../core/definition.js";
import { RpcError } from "../../core/rpc-error.js";
import { Status } from "../../core/status.js";
import type { Channel } from "../channel.js";
import { createClient } from "../client.js";
import { connect } from "../connect.js";
import type { CallOptions, ChannelOptions } from "../options.js";
import { type MessageOptions, toQueueMessage } from "./bodies.js";

/** A peer that cannot be reached quickly is passed over, not tried again. */
export const DIRECT_CHANNEL: ChannelOptions = { connectTimeoutMs: 2000, timeoutMs: 10_000, retry: false };

type Delivery = MessageInit<QueueServiceDefinition["methods"]["deliver"]["requestType"]>;

/** Returns the name of the first peer that takes the delivery, and how many of its messages were new there. */
export async function deliverToFirst(
  peers: readonly (readonly [string, Channel])[],
  delivery: Delivery,
  options: CallOptions,
): Promise<{ peer: string; stored: number }> {
  const problems: string[] = [];
  for (const [name, channel] of peers) {
    try {
      const { stored } = await createClient(QueueServiceDefinition, channel).deliver(delivery, options);
      return { peer: name, stored };
    } catch (error) {
      if (!(error instanceof RpcError) || options.signal?.aborted || options.parent?.signal.aborted) throw error;
      problems.push(`${name}: ${Status[error.code]}: ${error.message}`);
    }
  }
  throw new RpcError(Status.UNAVAILABLE, `no peer took the messages. ${problems.join("; ")}`, { retryAfterMs: -1 });
}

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
  const peers = targets.map((target) => [target, connect(target, { ...DIRECT_CHANNEL, ...channel })] as const);
  try {
    const delivery = { origin: `direct ${sender}`, queue, messages: [{ ...message, sender }] };
    return { id: message.id, target: (await deliverToFirst(peers, delivery, { signal })).peer };
  } finally {
    await Promise.all(peers.map(([, each]) => each.close()));
  }
}
