// One 64-bit integer, seen whole or as two halves. Passing through here is much faster than arithmetic on bigints.

export const halves: Int32Array = new Int32Array(2);
export const signed: BigInt64Array = new BigInt64Array(halves.buffer);
export const unsigned: BigUint64Array = new BigUint64Array(halves.buffer);

// Typed arrays have the machine's own order of bytes.
export const LOW: number = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1 ? 0 : 1;
export const HIGH: number = 1 - LOW;

/** Puts an integer into `halves`. Returns false if it is not one that fits. */
export function split(value: unknown, into: BigInt64Array | BigUint64Array): boolean {
  const whole = typeof value === "number" && Number.isSafeInteger(value) ? BigInt(value) : value;
  if (typeof whole !== "bigint") return false;
  into[0] = whole;
  return into[0] === whole;
}
