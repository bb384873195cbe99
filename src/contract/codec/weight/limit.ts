import type { Direction } from "../../../core/call-errors.js";
import { messageOf, RpcError, withReason } from "../../../core/rpc-error.js";
import { Status } from "../../../core/status.js";

const FACTOR = 32;
const LEAST_BYTES = 128 * 1024 * 1024;

/** `maxDecodedBytes` where none is given. */
export function defaultDecodedBytes(maxMessageBytes = 0): number {
  return Math.max(maxMessageBytes * FACTOR, LEAST_BYTES);
}

/** A message weighs more than the limit. */
export class TooHeavy extends RangeError {
  readonly #isTooHeavy = true;

  /** Unlike `instanceof`, this runs no code of what a user's decoder threw. */
  static is(thrown: unknown): thrown is TooHeavy {
    return typeof thrown === "object" && thrown !== null && #isTooHeavy in thrown && thrown.#isTooHeavy;
  }

  constructor(limit: number) {
    super(`it would decode to more than ${limit} bytes of memory; send fewer items at once, or raise maxDecodedBytes`);
  }
}

export function checkWeight(weight: number, limit: number): number {
  if (weight > limit) throw new TooHeavy(limit);
  return weight;
}

/** How a call fails for what was thrown while one of its messages was weighed or decoded. */
export function undecodable(direction: Direction, cause: unknown): RpcError {
  return TooHeavy.is(cause)
    ? new RpcError(Status.RESOURCE_EXHAUSTED, `a ${direction} message is too large: ${cause.message}`)
    : withReason(
        "undecodable",
        new RpcError(Status.INTERNAL, `the ${direction} could not be decoded: ${messageOf(cause)}`, { cause }),
      );
}
