/** Weighs the messages of one type without decoding them. */
export interface Scale {
  /** What a message of that length weighs at most. */
  ceiling(length: number): number;
  /** The message's weight, or some weight above `limit`. */
  weigh(bytes: Uint8Array, limit: number): number;
}
