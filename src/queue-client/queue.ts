import { type Message, QueueServiceDefinition } from "../../gen/queue/v1/queue.js";
import type { Channel } from "../client/index.js";
import { createClient } from "../client/index.js";
import { aDuration, aFunction, anObject, integerFrom, numberFrom, shape } from "../core/options.js";
import { RpcError } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import { fromMillis } from "../core/time.js";
import { backoffMs, sleep } from "../core/waiting.js";
import { type BodyFormat, codecOf, type MessageOptions, toQueueMessage } from "./bodies.js";

export interface SendOptions extends MessageOptions {
  /** The node's names for its peers. Default: the node itself. */
  peers?: readonly string[] | undefined;
}

export interface ConsumeOptions {
  /** Stops the loop, once the running handlers are over. */
  signal?: AbortSignal;
  /** How many messages are handled at once. Above 1, they may finish out of order. Default: 1. */
  concurrency?: number;
  /** How long a handler has before its message goes to someone else. Default: 30,000. */
  leaseMs?: number;
  /** How long a failed message waits. Default: a second, doubling with each attempt up to ten minutes. */
  retryDelayMs?: number;
  /** Hears of a handler's failure, and of each failure to reach the node. Default: `console.error`. */
  onError?: (error: unknown, message: Message | undefined) => void;
}

export interface Queue<Body> {
  /** Resolves to the message's id once the node has it on disk. */
  send(body: Body, options?: SendOptions): Promise<string>;
  /** All or none. */
  sendAll(bodies: readonly Body[], options?: Omit<SendOptions, "id">): Promise<string[]>;
  /** Acknowledges each message whose handler succeeds, and gives back the others. It outlasts the node's outages. */
  consume(handler: (body: Body, message: Message) => unknown, options?: ConsumeOptions): Promise<void>;
}

// A loop outlives any call that happened to start it, and must not take on that call's deadline.
const UNOWNED = { parent: null };
const WAIT_MS = 20_000;
const PASSING = [Status.UNAVAILABLE, Status.DEADLINE_EXCEEDED, Status.RESOURCE_EXHAUSTED, Status.INTERNAL];

const checkConsumeOptions = shape<ConsumeOptions>({
  signal: anObject,
  concurrency: integerFrom(1, 1000),
  leaseMs: aDuration,
  retryDelayMs: numberFrom(0, 7 * 86_400_000),
  onError: aFunction,
});

/** One queue of a Wirebeat node, with typed bodies. The type of a JSON body is the caller's word: it is not checked. */
export function openQueue(channel: Channel, queue: string, format: "text"): Queue<string>;
export function openQueue(channel: Channel, queue: string, format: "bytes"): Queue<Uint8Array>;
export function openQueue<Body = unknown>(channel: Channel, queue: string, format?: "json"): Queue<Body>;
export function openQueue(channel: Channel, queue: string, format: BodyFormat = "json"): Queue<unknown> {
  const client = createClient(QueueServiceDefinition, channel);
  const codec = codecOf(format);

  async function sendAll(bodies: readonly unknown[], options: SendOptions = {}): Promise<string[]> {
    if (bodies.length === 0) return [];
    const messages = bodies.map((body) => toQueueMessage(format, body, options));
    return (await client.send({ peers: options.peers, queue, messages })).ids;
  }

  async function consume(
    handler: (body: unknown, message: Message) => unknown,
    options: ConsumeOptions = {},
  ): Promise<void> {
    checkConsumeOptions(options, "consume: options");
    const { concurrency = 1, leaseMs = 30_000, retryDelayMs } = options;
    const { onError = (error) => console.error(`queue ${JSON.stringify(queue)}:`, error) } = options;
    const failed = new AbortController();
    const signal = AbortSignal.any([failed.signal, ...(options.signal ? [options.signal] : [])]);

    async function handle(message: Message): Promise<void> {
      const receipts = [message.receipt];
      try {
        await handler(codec.decode(message.body), message);
      } catch (error) {
        await onError(error, message);
        const delay = fromMillis(retryDelayMs ?? backoffMs(message.attempts, 1000, 600_000));
        await client.nack({ queue, receipts, delay }, UNOWNED);
        return;
      }
      await client.ack({ queue, receipts }, UNOWNED);
    }

    async function loop(): Promise<void> {
      const request = { queue, wait: fromMillis(WAIT_MS), lease: fromMillis(leaseMs) };
      for (let failures = 0; !signal.aborted; ) {
        try {
          const { messages } = await client.receive(request, { signal, timeoutMs: WAIT_MS + 10_000, ...UNOWNED });
          for (const message of messages) await handle(message);
          failures = 0;
        } catch (error) {
          if (signal.aborted) return;
          if (error instanceof RpcError && PASSING.includes(error.code)) await onError(error, undefined);
          else throw error;
          await sleep(backoffMs(++failures, 100, 5000), signal).catch(() => {});
        }
      }
    }

    await Promise.all(Array.from({ length: concurrency }, () => loop().catch((error) => failed.abort(error))));
    failed.signal.throwIfAborted();
  }

  return {
    send: async (body, options) => (await sendAll([body], options))[0] as string,
    sendAll: (bodies, options) => sendAll(bodies, { ...options, id: undefined }),
    consume,
  };
}
