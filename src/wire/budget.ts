/** A number of bytes that may be held, within those of a larger budget. */
export class Budget {
  readonly #parent: Budget | undefined;
  #left: number;

  constructor(bytes: number, parent?: Budget) {
    this.#left = bytes;
    this.#parent = parent;
  }

  take(bytes: number): boolean {
    if (bytes > this.#left || this.#parent?.take(bytes) === false) return false;
    this.#left -= bytes;
    return true;
  }

  release(bytes: number): void {
    this.#left += bytes;
    this.#parent?.release(bytes);
  }
}
