/** One item's place in a line. */
export class Place<Item> {
  before: Place<Item> = this;
  after: Place<Item> = this;
  readonly item: Item;
  #line: Line<Item> | undefined;

  constructor(item: Item, line: Line<Item> | undefined) {
    this.item = item;
    this.#line = line;
  }

  /** Does nothing if it has left already. */
  leave(): void {
    if (!this.#line) return;
    this.#line.size--;
    this.#line = undefined;
    this.before.after = this.after;
    this.after.before = this.before;
    this.before = this;
    this.after = this;
  }
}

/** A queue that anyone can leave at no cost, however long it is. */
export class Line<Item> {
  size = 0;
  readonly #ends = new Place<Item>(undefined as never, undefined);

  join(item: Item): Place<Item> {
    const place = new Place(item, this);
    place.before = this.#ends.before;
    place.after = this.#ends;
    place.before.after = place;
    this.#ends.before = place;
    this.size++;
    return place;
  }

  shift(): Item | undefined {
    const first = this.#ends.after;
    first.leave();
    return first.item;
  }

  /** Takes out each item that is in the line now. `step` may put it back. */
  drain(step: (item: Item) => void): void {
    for (let left = this.size; left > 0 && this.size > 0; left--) step(this.shift() as Item);
  }
}
