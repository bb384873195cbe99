/** A place in a change log: just after the change `seq`. */
export interface Position {
  readonly seq: number;
  /**
   * A digest of that change. A restored database gives the same `seq` to another change, and this tells them apart.
   * It is missing at the start of a log, and in version 1's tokens.
   */
  readonly digest: number | undefined;
}

// Version 1 reads a position as one number. Behind these zeros a digest is rounded away, so a replica of that version
// can resume from our tokens during an upgrade.
const SEPARATOR = `.${"0".repeat(17)}`;

export function formatPosition({ seq, digest }: Position): string {
  return digest === undefined ? String(seq) : `${seq}${SEPARATOR}${digest}`;
}

export function parsePosition(text: string): Position {
  const [seq, digest] = text.split(SEPARATOR);
  return { seq: Number(seq), digest: digest === undefined ? undefined : Number(digest) };
}
