/** Something that is on at most one roster. */
export interface Listed {
  /** -1 while it is on none. */
  rosterPlace: number;
}

/**
 * A set for things that come and go at a high rate. A Set that has grown old links each table that it outgrows to the
 * next, which keeps every call that it ever held alive until a full garbage collection.
 */
export class Roster<Item extends Listed> {
  readonly #items: (Item | undefined)[] = [];
  size = 0;

  add(item: Item): void {
    item.rosterPlace = this.size;
    this.#items[this.size++] = item;
  }

  delete(item: Item): void {
    if (item.rosterPlace < 0) return;
    const last = this.#items[--this.size] as Item;
    this.#items[item.rosterPlace] = last;
    this.#items[this.size] = undefined;
    last.rosterPlace = item.rosterPlace;
    item.rosterPlace = -1;
  }

  /** A copy, so that the roster may change while it is gone through. */
  list(): Item[] {
    return this.#items.slice(0, this.size) as Item[];
  }
}
