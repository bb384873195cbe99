import { defineService, field, type MessageOf, message, RpcError, rpc } from "wirebeat";
import type { VirtualTime } from "./time.js";

// The service that every simulated server runs. A request says what its handler is to do.

export const Part = message("Part", {
  call: field.uint32(1),
  index: field.uint32(2),
  payload: field.bytes(3),
  replies: field.uint32(4),
  replyBytes: field.uint32(5),
  workMs: field.uint32(6),
  failWith: field.uint32(7),
});
export type Part = MessageOf<typeof Part>;

export const Work = defineService("simulation.Work", {
  read: rpc.unary(Part, Part, { idempotent: true }),
  write: rpc.unary(Part, Part),
  /** Passes its request on to `write`, on the same server. */
  relay: rpc.unary(Part, Part),
  download: rpc.serverStream(Part, Part, { idempotent: true }),
  upload: rpc.clientStream(Part, Part),
  chat: rpc.bidiStream(Part, Part),
});
export type Method = keyof typeof Work.methods;

export const isSafe = (method: Method) => method === "read" || method === "download";

// A prime, so that a piece in the wrong place differs, and short enough for gzip to find.
const PERIOD = 4099;
const period = Buffer.from(Array.from({ length: PERIOD }, (_, at) => (at * at * 31 + (at >> 3)) % 251));
const pattern = Buffer.alloc(5 * 2 ** 20, period);

/** The payload of one message of one call, in either direction. */
export function payloadOf(call: number, index: number, bytes: number) {
  const start = (call * 101 + index * 7) % PERIOD;
  return pattern.subarray(start, start + bytes);
}

export const isIntact = ({ call, index, payload }: Part) => payloadOf(call, index, payload.length).equals(payload);

/** One run of a handler, as the server saw it. */
export interface Run {
  readonly method: Method;
  readonly authority: string;
  readonly requests: { index: number; bytes: number; intact: boolean }[];
  /** When its call ended on the server, or Infinity. */
  endedAt: number;
}

/** What the handlers of one server have seen, and what they hold. */
export class Witness {
  /** Of the requests that running handlers are working on. */
  heldBytes = 0;
  readonly #runs: Map<number, Run[]>;
  readonly #time: VirtualTime;

  constructor(time: VirtualTime, runs: Map<number, Run[]>) {
    this.#time = time;
    this.#runs = runs;
  }

  /** `self` is a client of the same server. */
  handlers(self) {
    const time = this.#time;
    const reply = ({ call, replyBytes }: Part, index = 0) => ({
      call,
      index,
      payload: payloadOf(call, index, replyBytes),
    });
    const begin = (method: Method, call) => {
      const run: Run = { method, authority: call.head.authority, requests: [], endedAt: Infinity };
      call.onEnd(() => {
        run.endedAt = time.now;
      });
      return run;
    };
    const work = async (run: Run, part: Part, step?: () => Promise<unknown>) => {
      if (run.requests.length === 0) this.#runs.set(part.call, [...(this.#runs.get(part.call) ?? []), run]);
      run.requests.push({ index: part.index, bytes: part.payload.length, intact: isIntact(part) });
      this.heldBytes += part.payload.length;
      try {
        if (step) return await step();
        if (part.workMs > 0) await time.sleep(part.workMs);
        if (part.failWith > 0) throw new RpcError(part.failWith, "no gzip encoding; stream refused; connection lost");
        return reply(part);
      } finally {
        this.heldBytes -= part.payload.length;
      }
    };
    return {
      read: (part, call) => work(begin("read", call), part),
      write: (part, call) => work(begin("write", call), part),
      relay: (part, call) =>
        work(begin("relay", call), part, () => self.write(part, { parent: call, timeoutMs: Infinity })),
      async *download(part, call) {
        await work(begin("download", call), part);
        for (let index = 0; index < part.replies; index++) yield reply(part, index);
      },
      async upload(parts, call) {
        const run = begin("upload", call);
        let last;
        for await (const part of parts) last = await work(run, part);
        return last;
      },
      async *chat(parts, call) {
        const run = begin("chat", call);
        for await (const part of parts) {
          await work(run, part);
          yield reply(part, part.index);
        }
      },
    };
  }
}
