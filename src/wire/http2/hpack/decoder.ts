import type { TextBuffer } from "../../../core/bytes.js";
import { type HeaderField, makeField, withValue } from "../header-field.js";
import { ConnectionError, ErrorCode } from "../protocol.js";
import { decodeHuffman } from "./huffman.js";
import { HeaderTable } from "./table.js";

const NOTHING = Buffer.alloc(0);

function malformed(problem: string): ConnectionError {
  return new ConnectionError(ErrorCode.COMPRESSION_ERROR, problem);
}

/** Decodes one connection's header blocks (RFC 7541, section 6). */
export class HpackDecoder {
  readonly #table = new HeaderTable();
  #bytes: Buffer = NOTHING;
  #at = 0;
  #end = 0;

  /** An indexed field is the table's own object, so however far a block expands, it costs no more than its bytes. */
  decode(bytes: Buffer, start: number, end: number, into: { add(field: HeaderField): void }): void {
    this.#bytes = bytes;
    this.#at = start;
    this.#end = end;
    let begun = false;
    while (this.#at < end) {
      const first = bytes[this.#at] as number;
      if (first >= 0x80) {
        into.add(this.#table.at(this.#integer(7)));
      } else if (first >= 0x40) {
        const field = this.#literal(6);
        this.#table.add(field);
        into.add(field);
      } else if (first >= 0x20) {
        if (begun) throw malformed("a table size update came after a field");
        this.#table.resize(this.#integer(5));
        continue;
      } else {
        into.add(this.#literal(4));
      }
      begun = true;
    }
    this.#bytes = NOTHING;
  }

  /** Section 6.2. */
  #literal(prefixBits: number): HeaderField {
    const index = this.#integer(prefixBits);
    return index === 0 ? makeField(this.#string(), this.#string()) : withValue(this.#table.at(index), this.#string());
  }

  /** Section 5.1. */
  #integer(prefixBits: number): number {
    const full = (1 << prefixBits) - 1;
    let value = this.#byte() & full;
    if (value < full) return value;
    for (let shift = 0; shift <= 21; shift += 7) {
      const byte = this.#byte();
      value += (byte & 0x7f) << shift;
      if (byte < 0x80) return value;
    }
    throw malformed("an integer is too large");
  }

  /** Section 5.2. */
  #string(): string {
    const first = this.#at;
    const length = this.#integer(7);
    const start = this.#at;
    this.#at += length;
    if (this.#at > this.#end) throw malformed("a string runs past its header block");
    const bytes = this.#bytes;
    return (bytes[first] as number) >= 0x80
      ? decodeHuffman(bytes, start, this.#at)
      : (bytes as TextBuffer).latin1Slice(start, this.#at);
  }

  #byte(): number {
    if (this.#at >= this.#end) throw malformed("a header block is cut short");
    return this.#bytes[this.#at++] as number;
  }
}
