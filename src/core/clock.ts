import { performance } from "node:perf_hooks";
import { clearTimeout, setImmediate, setInterval, setTimeout } from "node:timers";

export interface Timer {
  ref(): Timer;
  unref(): Timer;
}

export interface Clock {
  /** Milliseconds on a clock that never steps. Only dates that users see or give come from the wall clock. */
  now(): number;
  setTimeout<Argument = void>(step: (argument: Argument) => void, ms: number, argument?: Argument): Timer;
  setInterval(step: () => void, ms: number): Timer;
  /** For either kind of timer. */
  clear(timer: Timer | undefined): void;
  setImmediate(step: () => void): void;
  nextTick<Arguments extends unknown[]>(step: (...all: Arguments) => void, ...all: Arguments): void;
  queueMicrotask(step: () => void): void;
}

/**
 * The one seam for time, whose members a simulation replaces. They are Node's own, taken as this module loads, so a
 * test's fake timers cannot hold up a call, or swallow a step that connections and servers share.
 */
export const clock: Clock = {
  now: performance.now.bind(performance),
  setTimeout: setTimeout as Clock["setTimeout"],
  setInterval,
  clear: (timer) => (timer instanceof TwinTimer ? timer.clear() : clearTimeout(timer as NodeJS.Timeout)),
  setImmediate,
  nextTick: process.nextTick,
  queueMicrotask: globalThis.queueMicrotask.bind(globalThis),
};

/** Node's timers overflow past this, so a deadline further away than about 24 days gets no timer. */
export const MAX_TIMER_MS = 2 ** 31 - 1;

export function nextTurn(): Promise<void> {
  return new Promise((resolve) => clock.setImmediate(resolve));
}

const globalAtLoad = globalThis.setTimeout;

/** For a call's deadline and its pauses between attempts, which a test may also bring on by advancing fake timers. */
export const setCallTimeout: Clock["setTimeout"] = (step, ms, argument) =>
  globalThis.setTimeout === globalAtLoad
    ? clock.setTimeout(step, ms, argument)
    : new TwinTimer(() => step(argument as never), ms);

/** Fires once, by real time or by the program's own timers, whichever gets there first. */
class TwinTimer implements Timer {
  readonly #real: Timer;
  readonly #fake: NodeJS.Timeout;
  readonly #clearFake = globalThis.clearTimeout.bind(globalThis);

  constructor(step: () => void, ms: number) {
    const fire = (): void => {
      this.clear();
      step();
    };
    this.#real = clock.setTimeout(fire, ms);
    this.#fake = globalThis.setTimeout(fire, ms);
  }

  ref(): Timer {
    this.#real.ref();
    return this;
  }

  unref(): Timer {
    this.#real.unref();
    return this;
  }

  clear(): void {
    clock.clear(this.#real);
    this.#clearFake(this.#fake);
  }
}
