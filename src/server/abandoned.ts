import type { Peer } from "./exchange.js";
import type { IncomingCall } from "./incoming-call.js";

interface Backlog {
  readonly running: Set<IncomingCall>;
  readonly waiting: Set<() => void>;
}

/**
 * Handlers that run on after their calls were cancelled or timed out. Ending a call frees its stream for another at
 * once, so without a bound on these one connection could start any amount of work. Past it, its new calls wait.
 */
export class Abandoned {
  readonly #most: number;
  readonly #backlogs = new Map<Peer, Backlog>();

  constructor(maxStreamsPerConnection: number) {
    this.#most = Math.max(maxStreamsPerConnection, 100);
  }

  blocks(peer: Peer): boolean {
    const backlog = this.#backlogs.size > 0 ? this.#backlogs.get(peer) : undefined;
    return backlog !== undefined && (backlog.running.size >= this.#most || backlog.waiting.size > 0);
  }

  /** For a call whose connection `blocks`. Those that wait are bounded by the connection's limit on streams. */
  wait(call: IncomingCall, begin: () => void): void {
    const { waiting } = this.#backlogs.get(call.connection) as Backlog;
    waiting.add(begin);
    call.onEnd(() => waiting.delete(begin));
  }

  add(call: IncomingCall): void {
    const backlog = this.#backlogs.get(call.connection) ?? { running: new Set(), waiting: new Set() };
    backlog.running.add(call);
    this.#backlogs.set(call.connection, backlog);
  }

  delete(call: IncomingCall): void {
    const backlog = this.#backlogs.get(call.connection);
    if (!backlog?.running.delete(call) || backlog.running.size >= this.#most) return;
    if (backlog.running.size === 0) this.#backlogs.delete(call.connection);
    const waiting = [...backlog.waiting];
    backlog.waiting.clear();
    for (const begin of waiting) begin();
  }
}
