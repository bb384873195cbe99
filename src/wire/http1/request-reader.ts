import { ChunkLines, TOO_MUCH_EXTRA } from "./chunks.js";
import {
  type Dialect,
  Fault,
  MALFORMED_FIELD,
  NOT_HTTP,
  parseHead,
  parseRequestLine,
  type RequestHead,
  tooLong,
} from "./head.js";

const NOTHING = Buffer.alloc(0);
const TAB = 9;
const LF = 10;
const CR = 13;
const DEL = 127;

/**
 * Cuts a connection's bytes into requests, each a `head` and then its `body` up to the end. What it finds does not
 * depend on how the bytes were split, and each is looked at a bounded number of times. Nothing follows a Fault.
 */
export class RequestReader {
  readonly #dialect: Dialect;
  #bytes: Buffer = NOTHING;
  #at = 0;
  #end = 0;
  #borrowed = false;
  /** From `#at`: how far the current head or line has been searched, and where the head's last line starts. */
  #searched = 0;
  #lineStart = 0;
  #requestLineChecked = false;
  /** Empty lines before the current head. */
  #blankBytes = 0;
  /** What is left of the body, or of its current chunk. */
  #dataLeft = 0;
  #chunks: ChunkLines | undefined;

  constructor(dialect: Dialect) {
    this.#dialect = dialect;
  }

  get unread(): number {
    return this.#end - this.#at;
  }

  /** Whether the last head's body has yet to end. */
  get inBody(): boolean {
    return this.#dataLeft > 0 || this.#chunks !== undefined;
  }

  /** At least this much of that body is left. */
  get dataLeft(): number {
    return this.#dataLeft;
  }

  /** The bytes are only borrowed, until `keep`. */
  add(bytes: Buffer, length: number): void {
    if (this.unread === 0) {
      this.#bytes = bytes;
      this.#at = 0;
      this.#end = length;
      this.#borrowed = true;
      return;
    }
    if (this.#borrowed || this.#end + length > this.#bytes.length) this.#move(this.unread * 2 + length);
    this.#end += bytes.copy(this.#bytes, this.#end, 0, length);
  }

  /** Copies what is unread of borrowed bytes, and returns how much memory it now holds. */
  keep(): number {
    if (this.unread === 0) this.clear();
    else if (this.#borrowed) this.#move(this.unread);
    return this.#bytes.length;
  }

  clear(): void {
    this.#bytes = NOTHING;
    this.#at = 0;
    this.#end = 0;
    this.#borrowed = false;
  }

  /** Undefined until it is whole. */
  head(): RequestHead | Fault | undefined {
    const found = this.#findHead();
    if (typeof found !== "number") return this.#checkRequestLine() ?? found;
    const head = parseHead(this.#text(this.#lineStart), this.#dialect);
    this.#at += found;
    this.#searched = 0;
    this.#lineStart = 0;
    this.#blankBytes = 0;
    this.#requestLineChecked = false;
    if (head instanceof Fault) return head;
    this.#dataLeft = head.contentLength ?? 0;
    this.#chunks = head.chunked ? new ChunkLines() : undefined;
    return head;
  }

  /** A copy of the body's next piece. */
  body(): Buffer | "wait" | "end" | Fault {
    const count = this.#findData();
    if (typeof count !== "number") return count;
    const piece = Buffer.allocUnsafe(count);
    this.#bytes.copy(piece, 0, this.#at, this.#at + count);
    this.#pass(count);
    return piece;
  }

  /** Drops what has come of the body. */
  skipBody(): "wait" | "end" | Fault {
    for (;;) {
      const count = this.#findData();
      if (typeof count !== "number") return count;
      this.#pass(count);
    }
  }

  /** The head's length with its empty line. It refuses control characters, so the parser meets none (section 2.2). */
  #findHead(): number | Fault | undefined {
    const bytes = this.#bytes;
    const { maxHeadBytes, forgiving } = this.#dialect;
    const limit = this.#at + maxHeadBytes - this.#blankBytes;
    const end = Math.min(this.#end, limit);
    let at = this.#at + this.#searched;
    for (; at < end; at++) {
      const byte = bytes[at] as number;
      if ((byte >= 32 && byte !== DEL) || byte === TAB) continue;
      if (byte === CR && at + 1 === end) break;
      const empty = at === this.#at + this.#lineStart;
      if (byte === CR ? bytes[++at] !== LF : byte !== LF || !forgiving)
        return this.#lineStart === 0 ? NOT_HTTP : MALFORMED_FIELD;
      const length = at + 1 - this.#at;
      if (!empty) {
        this.#lineStart = length;
      } else if (this.#lineStart > 0) {
        return length;
      } else {
        this.#blankBytes += length;
        this.#at += length;
      }
    }
    this.#searched = at - this.#at;
    return end === limit ? tooLong(this.#dialect) : undefined;
  }

  /** So that a caller in another protocol is told at its first line, and does not wait for us to see an empty one. */
  #checkRequestLine(): Fault | undefined {
    if (this.#lineStart === 0 || this.#requestLineChecked) return undefined;
    this.#requestLineChecked = true;
    const line = parseRequestLine(this.#text(this.#lineStart), this.#dialect);
    return line instanceof Fault ? line : undefined;
  }

  /** How many bytes of data are next. */
  #findData(): number | "wait" | "end" | Fault {
    while (this.#dataLeft === 0) {
      const chunks = this.#chunks;
      if (!chunks) return "end";
      const length = this.#findLine(chunks.maxLineBytes);
      if (typeof length !== "number") return length;
      const next = chunks.take(this.#text(length));
      this.#at += length;
      if (next instanceof Fault) return next;
      if (next === "end") this.#chunks = undefined;
      else this.#dataLeft = next;
    }
    return Math.min(this.#dataLeft, this.unread) || "wait";
  }

  #findLine(maxBytes: number): number | "wait" | Fault {
    const most = Math.min(this.unread, maxBytes);
    for (let length = this.#searched; length < most; ) {
      if (this.#bytes[this.#at + length++] !== LF) continue;
      this.#searched = 0;
      return length;
    }
    this.#searched = most;
    return most === maxBytes ? TOO_MUCH_EXTRA : "wait";
  }

  #pass(count: number): void {
    this.#at += count;
    this.#dataLeft -= count;
  }

  #text(length: number): string {
    return this.#bytes.toString("latin1", this.#at, this.#at + length);
  }

  #move(capacity: number): void {
    const own = Buffer.allocUnsafe(capacity);
    this.#end = this.#bytes.copy(own, 0, this.#at, this.#end);
    this.#bytes = own;
    this.#at = 0;
    this.#borrowed = false;
  }
}
