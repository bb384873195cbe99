import type { MethodInfo } from "./definition.js";
import type { NamedService } from "./method-table.js";

// How a server and an interceptor with rules by name check those names against each other.

export interface Guard {
  /** Throws if the rules do not fit the service. */
  check(service: NamedService): void;
  /** The names of the rules that apply to none of these methods. */
  idleRules(methods: readonly MethodInfo[]): string[];
}

/** By interceptor. A server cannot find one that is wrapped in another function, so each checks at its calls too. */
export const guards: WeakMap<object, Guard> = new WeakMap();

export interface Placement {
  readonly service: NamedService;
  /** Tells the server of a guard that a call has reached. */
  meet(guard: Guard): void;
}

/** Of every method that a server has. */
export const placements: WeakMap<MethodInfo, Placement> = new WeakMap();
