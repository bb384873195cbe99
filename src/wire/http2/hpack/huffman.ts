import type { TextBuffer } from "../../../core/bytes.js";
import { ConnectionError, ErrorCode } from "../protocol.js";

// RFC 7541, appendix B. The code is canonical, so the length of each symbol's code determines it.
const CODE_LENGTHS = [
  13, 23, 28, 28, 28, 28, 28, 28, 28, 24, 30, 28, 28, 30, 28, 28, 28, 28, 28, 28, 28, 28, 30, 28, 28, 28, 28, 28, 28,
  28, 28, 28, 6, 10, 10, 12, 13, 6, 8, 11, 10, 10, 8, 11, 8, 6, 6, 6, 5, 5, 5, 6, 6, 6, 6, 6, 6, 6, 7, 8, 15, 6, 12, 10,
  13, 6, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 7, 8, 7, 8, 13, 19, 13, 14, 6, 15, 5, 6, 5, 6,
  5, 6, 6, 6, 5, 7, 7, 6, 6, 6, 5, 6, 7, 6, 5, 5, 6, 7, 7, 7, 7, 7, 15, 11, 14, 13, 28, 20, 22, 20, 20, 22, 22, 22, 23,
  22, 23, 23, 23, 23, 23, 24, 23, 24, 24, 22, 23, 24, 23, 23, 23, 23, 21, 22, 23, 22, 23, 23, 24, 22, 21, 20, 22, 22,
  23, 23, 21, 23, 22, 22, 24, 21, 22, 23, 23, 21, 21, 22, 21, 23, 22, 23, 23, 20, 22, 22, 22, 23, 22, 22, 23, 26, 26,
  20, 19, 22, 23, 22, 25, 26, 26, 26, 27, 27, 26, 24, 25, 19, 21, 26, 27, 27, 26, 27, 24, 21, 21, 26, 26, 28, 27, 27,
  27, 20, 24, 20, 21, 22, 21, 21, 23, 22, 22, 25, 25, 24, 24, 26, 23, 26, 27, 26, 26, 27, 27, 27, 27, 27, 28, 27, 27,
  27, 27, 27, 26, 30,
];
const END_OF_STRING = 256;
const LONGEST = 30;
// Codes of up to this many bits, which are all of those that text normally uses, are found by one lookup.
const QUICK_BITS = 8;

/** The symbols in the order of their codes. */
const SYMBOLS = [...CODE_LENGTHS.keys()].sort(
  (one, other) => (CODE_LENGTHS[one] as number) - (CODE_LENGTHS[other] as number),
);
/** By length: the first code that is longer, and what to add to a code for its place in SYMBOLS. */
const LIMITS = new Int32Array(LONGEST + 1);
const OFFSETS = new Int32Array(LONGEST + 1);
/** By the next QUICK_BITS bits: the symbol times 16, plus its code's length. 0 where the code is longer. */
const QUICK = new Uint16Array(1 << QUICK_BITS);

for (let length = 1, code = 0, place = 0; length <= LONGEST; length++, code *= 2) {
  OFFSETS[length] = place - code;
  for (; CODE_LENGTHS[SYMBOLS[place] as number] === length; place++, code++) {
    const spare = QUICK_BITS - length;
    if (spare >= 0) QUICK.fill((SYMBOLS[place] as number) * 16 + length, code << spare, (code + 1) << spare);
  }
  LIMITS[length] = code;
}

const shared = Buffer.allocUnsafeSlow(16 * 1024);

/** Section 5.2. Each byte becomes one character. */
export function decodeHuffman(bytes: Uint8Array, start: number, end: number): string {
  // The shortest code has five bits.
  const scratch = (end - start) * 1.6 > shared.length ? Buffer.allocUnsafeSlow((end - start) * 2) : shared;
  let written = 0;
  let at = start;
  // The unread bits are the lowest `count` of `bits`.
  let bits = 0;
  let count = 0;
  for (;;) {
    if (count < QUICK_BITS && at < end) {
      bits = ((bits << 8) | (bytes[at++] as number)) & 0xffff;
      count += 8;
    }
    const quick = QUICK[((bits << QUICK_BITS) >>> count) & 0xff] as number;
    if (quick !== 0 && (quick & 15) <= count) {
      scratch[written++] = quick >> 4;
      count -= quick & 15;
      continue;
    }
    // A long code, or the padding, is read bit by bit.
    let code = 0;
    let length = 0;
    do {
      if (count === 0 && at === end) {
        if (length < 8 && code === (1 << length) - 1) return (scratch as TextBuffer).latin1Slice(0, written);
        throw new ConnectionError(ErrorCode.COMPRESSION_ERROR, "a Huffman string has wrong padding");
      }
      if (count === 0) [bits, count] = [bytes[at++] as number, 8];
      code = (code << 1) | ((bits >> --count) & 1);
    } while (code >= (LIMITS[++length] as number));
    const symbol = SYMBOLS[code + (OFFSETS[length] as number)] as number;
    if (symbol === END_OF_STRING) throw new ConnectionError(ErrorCode.COMPRESSION_ERROR, "a Huffman string holds EOS");
    scratch[written++] = symbol;
  }
}
