import { clock, type Timer } from "../core/clock.js";
import type { Logger } from "../core/logger.js";
import { messageOf } from "../core/rpc-error.js";
import { fieldOf } from "../core/user-code.js";
import { Bell, within } from "../core/waiting.js";
import type { SharedHealth } from "./workers/messages.js";

/** Says whether a service can do its work. Returning false, throwing and not answering all mean no. */
export type HealthCheck = () => unknown;

/** The health of a server's services. The empty name is the whole server, which serves only while they all do. */
export interface Health {
  /** Undefined for a name that is not known. */
  isServing(service?: string): boolean | undefined;
  /** Takes a service, or with "" the whole server, out of service or puts it back. Its check must pass too. */
  set(service: string, serving: boolean): void;
}

interface Entry {
  enabled: boolean;
  /** Undefined until the first check has answered. */
  passing: boolean | undefined;
  timer?: Timer;
}

const CHECK_INTERVAL_MS = 1000;
const CHECK_TIMEOUT_MS = 2000;

/** Polls the checks and keeps their results, so that no number of probes adds load to a dependency. */
export class HealthBoard implements Health {
  readonly changed: Bell = new Bell();
  /** In a worker, passes on what is set here to the others. */
  onSet: ((service: string, serving: boolean) => void) | undefined;
  readonly #entries = new Map<string, Entry>([["", { enabled: true, passing: true }]]);
  readonly #firstChecks: Promise<void>[] = [];
  readonly #logger: Logger;
  #failingElsewhere: readonly string[] = [];
  #stopped = false;

  constructor(logger: Logger) {
    this.#logger = logger;
  }

  get names(): string[] {
    return [...this.#entries.keys()];
  }

  isServing(service = ""): boolean | undefined {
    if (!this.#entries.has(service)) return undefined;
    const relevant = [...this.#entries].filter(([name]) => service === "" || name === "" || name === service);
    return (
      !this.#stopped &&
      relevant.every(([name, entry]) => entry.enabled && entry.passing && !this.#failingElsewhere.includes(name))
    );
  }

  set(service: string, serving: boolean): void {
    this.#entry(service).enabled = serving;
    this.changed.ring();
    this.onSet?.(service, serving);
  }

  get failingHere(): string[] {
    return this.names.filter((name) => this.#entries.get(name)?.passing === false);
  }

  /** Takes on what all the workers know, so that a probe gets the same answer whichever one it reaches. */
  adopt({ enabled, failing }: SharedHealth): void {
    for (const [service, serving] of enabled) this.#entry(service).enabled = serving;
    this.#failingElsewhere = failing;
    this.changed.ring();
  }

  add(service: string, check: HealthCheck | undefined): void {
    const entry = this.#entry(service);
    if (check) {
      entry.passing = undefined;
      this.#firstChecks.push(this.#poll(service, entry, check));
    }
    this.changed.ring();
  }

  /** For a service without a check. */
  remove(service: string): void {
    if (service !== "" && this.#entries.delete(service)) this.changed.ring();
  }

  /** Resolves when every check has had its first say. */
  async settled(): Promise<void> {
    await Promise.all(this.#firstChecks);
  }

  /** Everything is NOT_SERVING from now on. */
  stop(): void {
    this.#stopped = true;
    for (const { timer } of this.#entries.values()) clock.clear(timer);
    this.changed.ring();
  }

  #entry(service: string): Entry {
    const entry = this.#entries.get(service) ?? { enabled: true, passing: true };
    this.#entries.set(service, entry);
    return entry;
  }

  async #poll(service: string, entry: Entry, check: HealthCheck): Promise<void> {
    let problem: string | undefined;
    try {
      if ((await within(CHECK_TIMEOUT_MS, check())) === false) problem = "its check returned false";
    } catch (error) {
      problem = messageOf(fieldOf(error, "cause") ?? error);
    }
    if (this.#stopped) return;
    const passing = problem === undefined;
    if (passing !== entry.passing) {
      if (!passing) this.#logger.warn({ service, problem }, "health check failed");
      else if (entry.passing === false) this.#logger.info({ service }, "health check passes again");
      entry.passing = passing;
      this.changed.ring();
    }
    entry.timer = clock.setTimeout(() => void this.#poll(service, entry, check), CHECK_INTERVAL_MS).unref();
  }
}
