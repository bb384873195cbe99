import type { Duration } from "../../gen/google/protobuf/duration.js";

/** Milliseconds as a Duration or, counted from the epoch, as a Timestamp. */
export function fromMillis(ms: number): Duration {
  return { seconds: BigInt(Math.floor(ms / 1000)), nanos: Math.round((ms % 1000) * 1e6) };
}

export function toMillis({ seconds, nanos }: Duration): number {
  return Number(seconds) * 1000 + nanos / 1e6;
}

export function toDate(time: Duration | undefined): Date | undefined {
  return time && new Date(toMillis(time));
}
