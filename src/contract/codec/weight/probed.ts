// The weight of what another tool's decoder makes. Descriptors may be missing, and would not say what a generator's
// options make of a field. So the decoder is given a few tiny messages for each tag that is met, and what it returns
// is weighed.

import { Buffer } from "node:buffer";
import { tagOf, varintBytes, Wire } from "../tags.js";
import { BOX, OBJECT, PACKED_NUMBER, SLOT } from "./costs.js";
import { weighJsonText } from "./json.js";
import type { Scale } from "./scale.js";
import { GUESSED, type Price, type Prices, price, Scan } from "./scan.js";
import { weighValue } from "./values.js";

type Bytes = readonly number[];
/** The weight of a whole message that has these bytes at one place in it. NaN if the decoder refuses them. */
type Trial = (fields: Bytes) => number;

// Each is valid as text and as packed numbers of any width. The first is no message, as it begins with wire type 7.
const NO_MESSAGE: Bytes = [0xdf, 0xbf, 0x7f, 0, 0, 0, 0, 0];
const FILLER: Bytes = [0x7f, 0x7f, 0x7f, 0x7f, 0x7f, 0x7f, 0, 0];
/** Any decoder of protobuf passes over this, and one of another format does not. */
const STRANGE_FIELD: Bytes = [...varintBytes(tagOf(19_000, Wire.VARINT)), 0];
/** A decoder that ignores wire types may take the first byte for a length. Then it throws, since too little follows. */
const VALUES: Readonly<Record<number, Bytes>> = {
  [Wire.VARINT]: [0x7f],
  [Wire.FIXED64]: FILLER,
  [Wire.FIXED32]: [0x7f, 0x7f, 0, 0],
};
const PADDED: Bytes = [0x81, 0x80, 0x80, 0x80, 0x80, 0];

// A sender chooses its tags, so trials are rationed by the size of its message. The rest are guessed.
const BYTES_PER_NEW_TAG = 128;
const MOST_NEW_TAGS = 1024;
const MOST_KEPT_TAGS = 4096;
// Up to this length a message is assumed to be no steeper than this. A longer one is always weighed.
const SHORT_BYTES = 16 * 1024;
const ASSUMED_STEEPNESS = 256;
/** Above this, an item of a packed list is no number but an unknown field that is kept. */
const HEAVIEST_NUMBER = 2 * OBJECT;

interface Ration {
  left: number;
  kept: number;
}

/** The message at one path. */
class Probed implements Prices {
  readonly #byTag = new Map<number, Price | undefined>();
  readonly #trial: Trial;
  readonly #ration: Ration;

  constructor(trial: Trial, ration: Ration) {
    this.#trial = trial;
    this.#ration = ration;
  }

  of(tag: number): Price | undefined {
    const known = this.#byTag.get(tag);
    if (known || this.#byTag.has(tag)) return known;
    if (this.#ration.left <= 0) return GUESSED.of(tag);
    this.#ration.left--;
    this.#ration.kept++;
    const found = this.#probe(tag);
    this.#byTag.set(tag, found);
    return found;
  }

  #probe(tag: number): Price | undefined {
    const wire = tag & 7;
    const trial = this.#trial;
    const takes = (after: Bytes): boolean => !Number.isNaN(trial([...varintBytes(tag), ...after]));
    const field = (held: Bytes): Bytes => [
      ...varintBytes(tag),
      ...(wire === Wire.SIZED ? varintBytes(held.length) : []),
      ...held,
      ...(wire === Wire.START_GROUP ? varintBytes(tag + 1) : []),
    ];
    const holding: Trial = (held) => trial(field(held));
    const least = field(VALUES[wire] ?? []);
    const once = trial(least);
    if (wire === Wire.START_GROUP && takes([0])) return undefined;
    if (Number.isNaN(once)) {
      const isNumber = wire in VALUES || takes([0, 0, 0, 0]) || takes([0, 0, 0, 0, 0, 0, 0, 0]);
      // Otherwise it is a message with required fields, which cannot be tried empty.
      return isNumber ? undefined : GUESSED.of(tag);
    }
    const first = Math.max(once - trial([]), 0);
    // What replaces an earlier value, or has the same key in a map, is made all the same.
    const each = Math.max(trial([...least, ...least]) - once, 0) || first;
    const opening = Math.max(first - each, 0);
    if (wire in VALUES) return price({ each, opening, misreadsPadding: wire === Wire.VARINT && !takes(PADDED) });
    if (wire === Wire.SIZED && !Number.isNaN(holding(NO_MESSAGE))) return flatPrice(holding, each, opening);
    return price({ each: Math.max(each, OBJECT), opening, inner: new Probed(holding, this.#ration) });
  }
}

/** For a field that holds text, bytes or packed numbers, or that the decoder does not know. */
function flatPrice(holding: Trial, each: number, opening: number): Price {
  const holds = (held: Bytes): boolean => !Number.isNaN(holding(held));
  const perByte = Math.max((holding([...NO_MESSAGE, ...FILLER]) - holding(NO_MESSAGE)) / FILLER.length, 0) || 0;
  if (!holds([0x7f])) return price({ each, opening, perByte, width: holds([0x7f, 0, 0, 0]) ? 4 : 8 });
  // An empty string takes nothing, so the trials so far have missed what any other begins with.
  if (perByte < SLOT) return price({ each: each + (perByte > 0 ? BOX : 0), opening, perByte });
  const perVarint = perByte > HEAVIEST_NUMBER ? perByte : Math.min(perByte, PACKED_NUMBER);
  return price({ each, opening, perVarint, misreadsPadding: !holds(PADDED) });
}

export function probedScale(decode: (bytes: Uint8Array) => unknown): Scale {
  const ration: Ration = { left: 0, kept: 0 };
  let root: Probed | "bytes" | "unknown" | undefined;

  const trial: Trial = (fields) => {
    try {
      return weighValue(decode(Buffer.from(fields)), Number.MAX_SAFE_INTEGER);
    } catch {
      return Number.NaN;
    }
  };

  function identify(): NonNullable<typeof root> {
    ration.kept = 0;
    try {
      const value = decode(Buffer.from(NO_MESSAGE));
      return typeof value === "string" || ArrayBuffer.isView(value) ? "bytes" : "unknown";
    } catch {
      return Number.isNaN(trial([]) + trial(STRANGE_FIELD)) ? "unknown" : new Probed(trial, ration);
    }
  }

  return {
    ceiling: (length) => (length > SHORT_BYTES ? Infinity : length * ASSUMED_STEEPNESS),
    weigh(bytes, limit) {
      if (!root || ration.kept > MOST_KEPT_TAGS) root = identify();
      if (root === "bytes") return 0;
      ration.left = Math.min(bytes.length / BYTES_PER_NEW_TAG + 16, MOST_NEW_TAGS);
      const scan = new Scan(bytes, limit);
      if (scan.run(root === "unknown" ? GUESSED : root) || scan.weight > limit) return scan.weight;
      if (root === "unknown") return Math.max(scan.weight, weighJsonText(bytes, limit));
      // Some decoders read on past what is malformed, where the scan cannot follow them.
      return Math.max(scan.weight, bytes.length * ASSUMED_STEEPNESS);
    },
  };
}
