import { setImmediate as nextTurn } from "node:timers/promises";
import { tooManyWrites } from "./database.js";

interface Waiting<Item, Result> {
  readonly item: Item;
  readonly resolve: (result: Result) => void;
  readonly reject: (error: unknown) => void;
}

/**
 * Returns a result for each item. If it throws, every item of the batch fails. The batch stays open until the first
 * call of `items`, and later calls return the same ones.
 */
type WriteBatch<Item, Result> = (items: () => readonly Item[]) => Promise<readonly Result[]>;

// A further write gets UNAVAILABLE, with pushback.
const MAX_WAITING = 10_000;
const MAX_ITEMS = 1000;
// A batch takes no further item once it has this many bytes.
const MAX_BYTES = 8 * 1024 * 1024;

/** Writes one batch at a time, and gathers the next meanwhile, so that like writes share statements and a commit. */
export class Batcher<Item, Result> {
  readonly #write: WriteBatch<Item, Result>;
  readonly #bytesOf: (item: Item) => number;
  readonly #waiting: Waiting<Item, Result>[] = [];
  #running = false;

  constructor(write: WriteBatch<Item, Result>, bytesOf: (item: Item) => number = () => 0) {
    this.#write = write;
    this.#bytesOf = bytesOf;
  }

  add(item: Item): Promise<Result> {
    return new Promise((resolve, reject) => {
      if (this.#waiting.length >= MAX_WAITING) throw tooManyWrites();
      this.#waiting.push({ item, resolve, reject });
      if (!this.#running) void this.#runAll();
    });
  }

  async #runAll(): Promise<void> {
    this.#running = true;
    do {
      // Lets in every request that has already arrived.
      await nextTurn();
      let batch: Waiting<Item, Result>[] | undefined;
      const close = (): Waiting<Item, Result>[] => (batch ??= this.#take());
      try {
        const results = await this.#write(() => close().map(({ item }) => item));
        for (const [index, { resolve }] of close().entries()) resolve(results[index] as Result);
      } catch (error) {
        // A write that could not even begin would fail in the same way for all who wait.
        for (const { reject } of batch ?? this.#waiting.splice(0)) reject(error);
      }
    } while (this.#waiting.length > 0);
    this.#running = false;
  }

  #take(): Waiting<Item, Result>[] {
    let count = 0;
    let bytes = 0;
    for (const { item } of this.#waiting) {
      bytes += this.#bytesOf(item);
      if (++count === MAX_ITEMS || bytes >= MAX_BYTES) break;
    }
    return this.#waiting.splice(0, count);
  }
}
