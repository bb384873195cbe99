import { FIRST_DYNAMIC_INDEX, MAX_TABLE_BYTES } from "./table.js";

// Blocks are built as strings of one byte a character. Values are sent plainly: they are short, or random.

/** RFC 7541, section 5.1. */
function integer(pattern: number, prefixBits: number, value: number): string {
  const full = (1 << prefixBits) - 1;
  if (value < full) return String.fromCharCode(pattern | value);
  const bytes = [pattern | full];
  let rest = value - full;
  for (; rest >= 0x80; rest >>>= 7) bytes.push((rest & 0x7f) | 0x80);
  return String.fromCharCode(...bytes, rest);
}

function literal(pattern: string, name: string, value: string): string {
  return pattern + integer(0, 7, name.length) + name + integer(0, 7, value.length) + value;
}

/** Section 6.1: a field of the static or the dynamic table. */
export function indexedField(index: number): string {
  return integer(0x80, 7, index);
}

/** Section 6.2.2: a field that does not enter the table. */
export function plainField(name: string, value: string): string {
  return literal("\x00", name, value);
}

export function plainFields(fields: readonly (readonly [string, string])[]): string {
  let block = "";
  for (const [name, value] of fields) block += plainField(name, value);
  return block;
}

/** Fields that many blocks have. Make each list once: it is known by its identity. */
export type CommonFields = readonly (readonly [string, string])[];

/**
 * Encodes one connection's header blocks. Only common fields enter the peer's table, and only while it has room, so
 * that none is ever evicted.
 */
export class HpackEncoder {
  /** By name and value: how many entered the table before it. */
  readonly #places = new Map<string, number>();
  readonly #blocks = new Map<CommonFields, string>();
  #usedBytes = 0;
  #tableBytes = MAX_TABLE_BYTES;
  #sizeUpdate = "";

  /** Section 4.2: the next block empties the table, and gives it its new size. */
  resize(peerLimit: number): void {
    if (Math.min(peerLimit, MAX_TABLE_BYTES) === this.#tableBytes) return;
    this.#tableBytes = Math.min(peerLimit, MAX_TABLE_BYTES);
    this.#sizeUpdate = integer(0x20, 5, 0) + (this.#tableBytes > 0 ? integer(0x20, 5, this.#tableBytes) : "");
    this.#usedBytes = 0;
    this.#places.clear();
    this.#blocks.clear();
  }

  /** What any block must start with. Blocks must be sent in the order in which they are made. */
  begin(): string {
    const update = this.#sizeUpdate;
    this.#sizeUpdate = "";
    return update;
  }

  common(fields: CommonFields): string {
    const known = this.#blocks.get(fields);
    if (known !== undefined) return known;
    const before = this.#places.size;
    const block = fields.map(([name, value]) => this.#commonField(name, value)).join("");
    // Each new entry moves all of the others' indexes.
    if (this.#places.size === before) this.#blocks.set(fields, block);
    else this.#blocks.clear();
    return block;
  }

  #commonField(name: string, value: string): string {
    const key = `${name} ${value}`;
    const place = this.#places.get(key);
    if (place !== undefined) return indexedField(FIRST_DYNAMIC_INDEX + this.#places.size - 1 - place);
    const size = name.length + value.length + 32;
    if (this.#usedBytes + size > this.#tableBytes) return plainField(name, value);
    this.#usedBytes += size;
    this.#places.set(key, this.#places.size);
    return literal("\x40", name, value);
  }
}
