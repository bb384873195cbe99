import type { Backend } from "../../client/balancing/backend.js";
import type { Chooser } from "../../client/balancing/habits.js";
import { clock, type Timer } from "../../core/clock.js";

// How long an address that is still connecting keeps its turn, as in RFC 8305.
const HEAD_START_MS = 250;

const isServing = (backend: Backend): boolean => backend.state === "serving";

export const roundRobin: Chooser = { among: (all) => all.filter(isServing), stop() {} };

/** Takes the first address that answers, and stays with it for as long as its connection lasts. */
export class PickFirst implements Chooser {
  /** Where in the list it starts, from 0 to 1. */
  readonly #start: number;
  readonly #timer: Timer;
  #patient = true;
  #picked: Backend | undefined;

  constructor(shuffles: boolean, onChange: () => void) {
    this.#start = shuffles ? Math.random() : 0;
    this.#timer = clock
      .setTimeout(() => {
        this.#patient = false;
        onChange();
      }, HEAD_START_MS)
      .unref();
  }

  among(all: readonly Backend[]): Backend[] {
    if (this.#picked && isServing(this.#picked) && all.includes(this.#picked)) return [this.#picked];
    const start = Math.floor(this.#start * all.length);
    const inTurn = [...all.slice(start), ...all.slice(0, start)];
    const first = inTurn.find((backend) => isServing(backend) || (this.#patient && backend.untried));
    this.#picked = first && isServing(first) ? first : undefined;
    return this.#picked ? [this.#picked] : [];
  }

  stop(): void {
    clock.clear(this.#timer);
  }
}
