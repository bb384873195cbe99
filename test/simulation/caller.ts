import { type Channel, type ChannelOptions, connect, createClient, RpcError, Status } from "wirebeat";
import { isIntact, type Method, payloadOf, Work } from "./service.js";
import type { Host } from "./time.js";
import type { World } from "./world.js";

/** What one call is to do. */
export interface Plan {
  method: Method;
  timeoutMs: number;
  requests?: number;
  requestBytes?: number;
  replies?: number;
  replyBytes?: number;
  metadataBytes?: number;
  workMs?: number;
  failWith?: Status;
  cancelAfterMs?: number;
  /** How long its caller stops reading, after the first response. */
  pauseMs?: number;
  /** Its deadline is a test of deadlines, which the call need not meet. */
  rushed?: boolean;
}

/** What became of it. */
export interface Outcome extends Plan {
  readonly id: number;
  readonly caller: Caller;
  readonly startedAt: number;
  endedAt: number;
  code: Status;
  message: string;
  readonly responses: { index: number; bytes: number; intact: boolean }[];
}

/** A program with one channel, on a host of its own. */
export class Caller {
  readonly name: string;
  readonly host: Host;
  readonly channel: Channel;
  readonly options: ChannelOptions;
  /** How many keys its calls are spread over, or 0 for none. */
  affinityKeys = 0;
  readonly #world: World;
  readonly #client;

  constructor(world: World, name: string, options: ChannelOptions) {
    this.name = name;
    this.host = world.network.addHost();
    this.options = options;
    this.#world = world;
    const { maxMessageBytes } = world.limits;
    this.channel = world.time.on(this.host, () => connect(world.targets, { maxMessageBytes, ...options }));
    this.#client = createClient(Work, this.channel);
  }

  /** Never rejects for a call's failure, which is part of its outcome. */
  call(plan: Plan) {
    const { time, outcomes } = this.#world;
    const outcome: Outcome = {
      requests: 1,
      requestBytes: 0,
      replies: 1,
      replyBytes: 0,
      ...plan,
      id: outcomes.length + 1,
      caller: this,
      startedAt: time.now,
      endedAt: Infinity,
      code: Status.OK,
      message: "",
      responses: [],
    };
    outcomes.push(outcome);
    return time.on(this.host, async () => {
      try {
        await this.#perform(outcome);
      } catch (error) {
        if (!(error instanceof RpcError)) throw error;
        Object.assign(outcome, { code: error.code, message: error.message });
      }
      outcome.endedAt = time.now;
    });
  }

  async #perform(outcome: Outcome) {
    const { time } = this.#world;
    const { id, method, timeoutMs, replies, replyBytes, workMs, failWith, metadataBytes, pauseMs } = outcome;
    const parts = Array.from({ length: outcome.requests }, (_, index) => {
      const payload = payloadOf(id, index, outcome.requestBytes);
      return { call: id, index, payload, replies, replyBytes, workMs, failWith };
    });
    const cancel = new AbortController();
    if (outcome.cancelAfterMs !== undefined) time.after(outcome.cancelAfterMs, () => cancel.abort());
    const metadata = metadataBytes ? { "x-padding": String(id).padEnd(metadataBytes, "x") } : undefined;
    const { requestStream, responseStream } = Work.methods[method];
    const result = this.#client[method](requestStream ? parts : parts[0], {
      timeoutMs,
      metadata,
      affinityKey: this.affinityKeys > 0 ? id % this.affinityKeys : undefined,
      signal: cancel.signal,
    });
    for await (const part of responseStream ? result : [result]) {
      outcome.responses.push({
        index: part.index,
        bytes: part.payload.length,
        intact: part.call === id && isIntact(part),
      });
      if (pauseMs && outcome.responses.length === 1) await time.sleep(pauseMs);
    }
  }
}
