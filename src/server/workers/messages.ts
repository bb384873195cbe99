import type { Family } from "../metrics.js";
import type { Sample, Summary } from "../status/history.js";

/** Services by name: those that a user has set, and those whose check fails in some worker. */
export interface SharedHealth {
  readonly enabled: readonly (readonly [string, boolean])[];
  readonly failing: readonly string[];
}

type Usage = readonly (readonly [string, number])[];

export type ToPrimary =
  | { readonly is: "ready"; readonly summary: unknown }
  | { readonly is: "failed"; readonly problem: string }
  | { readonly is: "alive" }
  /** Asks for a connection's place. Answers come in the order asked. */
  | { readonly is: "take" }
  | { readonly is: "release" }
  | { readonly is: "usage"; readonly usage: Usage }
  | { readonly is: "set"; readonly service: string; readonly serving: boolean }
  | { readonly is: "failing"; readonly services: readonly string[] }
  | { readonly is: "limit"; readonly maxConnections: number }
  /** This worker serves a status page, so the primary is to keep a history. */
  | { readonly is: "record" }
  | { readonly is: "sample"; readonly sample: Sample }
  | { readonly is: "history" }
  | { readonly is: "gather" }
  | { readonly is: "snapshot"; readonly families: Family[] };

export type ToWorker =
  | { readonly is: "stop" }
  | { readonly is: "taken"; readonly granted: boolean }
  | { readonly is: "usage"; readonly usage: Usage }
  | { readonly is: "health"; readonly health: SharedHealth }
  | { readonly is: "sample" }
  | { readonly is: "history"; readonly summary: Summary }
  | { readonly is: "snapshot" }
  | { readonly is: "gathered"; readonly families: Family[][] };

/** Our messages travel under this key, apart from any that the program sends itself. */
export const KEY = "wirebeat";
/** Set in a worker's environment. */
export const COUNT_VARIABLE = "WIREBEAT_WORKER_COUNT";
