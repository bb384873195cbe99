// The shape of a long transfer, which the Node and Go clients must share.

export const CHUNK_BYTES = 64 * 1024;
/** The start of each stream is not counted: it holds the first round trip, and the windows' growth. */
export const RAMP_MS = 500;
