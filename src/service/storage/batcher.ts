import type { Database, Transaction } from "./database.js";

interface Batch<Item, Result> {
  readonly items: Item[];
  readonly results: Promise<readonly Result[]>;
}

const MAX_ITEMS = 1000;

/** Gathers like writes until the database is ready for them, so that they share their statements as well as a commit. */
export class Batcher<Item, Result> {
  readonly #database: Database;
  readonly #write: (transaction: Transaction, items: readonly Item[]) => Promise<readonly Result[]>;
  #open: Batch<Item, Result> | undefined;

  /** `write` returns a result for each item. If it throws, every item of the batch fails. */
  constructor(
    database: Database,
    write: (transaction: Transaction, items: readonly Item[]) => Promise<readonly Result[]>,
  ) {
    this.#database = database;
    this.#write = write;
  }

  async add(item: Item): Promise<Result> {
    if (!this.#open || this.#open.items.length >= MAX_ITEMS) this.#open = this.#begin();
    const { items, results } = this.#open;
    const index = items.push(item) - 1;
    return (await results)[index] as Result;
  }

  #begin(): Batch<Item, Result> {
    const items: Item[] = [];
    const close = (): void => {
      if (this.#open?.items === items) this.#open = undefined;
    };
    const results = this.#database.write((transaction) => {
      close();
      return this.#write(transaction, items);
    });
    results.catch(close);
    return { items, results };
  }
}
