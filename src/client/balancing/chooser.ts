import type { Endpoint } from "../targets.js";

/** What a chooser may know of a backend. */
export interface BackendView {
  readonly endpoint: Endpoint;
  /** "failed" lasts until a connection succeeds, so that calls do not queue behind each new try. */
  readonly state: "connecting" | "serving" | "not-serving" | "failed";
  /** Until its first connection succeeds or fails. */
  readonly untried: boolean;
  /** It has not answered a probe in time, and may be frozen. */
  readonly silent: boolean;
  readonly ejected: boolean;
}

/** Decides which backends share new calls. It is asked again whenever one of them changes. */
export interface Chooser {
  among<Backend extends BackendView>(all: readonly Backend[]): Backend[];
  stop(): void;
}
