import { randomUUID } from "node:crypto";
import { messageOf } from "../../core/rpc-error.js";
import { Bell, backoffMs } from "../../core/waiting.js";
import { type Client, RpcError, Status } from "../../index.js";
import { AuditEvent, type QueueServiceDefinition } from "../../shipped-contracts.js";
import type { ServiceContext } from "../service.js";
import { record } from "./audit.js";
import { type Lane, peek, remove, toMessage } from "./lanes.js";

const BATCH_MESSAGES = 1000;
const LANES_AT_ONCE = 8;
const POLL_MS = 200;
const MAX_BACKOFF_MS = 5000;
// How long a replica that dies holding a link keeps the others from it.
const LINK_MS = 3000;
// A hold that ends later than this from now was taken under a wrong clock, and is not respected.
const MAX_HOLD_MS = 2 * LINK_MS;
// A dead link is found by the client's keepalive. This is for a full batch on a link of a few kilobytes a second.
const DELIVER_TIMEOUT_MS = 30 * 60_000;

interface Trouble {
  readonly failures: number;
  readonly retryAt: number;
  readonly problem: string;
}

/** The key in `#troubles` of what concerns the whole link. No queue has this name. */
const LINK = "";

/**
 * Forwards to one peer. Each batch starts at its lane's oldest unconfirmed message and the peer drops repeats, so
 * order and uniqueness hold even if two replicas overlap. Holding the link only spares them from doing so.
 */
export class Forwarder {
  readonly #peer: string;
  readonly #client: Client<QueueServiceDefinition>;
  readonly #origin: string;
  readonly #expiryMs: number;
  readonly #context: ServiceContext;
  readonly #holder = randomUUID();
  readonly #stop = new AbortController();
  readonly #changed = new Bell();
  readonly #underWay = new Map<string, Promise<void>>();
  readonly #troubles = new Map<string, Trouble>();
  readonly #done: Promise<void>;
  #heldUntil = 0;
  #problem = "";
  #lastQueue = "";
  #woken = false;

  constructor(
    peer: string,
    client: Client<QueueServiceDefinition>,
    origin: string,
    expiryMs: number,
    context: ServiceContext,
  ) {
    this.#expiryMs = expiryMs;
    this.#peer = peer;
    this.#client = client;
    this.#origin = origin;
    this.#context = context;
    this.#done = this.#run();
  }

  wake(): void {
    this.#woken = true;
    this.#changed.ring();
  }

  async close(): Promise<void> {
    this.#stop.abort();
    await this.#done;
    await Promise.all(this.#underWay.values());
    if (this.#heldUntil < performance.now()) return;
    const sql = "UPDATE queue_links SET held_until = 0 WHERE peer = ? AND holder = ?";
    await this.#context.database
      .write((transaction) => transaction.run(sql, [this.#peer, this.#holder]))
      .catch(() => {});
  }

  async #run(): Promise<void> {
    const { signal } = this.#stop;
    while (!signal.aborted) {
      this.#woken = false;
      await this.#startLanes().catch((error) => this.#fail(LINK, error));
      await this.#changed.wait(signal, this.#woken ? 0 : POLL_MS).catch(() => {});
    }
  }

  async #startLanes(): Promise<void> {
    const lanes = await this.#context.database.all<Lane>(
      "SELECT queue FROM queue_lanes WHERE peer = ? ORDER BY queue",
      [this.#peer],
    );
    const queues = lanes.map(({ queue }) => queue);
    const current = new Set(queues.length > 0 ? [LINK, ...queues] : []);
    for (const key of this.#troubles.keys()) if (!current.has(key)) this.#troubles.delete(key);
    if (queues.length === 0 || !(await this.#holdLink())) return;
    // Going on from the last one served gives every lane its turn.
    const next = Math.max(
      queues.findIndex((queue) => queue > this.#lastQueue),
      0,
    );
    for (const queue of [...queues.slice(next), ...queues.slice(0, next)]) {
      const most = this.#troubles.has(LINK) ? 1 : LANES_AT_ONCE;
      if (this.#underWay.size >= most || this.#resting(LINK)) return;
      if (this.#underWay.has(queue) || this.#resting(queue)) continue;
      this.#lastQueue = queue;
      const forwarded = this.#forward(queue).finally(() => {
        this.#underWay.delete(queue);
        this.wake();
      });
      this.#underWay.set(queue, forwarded);
    }
  }

  #resting(key: string): boolean {
    return (this.#troubles.get(key)?.retryAt ?? 0) > performance.now();
  }

  /** Takes or renews the link, and with it stores the current problem for any replica to report. */
  async #holdLink(): Promise<boolean> {
    const { database } = this.#context;
    const [now, elapsed] = [Date.now(), performance.now()];
    const problem = [...this.#troubles.values()].at(-1)?.problem ?? "";
    if (this.#heldUntil - elapsed > LINK_MS / 2 && problem === this.#problem) return true;
    const taken = "SELECT 1 FROM queue_links WHERE peer = ? AND holder <> ? AND held_until BETWEEN ? AND ?";
    if (await database.get(taken, [this.#peer, this.#holder, now, now + MAX_HOLD_MS])) return false;
    const changed = await database.write((transaction) =>
      transaction.run(
        `INSERT INTO queue_links (peer, holder, held_until, problem) VALUES (?, ?, ?, ?)
         ON CONFLICT (peer) DO UPDATE SET holder = excluded.holder, held_until = excluded.held_until, problem = excluded.problem
         WHERE queue_links.holder = excluded.holder OR queue_links.held_until NOT BETWEEN ? AND ?`,
        [this.#peer, this.#holder, now + LINK_MS, problem, now, now + MAX_HOLD_MS],
      ),
    );
    this.#heldUntil = changed > 0 ? elapsed + LINK_MS : 0;
    this.#problem = problem;
    return changed > 0;
  }

  async #forward(queue: string): Promise<void> {
    const { database, logger } = this.#context;
    const lane = { peer: this.#peer, queue };
    try {
      // After a failure, one message finds out whether the link is back, and fits whatever room the peer has.
      const failures = Math.max(this.#troubles.get(LINK)?.failures ?? 0, this.#troubles.get(queue)?.failures ?? 0);
      const rows = await peek(database, lane, failures > 0 ? 1 : BATCH_MESSAGES);
      if (!rows[0]) return;
      // The peer may have taken it long ago and forgotten its id since, so sending it now could double it.
      if (rows[0].time <= Date.now() - this.#expiryMs) {
        throw new RpcError(Status.RESOURCE_EXHAUSTED, "expired messages are waiting to become dead letters");
      }
      const request = { origin: this.#origin, queue, messages: rows.map((row) => toMessage(row, "")) };
      const seqs = rows.slice(0, await this.#deliver(request)).map(({ seq }) => seq);
      await database.write(async (transaction) => {
        const ids = await remove(transaction, lane, seqs);
        await record(transaction, Date.now(), [{ ...lane, event: AuditEvent.AUDIT_EVENT_FORWARDED, ids }]);
      });
      if ([LINK, queue].filter((key) => this.#troubles.delete(key)).length > 0)
        logger.info(lane, "forwarding works again");
    } catch (error) {
      const ofThisQueue =
        error instanceof RpcError && [Status.RESOURCE_EXHAUSTED, Status.INVALID_ARGUMENT].includes(error.code);
      this.#fail(ofThisQueue ? queue : LINK, error);
    }
  }

  /** Returns how many were taken. A batch that is more than the peer has room for is halved until it fits. */
  async #deliver(request: { origin: string; queue: string; messages: object[] }): Promise<number> {
    const { messages } = request;
    try {
      await this.#client.deliver(request, { signal: this.#stop.signal, timeoutMs: DELIVER_TIMEOUT_MS });
      return messages.length;
    } catch (error) {
      if ((error as RpcError).code !== Status.RESOURCE_EXHAUSTED || messages.length === 1) throw error;
      return this.#deliver({ ...request, messages: messages.slice(0, messages.length >> 1) });
    }
  }

  #fail(key: string, error: unknown): void {
    if (this.#stop.signal.aborted) return;
    const failures = (this.#troubles.get(key)?.failures ?? 0) + 1;
    const problem = messageOf(error).replaceAll("\0", "").slice(0, 500);
    if (failures === 1)
      this.#context.logger.warn({ peer: this.#peer, problem }, "forwarding failed and will be tried again");
    // The latest goes last, and is the one reported.
    this.#troubles.delete(key);
    this.#troubles.set(key, {
      failures,
      problem,
      retryAt: performance.now() + backoffMs(failures, 100, MAX_BACKOFF_MS),
    });
  }
}
