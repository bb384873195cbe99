import {
  type Channel,
  type ChannelOptions,
  createClient,
  type MessageInit,
  RpcError,
  type ServerCall,
  Status,
} from "../../index.js";
import { QueueServiceDefinition } from "../../shipped-contracts.js";

/** A peer that cannot be reached quickly is passed over, not tried again. */
export const DIRECT_CHANNEL: ChannelOptions = { connectTimeoutMs: 2000, timeoutMs: 10_000, retry: false };

type Delivery = MessageInit<QueueServiceDefinition["methods"]["deliver"]["requestType"]>;

/** Returns the name of the first peer that takes the delivery, and how many of its messages were new there. */
export async function deliverToFirst(
  peers: readonly (readonly [string, Channel])[],
  delivery: Delivery,
  parent: ServerCall,
): Promise<{ peer: string; stored: number }> {
  const problems: string[] = [];
  for (const [name, channel] of peers) {
    try {
      const { stored } = await createClient(QueueServiceDefinition, channel).deliver(delivery, { parent });
      return { peer: name, stored };
    } catch (error) {
      if (!(error instanceof RpcError) || parent.signal.aborted) throw error;
      problems.push(`${name}: ${Status[error.code]}: ${error.message}`);
    }
  }
  throw new RpcError(Status.UNAVAILABLE, `no peer took the messages. ${problems.join("; ")}`, { retryAfterMs: -1 });
}
