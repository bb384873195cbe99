import type { MethodInfo } from "./definition.js";
import type { NamedService } from "./method-table.js";

// How a server and an interceptor with rules by name check those names against each other.

/** Anyone; anyone with an identity; or anyone with at least one of these roles. */
export type Access = "public" | "authenticated" | readonly string[];

/** How a caller shows who it is. */
export type Proof = "bearer" | "certificate";

/** What a guard asks of a method's callers. Any one of the proofs will do. */
export interface Requirement {
  readonly access: Access;
  readonly proofs: readonly Proof[];
}

export interface Guard {
  readonly proofs: readonly Proof[];
  accessTo(method: MethodInfo): Access;
  /** Throws if the rules do not fit the service. */
  check(service: NamedService): void;
  /** The names of the rules that apply to none of these methods. */
  idleRules(methods: readonly MethodInfo[]): string[];
}

/** By interceptor. A server cannot find one that is wrapped in another function, so each checks at its calls too. */
export const guards: WeakMap<object, Guard> = new WeakMap();

/** By identity provider. One that is not here is taken to read a bearer token, as the answer to a refusal says. */
export const proofs: WeakMap<object, Proof> = new WeakMap();

export interface Placement {
  readonly service: NamedService;
  /** Tells the server of a guard that a call has reached. */
  meet(guard: Guard): void;
}

/** Of every method that a server has. */
export const placements: WeakMap<MethodInfo, Placement> = new WeakMap();
