/** Something that is in at most one indexed set. */
export interface Indexed {
  /** -1 while it is in none. */
  setIndex: number;
}

/**
 * A set for things that come and go at a high rate. A Set that has grown old links each table that it outgrows to the
 * next, which keeps every call that it ever held alive until a full garbage collection.
 */
export class IndexedSet<Item extends Indexed> {
  readonly #items: (Item | undefined)[] = [];
  size = 0;

  add(item: Item): void {
    item.setIndex = this.size;
    this.#items[this.size++] = item;
  }

  delete(item: Item): void {
    if (item.setIndex < 0) return;
    const last = this.#items[--this.size] as Item;
    this.#items[item.setIndex] = last;
    this.#items[this.size] = undefined;
    last.setIndex = item.setIndex;
    item.setIndex = -1;
  }

  /** A copy, so that the set may change while it is gone through. */
  list(): Item[] {
    return this.#items.slice(0, this.size) as Item[];
  }
}
