/** One item's place in a queue. */
export class QueueEntry<Item> {
  before: QueueEntry<Item> = this;
  after: QueueEntry<Item> = this;
  readonly item: Item;
  #queue: WaitQueue<Item> | undefined;

  constructor(item: Item, queue: WaitQueue<Item> | undefined) {
    this.item = item;
    this.#queue = queue;
  }

  /** Does nothing if it has left already. */
  leave(): void {
    if (!this.#queue) return;
    this.#queue.size--;
    this.#queue = undefined;
    this.before.after = this.after;
    this.after.before = this.before;
    this.before = this;
    this.after = this;
  }
}

/** A queue that anyone can leave at no cost, however long it is. */
export class WaitQueue<Item> {
  size = 0;
  readonly #ends = new QueueEntry<Item>(undefined as never, undefined);

  join(item: Item): QueueEntry<Item> {
    const entry = new QueueEntry(item, this);
    entry.before = this.#ends.before;
    entry.after = this.#ends;
    entry.before.after = entry;
    this.#ends.before = entry;
    this.size++;
    return entry;
  }

  shift(): Item | undefined {
    const first = this.#ends.after;
    first.leave();
    return first.item;
  }

  /** Takes out each item that is in the queue now. `step` may put it back. */
  drain(step: (item: Item) => void): void {
    for (let left = this.size; left > 0 && this.size > 0; left--) step(this.shift() as Item);
  }
}
