interface Entry<Item> {
  readonly id: number;
  nextInBucket: Item | undefined;
}

/** A connection's open streams, by id. It is not a Map for the reason that an IndexedSet is not a Set. */
export class StreamTable<Item extends Entry<Item>> {
  size = 0;
  /** A power of two of them. Ids are odd and in sequence, so their low bits spread them evenly. */
  #buckets: (Item | undefined)[] = [undefined];

  get(id: number): Item | undefined {
    let item = this.#buckets[this.#placeOf(id)];
    while (item && item.id !== id) item = item.nextInBucket;
    return item;
  }

  add(item: Item): void {
    if (++this.size > this.#buckets.length) {
      const items = this.list();
      this.#buckets = Array(this.#buckets.length * 4).fill(undefined);
      for (const each of items) this.#link(each);
    }
    this.#link(item);
  }

  delete(item: Item): void {
    const place = this.#placeOf(item.id);
    let before = this.#buckets[place];
    if (before === item) {
      this.#buckets[place] = item.nextInBucket;
    } else {
      while (before && before.nextInBucket !== item) before = before.nextInBucket;
      if (!before) return;
      before.nextInBucket = item.nextInBucket;
    }
    item.nextInBucket = undefined;
    this.size--;
  }

  list(): Item[] {
    const items: Item[] = [];
    for (let item of this.#buckets) for (; item; item = item.nextInBucket) items.push(item);
    return items;
  }

  #link(item: Item): void {
    const place = this.#placeOf(item.id);
    item.nextInBucket = this.#buckets[place];
    this.#buckets[place] = item;
  }

  #placeOf(id: number): number {
    return (id >>> 1) & (this.#buckets.length - 1);
  }
}
