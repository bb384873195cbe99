import type { Logger } from "../../core/logger.js";
import { Bell } from "../../core/waiting.js";

/** Background work that repeats until it is stopped. A step that returns true has more to do, and runs again at once. */
export class PeriodicTask {
  readonly #bell = new Bell();
  readonly #done: Promise<void>;
  #stopped = false;
  #hurried = false;

  constructor(name: string, intervalMs: number, logger: Logger, step: () => Promise<unknown>) {
    this.#done = this.#repeat(name, intervalMs, logger, step);
  }

  /** Runs the next step without waiting out the interval. */
  hurry(): void {
    this.#hurried = true;
    this.#bell.ring();
  }

  /** Resolves once the step under way is over. */
  stop(): Promise<void> {
    this.#stopped = true;
    this.#bell.ring();
    return this.#done;
  }

  async #repeat(name: string, intervalMs: number, logger: Logger, step: () => Promise<unknown>): Promise<void> {
    let failing = false;
    let more = false;
    while (!this.#stopped) {
      await this.#bell.wait(undefined, (more || this.#hurried) && !failing ? 0 : intervalMs);
      if (this.#stopped) return;
      this.#hurried = false;
      try {
        more = (await step()) === true;
        if (failing) logger.info({}, `${name} works again`);
        failing = false;
      } catch (err) {
        if (!failing) logger.warn({ err }, `${name} failed and will be tried again`);
        failing = true;
      }
    }
  }
}
