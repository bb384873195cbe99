import type { BackendView, Chooser } from "../../client/balancing/chooser.js";
import { clock, type Timer } from "../../core/clock.js";

// How long an address that is still connecting keeps its turn, as in RFC 8305.
const HEAD_START_MS = 250;

const isServing = (backend: BackendView): boolean => backend.state === "serving";

export const roundRobin: Chooser = { among: (all) => all.filter(isServing), stop() {} };

/** Takes the first address that answers, and stays with it for as long as its connection lasts. */
export class PickFirst implements Chooser {
  /** Where in the list it starts, from 0 to 1. */
  readonly #start: number;
  readonly #timer: Timer;
  #patient = true;
  #picked: BackendView | undefined;

  constructor(shuffles: boolean, onChange: () => void) {
    this.#start = shuffles ? Math.random() : 0;
    this.#timer = clock
      .setTimeout(() => {
        this.#patient = false;
        onChange();
      }, HEAD_START_MS)
      .unref();
  }

  among<Backend extends BackendView>(all: readonly Backend[]): Backend[] {
    const kept = all.find((backend) => backend === this.#picked && isServing(backend));
    if (kept) return [kept];
    const start = Math.floor(this.#start * all.length);
    const inTurn = [...all.slice(start), ...all.slice(0, start)];
    const first = inTurn.find((backend) => isServing(backend) || (this.#patient && backend.untried));
    const picked = first && isServing(first) ? [first] : [];
    this.#picked = picked[0];
    return picked;
  }

  stop(): void {
    clock.clear(this.#timer);
  }
}
