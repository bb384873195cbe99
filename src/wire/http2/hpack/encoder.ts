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

/** Section 6.2.2: a field that does not enter the table. */
export function plainField(name: string, value: string): string {
  return literal("\x00", name, value);
}

const STATUS_200 = integer(0x80, 7, 8);
const RESPONSE_FIELDS = [
  ["content-type", "application/grpc"],
  ["grpc-accept-encoding", "gzip"],
] as const;
const OK_FIELDS = [["grpc-status", "0"]] as const;
// Room for all three, so that none is ever evicted.
const NEEDED_TABLE_BYTES = 256;

/** Encodes one connection's header blocks. Only the fields that every response has enter the peer's table. */
export class HpackEncoder {
  /** Their names, the newest first. */
  #indexed: string[] = [];
  #tableBytes = MAX_TABLE_BYTES;
  #sizeUpdate = "";
  #response: string | undefined;
  #ok: string | undefined;

  /** Section 4.2: the next block empties the table, and gives it its new size. */
  resize(peerLimit: number): void {
    if (Math.min(peerLimit, MAX_TABLE_BYTES) === this.#tableBytes) return;
    this.#tableBytes = Math.min(peerLimit, MAX_TABLE_BYTES);
    this.#sizeUpdate = integer(0x20, 5, 0) + (this.#tableBytes > 0 ? integer(0x20, 5, this.#tableBytes) : "");
    this.#changeTable([]);
  }

  /** What any block must start with. Blocks must be sent in the order in which they are made. */
  begin(): string {
    const update = this.#sizeUpdate;
    this.#sizeUpdate = "";
    return update;
  }

  /** The status and content type of a gRPC response. */
  response(): string {
    if (this.#response) return this.#response;
    const table = this.#indexed;
    const fields = STATUS_200 + this.#encode(RESPONSE_FIELDS);
    if (table === this.#indexed) this.#response = fields;
    return fields;
  }

  /** `grpc-status: 0` */
  ok(): string {
    if (this.#ok) return this.#ok;
    const table = this.#indexed;
    const fields = this.#encode(OK_FIELDS);
    if (table === this.#indexed) this.#ok = fields;
    return fields;
  }

  #encode(fields: readonly (readonly [string, string])[]): string {
    const parts = fields.map(([name, value]) => {
      const place = this.#indexed.indexOf(name);
      if (place >= 0) return integer(0x80, 7, FIRST_DYNAMIC_INDEX + place);
      if (this.#tableBytes < NEEDED_TABLE_BYTES) return plainField(name, value);
      this.#changeTable([name, ...this.#indexed]);
      return literal("\x40", name, value);
    });
    return parts.join("");
  }

  #changeTable(indexed: string[]): void {
    this.#indexed = indexed;
    this.#response = undefined;
    this.#ok = undefined;
  }
}
