import { withDefaults } from "../core/options.js";
import type { RetryBudget } from "./options.js";

const MIB = 1024 * 1024;
// Of streams of requests, kept until their responses begin. A proxy may ask for more of a stream and still refuse it.
const MAX_KEPT_BYTES_A_CALL = 4 * MIB;
const MAX_KEPT_BYTES = 256 * MIB;
const BYTES_PER_MESSAGE = 100;

/** Ten tenths must make one, or the threshold is crossed a call early or late. */
function rounded(tokens: number): number {
  return Math.round(tokens * 1e9) / 1e9;
}

/** What one channel may spend on sending calls again: attempts, as gRFC A6 throttles them, and memory. */
export class RetryLimits {
  readonly #burst: number;
  readonly #ratio: number;
  /** Failures that successes have not made up for. */
  #debt = 0;
  #keptBytes = 0;
  readonly #maxBytesACall: number;
  readonly #maxBytes: number;

  constructor(
    budget: RetryBudget | false | undefined,
    maxBytesACall: number = MAX_KEPT_BYTES_A_CALL,
    maxBytes: number = MAX_KEPT_BYTES,
  ) {
    this.#maxBytesACall = maxBytesACall;
    this.#maxBytes = maxBytes;
    const given = budget === false ? { burst: Infinity } : budget;
    ({ burst: this.#burst, ratio: this.#ratio } = withDefaults({ burst: 500, ratio: 0.1 }, given));
  }

  /** How far gRFC A6's token count is above its threshold. Calls are retried and hedged only while this is positive. */
  get tokens(): number {
    return rounded(this.#burst - this.#debt);
  }

  onFailure(): void {
    this.#debt = Math.min(this.#debt + 1, this.#burst * 2);
  }

  onSuccess(): void {
    if (this.#debt > 0) this.#debt = Math.max(rounded(this.#debt - this.#ratio), 0);
  }

  /** Whether a call that keeps this much may keep another message. */
  mayKeep(callBytes: number): boolean {
    return callBytes < this.#maxBytesACall && this.#keptBytes < this.#maxBytes;
  }

  /** Returns what the message counts for. */
  keep(message: Uint8Array): number {
    const bytes = message.length + BYTES_PER_MESSAGE;
    this.#keptBytes += bytes;
    return bytes;
  }

  release(bytes: number): void {
    this.#keptBytes -= bytes;
  }
}
