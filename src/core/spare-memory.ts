// Fresh memory for a large message costs page faults and full garbage collections, so a little is used again.

const MAX_SPARE_BYTES = 16 * 1024 * 1024;
const MAX_SPARES = 16;
const lent = new WeakSet<ArrayBufferLike>();
const spares: ArrayBuffer[] = [];

/** The memory now holds one encoded message, and `recycle` may take it back. */
export function lend(memory: ArrayBuffer): void {
  lent.add(memory);
}

/** Takes back the memory of an encoded message, given any part of it, once nothing will read that message again. */
export function recycle({ buffer }: Uint8Array): void {
  if (lent.delete(buffer)) spare(buffer as ArrayBuffer);
}

export function spare(memory: ArrayBuffer): void {
  spares.push(memory);
  while (spares.length > MAX_SPARES || spares.reduce((sum, each) => sum + each.byteLength, 0) > MAX_SPARE_BYTES)
    spares.shift();
}

/** Memory of at least that size, and at most twice it. */
export function takeSpare(bytes: number): ArrayBuffer | undefined {
  const place = spares.findLastIndex(({ byteLength }) => byteLength >= bytes && byteLength <= bytes * 2);
  return place < 0 ? undefined : spares.splice(place, 1)[0];
}
