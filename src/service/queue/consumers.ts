import { Bell } from "../../core/waiting.js";
import type { Message } from "../../shipped-contracts.js";
import { Batcher } from "../storage/batcher.js";
import type { Database } from "../storage/database.js";
import {
  type Acknowledged,
  acknowledge,
  anyReady,
  giveBack,
  type Receipts,
  stillHeld,
  take,
  type Wanted,
} from "./leases.js";
import type { QueueSettings } from "./settings.js";
import { SharedLeasing } from "./shared-leasing.js";

// How soon a waiting consumer sees a lapsed lease, or what another process did.
const POLL_MS = 100;
// How soon a message is ready again if its replica dies between leasing and removing it.
const AUTO_ACK_LEASE_MS = 10_000;
// About the most that a receipt and its row take in a batch.
const RECEIPT_BYTES = 800;

interface Watch {
  readonly bell: Bell;
  users: number;
  /** Counts changes, so that one between a look and a wait is not missed. */
  version: number;
}

/** Hands this node's messages to consumers, who may wait for them. */
export class Consumers {
  readonly #database: Database;
  readonly #settings: QueueSettings;
  readonly #watches = new Map<string, Watch>();
  readonly #acks: Batcher<Receipts, Acknowledged>;
  readonly #leasing: SharedLeasing | undefined;

  constructor(database: Database, settings: QueueSettings) {
    this.#database = database;
    this.#settings = settings;
    this.#acks = new Batcher(
      (requests) => database.draft((draft) => acknowledge(draft, requests(), Date.now())),
      ({ receipts }) => receipts.length * RECEIPT_BYTES,
    );
    this.#leasing = database.isRemote ? new SharedLeasing(database, settings) : undefined;
  }

  /** Tells those who wait that a queue has changed. */
  wake(queue: string): void {
    const watch = this.#watches.get(queue);
    if (!watch) return;
    watch.version++;
    watch.bell.ring();
  }

  /** Looks once, and then again for as long as `patience` returns a positive number of milliseconds. */
  async receive(wanted: Wanted, signal: AbortSignal, patience: () => number): Promise<Message[]> {
    for await (const _ of this.#changes(wanted.queue, signal, patience)) {
      const messages = await this.#take(wanted, signal);
      if (messages.length > 0) return messages;
    }
    return [];
  }

  async *subscribe(wanted: Wanted, signal: AbortSignal): AsyncGenerator<Message> {
    let out: string[] = [];
    for await (const _ of this.#changes(wanted.queue, signal, () => Infinity)) {
      for (;;) {
        out = await stillHeld(this.#database, wanted.queue, out, Date.now());
        const most = wanted.most - out.length;
        const messages = most > 0 ? await this.#take({ ...wanted, most }, signal) : [];
        if (messages.length === 0) break;
        out.push(...messages.map(({ receipt }) => receipt));
        yield* messages;
      }
    }
  }

  async ack(request: Receipts): Promise<{ staleReceipts: string[] }> {
    const { stale } = await this.#acks.add(request);
    this.wake(request.queue);
    return { staleReceipts: stale };
  }

  async nack({ queue, receipts }: Receipts, delayMs: number): Promise<{ staleReceipts: string[] }> {
    const staleReceipts: string[] = [];
    for (let rest = receipts; rest.length > 0; ) {
      const { stale, left } = await this.#database.write((transaction) =>
        giveBack(transaction, { queue, receipts: rest }, delayMs, this.#settings, Date.now()),
      );
      staleReceipts.push(...stale);
      rest = left;
    }
    this.wake(queue);
    return { staleReceipts };
  }

  async #take(wanted: Wanted, signal: AbortSignal): Promise<Message[]> {
    if (this.#leasing) return this.#takeShared(this.#leasing, wanted, signal);
    if (!(await anyReady(this.#database, wanted.queue, Date.now()))) return [];
    for (;;) {
      const messages = await this.#database.write(async (transaction) => {
        const taken = await take(transaction, wanted, this.#settings, Date.now());
        // Undoes the taking for a consumer that has left meanwhile.
        signal.throwIfAborted();
        return taken;
      });
      if (messages) return messages;
    }
  }

  /** Messages that are to be removed as they are taken are leased first, so a consumer that has left loses none. */
  async #takeShared(leasing: SharedLeasing, wanted: Wanted, signal: AbortSignal): Promise<Message[]> {
    const messages = await leasing.take(wanted, wanted.leaseMs ?? AUTO_ACK_LEASE_MS, signal);
    if (wanted.leaseMs !== undefined || messages.length === 0) return messages;
    const receipts = messages.map(({ receipt }) => receipt);
    const removed = new Set((await this.#acks.add({ queue: wanted.queue, receipts })).removed);
    return messages.filter(({ receipt }) => removed.has(receipt)).map((message) => ({ ...message, receipt: "" }));
  }

  /** Yields at once, and then whenever the queue may have changed. */
  async *#changes(queue: string, signal: AbortSignal, patience: () => number): AsyncGenerator<void> {
    const watch = this.#watches.get(queue) ?? { bell: new Bell(), users: 0, version: 0 };
    this.#watches.set(queue, watch);
    watch.users++;
    try {
      for (;;) {
        const { version } = watch;
        yield;
        const left = patience();
        if (left <= 0) return;
        if (watch.version === version) await watch.bell.wait(signal, Math.min(left, POLL_MS));
      }
    } finally {
      if (--watch.users === 0) this.#watches.delete(queue);
    }
  }
}
