import { type Container, childrenOf, isContainer } from "./values.js";

/** A value with most of its content left out. */
export interface Slice {
  readonly value: unknown;
  /** The path in the whole value, if this one leads into a part of which nothing was left out. */
  locate(path: readonly unknown[]): unknown[] | undefined;
}

type Entry = readonly [key: unknown, value: unknown];

// An object with more keys than this is a map. A smaller one may be a message, whose small fields may say what it is.
const MAX_MESSAGE_KEYS = 256;
const MAX_SMALL_FIELD_VALUES = 16;
// A hundred messages, with the lists and oneofs between them.
const MAX_DEPTH = 400;

/** Cuts a value into slices that each hold about `most` values, and that together hold all. */
export class Slicer {
  /** How many values it holds, itself included. */
  readonly weight: number;
  readonly #root: unknown;
  readonly #most: number;
  readonly #heavy = new Map<unknown, number>();
  readonly #ancestors = new Set<unknown>();

  constructor(root: unknown, most: number) {
    this.#root = root;
    this.#most = most;
    this.weight = this.#weigh(root);
  }

  slices(): Iterable<Slice> {
    return this.#heavy.has(this.#root) ? this.#slicesOf(this.#root as Container, 0) : [];
  }

  #weigh(value: unknown): number {
    if (!isContainer(value) || this.#ancestors.has(value)) return 1;
    const known = this.#heavy.get(value);
    if (known) return known;
    let weight = 1;
    this.#ancestors.add(value);
    for (const child of childrenOf(value)) weight += this.#weigh(child);
    this.#ancestors.delete(value);
    if (weight > this.#most) this.#heavy.set(value, weight);
    return weight;
  }

  *#slicesOf(whole: Container, depth: number): Generator<Slice> {
    if (depth > MAX_DEPTH) return;
    const entries = Array.isArray(whole) || whole instanceof Map ? whole.entries() : Object.entries(whole);
    const rest = Array.isArray(entries) && entries.length <= MAX_MESSAGE_KEYS ? this.#outline(entries) : [];
    let window: Entry[] = [];
    let weight = 0;
    for (const [key, child] of entries) {
      if (this.#heavy.has(child)) {
        for (const inner of this.#slicesOf(child as Container, depth + 1))
          yield sliceOf(whole, rest, [[key, inner.value]], inner);
        continue;
      }
      window.push([key, child]);
      weight += this.#weigh(child);
      if (weight < this.#most) continue;
      yield sliceOf(whole, rest, window);
      [window, weight] = [[], 0];
    }
    if (window.length > 0) yield sliceOf(whole, rest, window);
  }

  #outline(entries: readonly Entry[]): Entry[] {
    return entries.map(([key, child]) => [
      key,
      this.#weigh(child) <= MAX_SMALL_FIELD_VALUES ? child : rebuilt(child as Container, []),
    ]);
  }
}

function sliceOf(whole: Container, rest: readonly Entry[], window: readonly Entry[], inner?: Slice): Slice {
  let keys: Set<unknown> | undefined;
  function keyAt(step: unknown): unknown {
    if (Array.isArray(whole)) return typeof step === "number" ? window[step]?.[0] : undefined;
    keys ??= new Set(window.map(([key]) => key));
    return keys.has(step) ? step : undefined;
  }
  return {
    value: rebuilt(whole, [...rest, ...window]),
    locate([step, ...further]) {
      const key = keyAt(step);
      const tail = inner ? inner.locate(further) : further;
      return key === undefined || !tail ? undefined : [key, ...tail];
    },
  };
}

function rebuilt(like: Container, entries: readonly Entry[]): Container {
  if (Array.isArray(like)) return entries.map(([, value]) => value);
  return like instanceof Map ? new Map(entries) : Object.fromEntries(entries as [string, unknown][]);
}
