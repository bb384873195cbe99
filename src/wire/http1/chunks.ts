import { Fault, TOKEN } from "./head.js";

/** A body's chunk extensions and trailers together. Both are checked and then ignored. */
export const MAX_EXTRA_BYTES: number = 16 * 1024;

export const BAD_CHUNK: Fault = new Fault(400, "a chunk is malformed");
export const TOO_MUCH_EXTRA: Fault = new Fault(413, `chunk extensions and trailers are over ${MAX_EXTRA_BYTES} bytes`);

const MAX_SIZE_DIGITS = 12;
const QUOTED = '"(?:[\\t !#-[\\]-~]|\\\\[\\t -~])*"';
const SIZE_LINE = new RegExp(`^([\\da-fA-F]{1,${MAX_SIZE_DIGITS}})(?:;${TOKEN}(?:=(?:${TOKEN}|${QUOTED}))?)*\\r\\n$`);
const TRAILER_LINE = new RegExp(`^(?!(?:content-length|transfer-encoding):)${TOKEN}:[\\t -~\\x80-\\xff]*\\r\\n$`, "i");

/** The lines between the data of one chunked body (RFC 9112, section 7.1). In every dialect they end with CRLF. */
export class ChunkLines {
  #next: "size" | "break" | "trailer" = "size";
  #extraBytes = 0;

  /** The longest that the next line may be, with its end. */
  get maxLineBytes(): number {
    return MAX_EXTRA_BYTES - this.#extraBytes + MAX_SIZE_DIGITS + 2;
  }

  /** Takes a line with its end, and returns how many bytes of data follow it. */
  take(line: string): number | "end" | Fault {
    if (this.#next === "break") {
      this.#next = "size";
      return line === "\r\n" ? 0 : BAD_CHUNK;
    }
    if (this.#next === "trailer") {
      if (line === "\r\n") return "end";
      return TRAILER_LINE.test(line) ? (this.#spend(line.length) ?? 0) : BAD_CHUNK;
    }
    const digits = SIZE_LINE.exec(line)?.[1];
    if (digits === undefined) return BAD_CHUNK;
    const size = Number.parseInt(digits, 16);
    this.#next = size === 0 ? "trailer" : "break";
    return this.#spend(line.length - digits.length - 2) ?? size;
  }

  #spend(bytes: number): Fault | undefined {
    this.#extraBytes += bytes;
    return this.#extraBytes > MAX_EXTRA_BYTES ? TOO_MUCH_EXTRA : undefined;
  }
}
