import type { connectivityState, Deadline } from "@grpc/grpc-js";
import { refProcess } from "../../client/process-ref.js";
import { clock, MAX_TIMER_MS, type Timer } from "../../core/clock.js";

/** grpc-js's `connectivityState`, by the balancer's names. */
export const STATES: Readonly<Record<"idle" | "connecting" | "ready" | "failing" | "closed", connectivityState>> = {
  idle: 0,
  connecting: 1,
  ready: 2,
  failing: 3,
  closed: 4,
};

interface Watcher {
  readonly from: connectivityState;
  readonly callback: (error?: Error) => void;
  timer?: Timer;
}

const unchanged = (): Error => new Error("Deadline passed without connectivity state change");

/** A channel's connectivity state, and who is watching it. Watchers keep the process alive while it connects. */
export class Connectivity {
  state: connectivityState = STATES.idle;
  readonly #watchers = new Set<Watcher>();
  #watchersHold = false;

  become(state: connectivityState): void {
    if (state === this.state) return;
    this.state = state;
    for (const watcher of this.#watchers) if (watcher.from !== state) this.#tell(watcher);
    this.#holdForWatchers();
  }

  watch(from: connectivityState, deadline: Deadline, callback: Watcher["callback"]): void {
    const leftMs = Number(deadline) - Date.now();
    const watcher: Watcher = { from, callback };
    if (leftMs <= 0) this.#tell(watcher, unchanged());
    else if (from !== this.state) this.#tell(watcher);
    else {
      if (leftMs <= MAX_TIMER_MS) watcher.timer = clock.setTimeout(() => this.#tell(watcher, unchanged()), leftMs);
      this.#watchers.add(watcher);
      this.#holdForWatchers();
    }
  }

  /** Never at once, since a watcher may use the channel and the balancer is in the middle of a change. */
  #tell(watcher: Watcher, error?: Error): void {
    clock.clear(watcher.timer);
    this.#watchers.delete(watcher);
    this.#holdForWatchers();
    clock.nextTick(() => (error ? watcher.callback(error) : watcher.callback()));
  }

  #holdForWatchers(): void {
    const wanted = this.#watchers.size > 0 && this.state === STATES.connecting;
    if (wanted !== this.#watchersHold) refProcess(wanted ? 1 : -1);
    this.#watchersHold = wanted;
  }
}
