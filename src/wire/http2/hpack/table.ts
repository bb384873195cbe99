import { type HeaderField, makeField } from "../header-field.js";
import { ConnectionError, ErrorCode } from "../protocol.js";

// RFC 7541, appendix A. A space parts a name from its value.
const STATIC_TABLE: readonly HeaderField[] = [
  ":authority",
  ":method GET",
  ":method POST",
  ":path /",
  ":path /index.html",
  ":scheme http",
  ":scheme https",
  ":status 200",
  ":status 204",
  ":status 206",
  ":status 304",
  ":status 400",
  ":status 404",
  ":status 500",
  "accept-charset",
  "accept-encoding gzip, deflate",
  "accept-language",
  "accept-ranges",
  "accept",
  "access-control-allow-origin",
  "age",
  "allow",
  "authorization",
  "cache-control",
  "content-disposition",
  "content-encoding",
  "content-language",
  "content-length",
  "content-location",
  "content-range",
  "content-type",
  "cookie",
  "date",
  "etag",
  "expect",
  "expires",
  "from",
  "host",
  "if-match",
  "if-modified-since",
  "if-none-match",
  "if-range",
  "if-unmodified-since",
  "last-modified",
  "link",
  "location",
  "max-forwards",
  "proxy-authenticate",
  "proxy-authorization",
  "range",
  "referer",
  "refresh",
  "retry-after",
  "server",
  "set-cookie",
  "strict-transport-security",
  "transfer-encoding",
  "user-agent",
  "vary",
  "via",
  "www-authenticate",
].map((entry) => makeField(entry.replace(/ .*/, ""), entry.replace(/^\S* ?/, "")));

export const FIRST_DYNAMIC_INDEX = 62;
/** The protocol's default, which we never raise. */
export const MAX_TABLE_BYTES = 4096;

// A power of two that is no less than the number of entries, each of which counts for at least 32 bytes.
const RING = 256;

/** The static and dynamic tables, under one run of indexes (section 2.3). */
export class HeaderTable {
  /** A ring, which grows only as far as it is used. */
  readonly #entries: (HeaderField | undefined)[] = [];
  #next = 0;
  #count = 0;
  #bytes = 0;
  #maxBytes = MAX_TABLE_BYTES;

  at(index: number): HeaderField {
    const age = index - FIRST_DYNAMIC_INDEX;
    if (index === 0 || age >= this.#count) throw noEntry(index);
    return (age < 0 ? STATIC_TABLE[index - 1] : this.#entries[(this.#next - 1 - age) & (RING - 1)]) as HeaderField;
  }

  /** Section 4.4. A field larger than the table empties it. */
  add(field: HeaderField): void {
    this.#entries[this.#next] = field;
    this.#next = (this.#next + 1) & (RING - 1);
    this.#count++;
    this.#bytes += field.size;
    this.#evict();
  }

  /** Section 4.3. */
  resize(maxBytes: number): void {
    if (maxBytes > MAX_TABLE_BYTES)
      throw new ConnectionError(ErrorCode.COMPRESSION_ERROR, "the header table is too large");
    this.#maxBytes = maxBytes;
    this.#evict();
  }

  #evict(): void {
    while (this.#bytes > this.#maxBytes) {
      const oldest = (this.#next - this.#count--) & (RING - 1);
      this.#bytes -= (this.#entries[oldest] as HeaderField).size;
      this.#entries[oldest] = undefined;
    }
  }
}

function noEntry(index: number): ConnectionError {
  return new ConnectionError(ErrorCode.COMPRESSION_ERROR, `the header table has no entry ${index}`);
}
