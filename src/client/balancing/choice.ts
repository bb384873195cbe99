import { clock, type Timer } from "../../core/clock.js";
import type { BackendView, Chooser } from "./chooser.js";

// How long the first calls wait for the other backends, so that they do not all go to the quickest to connect.
const GATHER_MS = 100;

/** Those of the backends that are up, by the caller's test, which should get calls. */
export function usable<Backend extends BackendView>(
  all: readonly Backend[],
  isUp: (backend: Backend) => boolean,
): Backend[] {
  // A call that is held back from a silent backend has not begun, and so can still go anywhere.
  const up = all.filter((backend) => isUp(backend) && !backend.silent);
  const sound = up.filter((backend) => !backend.ejected);
  // An ejected backend is still better than none.
  const best = sound.length > 0 ? sound : up;
  const covered = new Set(best.filter(({ endpoint }) => !endpoint.standby).map(({ endpoint }) => endpoint.rank));
  return best.filter(({ endpoint }) => !endpoint.standby || !covered.has(endpoint.rank));
}

/** Shares new calls among all usable backends, or for failover among those of the first usable target. */
export class Choice implements Chooser {
  readonly #failover: boolean;
  readonly #onChange: () => void;
  #gathering: Timer | "over" | undefined;

  constructor(failover: boolean, onChange: () => void) {
    this.#failover = failover;
    this.#onChange = onChange;
  }

  among<Backend extends BackendView>(all: readonly Backend[]): Backend[] {
    const candidates = usable(all, (backend) => backend.state === "serving");
    const starting = all.filter((backend) => backend.state === "connecting" && backend.untried);

    if (this.#failover) {
      const rank = Math.min(...candidates.map(({ endpoint }) => endpoint.rank));
      if (this.#gathering !== "over" && starting.some(({ endpoint }) => endpoint.rank < rank)) return [];
      if (candidates.length > 0) this.#gathering = "over";
      return candidates.filter(({ endpoint }) => endpoint.rank === rank);
    }
    if (this.#gathering === "over" || candidates.length === 0) return candidates;
    if (starting.length === 0) {
      this.stop();
      return candidates;
    }
    this.#gathering ??= clock.setTimeout(() => {
      this.#gathering = "over";
      this.#onChange();
    }, GATHER_MS);
    return [];
  }

  stop(): void {
    if (this.#gathering !== "over") clock.clear(this.#gathering);
    this.#gathering = "over";
  }
}
