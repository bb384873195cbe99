// For decoders that are not ours, and may be JSON.parse.

import { BOX, OBJECT, SLOT } from "./costs.js";

const [QUOTE, BACKSLASH, COMMA, OPEN_OBJECT, OPEN_LIST, SPACE] = [0x22, 0x5c, 0x2c, 0x7b, 0x5b, 0x20];

/** The weight of what JSON.parse would return, or some weight above `limit`. Zero unless it is an object or a list. */
export function weighJsonText(text: Uint8Array, limit: number): number {
  // A byte order mark may come first.
  const first = text.find((byte) => byte > SPACE && byte < 0x80);
  if (first !== OPEN_OBJECT && first !== OPEN_LIST) return 0;
  let weight = text.length;
  for (let at = 0; at < text.length && weight <= limit; at++) {
    const byte = text[at];
    if (byte === COMMA) weight += SLOT;
    else if (byte === OPEN_OBJECT || byte === OPEN_LIST) weight += OBJECT;
    else if (byte === QUOTE) {
      weight += BOX;
      for (at++; at < text.length && text[at] !== QUOTE; at++) if (text[at] === BACKSLASH) at++;
    }
  }
  return weight;
}
