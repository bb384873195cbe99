import { clock, type Timer } from "./clock.js";

/** Wakes everyone who is waiting for "something changed". */
export class Bell {
  readonly #waiters = new Set<() => void>();

  get waiting(): number {
    return this.#waiters.size;
  }

  ring(): void {
    for (const wake of [...this.#waiters]) wake();
  }

  /** Resolves at the next ring or after `timeoutMs`. Rejects with the signal's reason. Leaves nothing behind. */
  wait(signal?: AbortSignal, timeoutMs = Infinity): Promise<void> {
    return new Promise((resolve, reject) => {
      signal?.throwIfAborted();
      const wake = (): void => {
        clock.clear(timer);
        this.#waiters.delete(wake);
        signal?.removeEventListener("abort", wake);
        if (signal?.aborted) reject(signal.reason);
        else resolve();
      };
      const timer = timeoutMs === Infinity ? undefined : clock.setTimeout(wake, Math.max(timeoutMs, 0));
      this.#waiters.add(wake);
      signal?.addEventListener("abort", wake);
    });
  }
}

/** Rejects with the signal's own reason, where node:timers would wrap it in an AbortError. */
export function sleep(ms: number, signal?: AbortSignal): Promise<void> {
  return new Bell().wait(signal, ms);
}

/** Settles as `work` does, or rejects once `ms` have passed. */
export async function within<Result>(ms: number, work: Result | Promise<Result>): Promise<Result> {
  let timer: Timer | undefined;
  const timeout = new Promise<never>((_, reject) => {
    timer = clock.setTimeout(() => reject(new Error(`no answer within ${ms} ms`)), Math.max(ms, 0));
  });
  try {
    return await Promise.race([work, timeout]);
  } finally {
    clock.clear(timer);
  }
}

/** The pause before attempt number `failures + 1`: growing from `firstMs` to `mostMs`, give or take a fifth. */
export function backoffMs(failures: number, firstMs: number, mostMs: number, factor = 2): number {
  return Math.min(firstMs * factor ** (failures - 1), mostMs) * (0.8 + Math.random() * 0.4);
}
