import { clock } from "../core/clock.js";
import type { WireStatus } from "../core/wire-status.js";
import type { ClientStream, Ending, StreamListener } from "./connection.js";

/** A stream that a connection will not send. */
export function refusedStream(listener: StreamListener, status: WireStatus, ending: Ending = "answered"): ClientStream {
  let cancelled = false;
  clock.queueMicrotask(() => cancelled || listener.onStatus(status, ending));
  return {
    write: () => false,
    end() {},
    read: () => undefined,
    cancel() {
      cancelled = true;
    },
  };
}
