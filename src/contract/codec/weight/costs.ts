// A message's weight is an estimate of the heap that it takes once decoded. These are its parts, in bytes, as 64-bit V8
// lays them out.

/** One property of an object, or one item of a list. */
export const SLOT = 8;
/** Those of an object with this many properties, which V8 keeps in a hash table once there are over a thousand. */
export const slotsOf = (count: number): number => count * (count > 1000 ? 8 * SLOT : SLOT);
/** An object without its properties. It is more than V8 takes, since making one also takes time. */
export const OBJECT = 64;
/** A string without its characters, a bigint, or a number that is not a small integer. */
export const BOX = 24;
export const EMPTY_LIST = 32;
/** The spare slots that a list gets as it starts to grow. */
export const GROWTH = 128;
export const EMPTY_MAP = 192;
export const MAP_ENTRY = 64;
/** A Uint8Array, whose bytes lie outside the heap. */
export const VIEW = 104;
/** A message of which nothing is known. */
export const SOME_MESSAGE = 320;
/** The most that an item of a packed list counts for, so that such a list passes whatever stands for its numbers. */
export const PACKED_NUMBER = 24;
