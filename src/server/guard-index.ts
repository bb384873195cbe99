import type { MethodInfo } from "../core/definition.js";
import { type Guard, guards, placements, type Requirement } from "../core/guard.js";
import type { Logger } from "../core/logger.js";
import type { NamedService } from "../core/method-table.js";

/** Throws if the rules of one of these interceptors do not fit the service. */
export function checkGuards(interceptors: readonly object[], service: NamedService): void {
  for (const interceptor of interceptors) guards.get(interceptor)?.check(service);
}

/** Knows which of a server's methods are behind which guards, to tell of rules that have no effect. */
export class GuardIndex {
  readonly #logger: Logger;
  readonly #methods: MethodInfo[] = [];
  readonly #behind = new Map<Guard, MethodInfo[]>();
  readonly #reviewed = new WeakSet<Guard>();

  /** `interceptors` are the server's own, which may have no method behind them. */
  constructor(logger: Logger, interceptors: readonly object[]) {
    this.#logger = logger;
    for (const guard of guardsAmong(interceptors)) this.#behind.set(guard, []);
  }

  add(method: MethodInfo, service: NamedService, interceptors: readonly object[]): void {
    placements.set(method, { service, meet: (guard) => this.#review(guard) });
    if (interceptors.length > 0) this.#methods.push(method);
    for (const guard of guardsAmong(interceptors)) {
      const behind = this.#behind.get(guard) ?? [];
      behind.push(method);
      this.#behind.set(guard, behind);
    }
  }

  /** Of the guards in front of it that the server can see. */
  requirementsOf(method: MethodInfo): Requirement[] {
    const before = [...this.#behind].filter(([, methods]) => methods.includes(method));
    return before.map(([guard]) => ({ access: guard.accessTo(method), proofs: guard.proofs }));
  }

  /** Only warns, since several servers may share one table, and a service may yet be added. */
  review(): void {
    for (const guard of this.#behind.keys()) this.#review(guard);
  }

  #review(guard: Guard): void {
    if (this.#reviewed.has(guard)) return;
    this.#reviewed.add(guard);
    const methods = this.#behind.get(guard) ?? this.#methods;
    const rules = guard.idleRules(methods);
    if (rules.length === 0) return;
    this.#logger.warn(
      { rules, services: [...new Set(methods.map(({ service }) => service))] },
      `these auth rules have no effect, since nothing behind their interceptor has such a name: ${rules.join(", ")}`,
    );
  }
}

function guardsAmong(interceptors: readonly object[]): Guard[] {
  return interceptors.flatMap((interceptor) => guards.get(interceptor) ?? []);
}
