import type { Proof, Requirement } from "../../core/guard.js";
import type { Json } from "./json-schema.js";

const SCHEMES: Readonly<Record<Proof, Json>> = {
  bearer: { type: "http", scheme: "bearer" },
  certificate: { type: "mutualTLS" },
};

/** One way to be let in: the proofs to give, each with all the roles that it must show. */
type Way = Readonly<Partial<Record<Proof, readonly string[]>>>;

export interface Security {
  /** Undefined where no guard is known, which does not mean that the method is public. */
  readonly ways: readonly Way[] | undefined;
  /** The same for a person to read. */
  readonly sentence: string;
  /** The descriptions of the refusals that these guards can give, by HTTP status. */
  readonly refusals: Json;
}

/** A caller must pass every one of a method's guards. */
export function securityOf(requirements: readonly Requirement[]): Security {
  const closed = requirements.filter(({ access }) => access !== "public");
  if (closed.length === 0) return { ways: requirements.length > 0 ? [] : undefined, sentence: "", refusals: {} };
  const roles = closed.flatMap(({ access }) => (typeof access === "string" ? [] : [access]));
  return {
    ways: closed.reduce<Way[]>((ways, next) => ways.flatMap((way) => extended(way, next)), [{}]),
    sentence: [...new Set(roles.map(sentenceOf))].join(" "),
    refusals: {
      401: "The credentials are missing, false or expired.",
      ...(roles.length > 0 && { 403: "The caller may not do this." }),
    },
  };
}

function extended(way: Way, { access, proofs }: Requirement): Way[] {
  const choices = typeof access === "string" || access.length === 0 ? [[]] : access.map((role) => [role]);
  return proofs.flatMap((proof) =>
    choices.map((roles) => ({ ...way, [proof]: [...new Set([...(way[proof] ?? []), ...roles])] })),
  );
}

function sentenceOf(roles: readonly string[]): string {
  if (roles.length === 0) return "It is open to nobody, since no rule allows it.";
  return `It needs the role ${roles.map((role) => `\`${role}\``).join(" or ")}.`;
}

/** Those that any of these uses. */
export function schemesOf(all: readonly Security[]): Json | undefined {
  const used = Object.entries(SCHEMES).filter(([proof]) => all.some(({ ways }) => ways?.some((way) => proof in way)));
  return used.length > 0 ? Object.fromEntries(used) : undefined;
}
