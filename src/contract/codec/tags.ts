/** The depth at which other implementations stop decoding too. A map's entry counts as a level. */
export const MAX_DEPTH = 100;

export const Wire = { VARINT: 0, FIXED64: 1, SIZED: 2, START_GROUP: 3, END_GROUP: 4, FIXED32: 5 } as const;

export function tagOf(number: number, wire: number): number {
  return number * 8 + wire;
}

export function varintBytes(value: number): number[] {
  return value < 0x80 ? [value] : [(value & 0x7f) | 0x80, ...varintBytes(value >>> 7)];
}
