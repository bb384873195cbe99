// One 64-bit integer, seen whole or as two halves. Passing through here is much faster than arithmetic on bigints.

export const halves: Int32Array = new Int32Array(2);
export const signed: BigInt64Array = new BigInt64Array(halves.buffer);
export const unsigned: BigUint64Array = new BigUint64Array(halves.buffer);

// Typed arrays have the machine's own order of bytes.
export const LOW: number = new Uint8Array(Uint16Array.of(1).buffer)[0] === 1 ? 0 : 1;
export const HIGH: number = 1 - LOW;
