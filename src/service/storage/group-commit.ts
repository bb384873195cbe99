import { setImmediate as nextTurn } from "node:timers/promises";
import { Bell } from "../../core/waiting.js";
import { databaseUnavailable, type Transaction, tooManyWrites } from "./database.js";

/** A transaction that holds the database's write lock. */
export interface OpenTransaction extends Transaction {
  /** Whether it should take no further write. */
  readonly heavy: boolean;
  commit(): Promise<void>;
  /** Never rejects. */
  rollback(): Promise<void>;
}

interface Write {
  readonly work: (transaction: Transaction) => Promise<unknown>;
  readonly resolve: (result: unknown) => void;
  readonly reject: (error: unknown) => void;
}

const MAX_WAITING_WRITES = 10_000;
// A batch takes no further write after this long, so that its first is not kept waiting for its reply.
const BATCH_MS = 50;

/** Runs the waiting writes in one transaction, each under a savepoint, so that they share one wait for the disk. */
export class GroupCommit {
  readonly #begin: () => Promise<OpenTransaction>;
  #waiting: Write[] = [];
  #running: Promise<void> | undefined;
  #closed = false;
  #locked = false;
  readonly #gotLock = new Bell();

  constructor(begin: () => Promise<OpenTransaction>) {
    this.#begin = begin;
  }

  /** Resolves once this process has the write lock, without waiting for the writes that are ahead. */
  async probe(): Promise<void> {
    if (this.#locked) return;
    const over = new AbortController();
    await Promise.race([this.write(async () => {}), this.#gotLock.wait(over.signal)]).finally(() => over.abort());
  }

  write<Result>(work: (transaction: Transaction) => Promise<Result>): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#closed) throw databaseUnavailable(new Error("it is closed"));
      if (this.#waiting.length >= MAX_WAITING_WRITES) throw tooManyWrites();
      this.#waiting.push({ work, resolve: resolve as Write["resolve"], reject });
      this.#running ??= this.#runAll();
    });
  }

  async close(): Promise<void> {
    this.#closed = true;
    await this.#running;
  }

  async #runAll(): Promise<void> {
    do {
      // Lets in every request that has already arrived.
      await nextTurn();
      try {
        await this.#runBatch(await this.#begin());
      } catch (error) {
        for (const write of this.#waiting.splice(0)) write.reject(error);
      }
    } while (this.#waiting.length > 0);
    this.#running = undefined;
  }

  async #runBatch(transaction: OpenTransaction): Promise<void> {
    const batch = this.#waiting;
    const replies: (() => void)[] = [];
    const until = performance.now() + BATCH_MS;
    let taken = 0;
    this.#locked = true;
    this.#gotLock.ring();
    try {
      for (const write of batch) {
        taken++;
        replies.push(await attempt(write, transaction));
        if (transaction.heavy || performance.now() > until) break;
      }
      await transaction.commit();
      // Failures wait for the commit too: they may rest on what an earlier write of this batch did.
      for (const reply of replies) reply();
    } catch (error) {
      await transaction.rollback();
      for (const write of batch.slice(0, taken)) write.reject(error);
    }
    this.#locked = false;
    this.#waiting = batch.slice(taken);
  }
}

/** Rejects only if the whole transaction is lost. */
async function attempt({ work, resolve, reject }: Write, transaction: Transaction): Promise<() => void> {
  let reply: () => void;
  await transaction.run("SAVEPOINT one_write");
  try {
    const result = await work(transaction);
    reply = () => resolve(result);
  } catch (error) {
    await transaction.run("ROLLBACK TO one_write").catch(() => Promise.reject(error));
    reply = () => reject(error);
  }
  await transaction.run("RELEASE one_write");
  return reply;
}
