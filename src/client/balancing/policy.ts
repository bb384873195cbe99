import { backoffMs } from "../../core/waiting.js";
import type { ChannelOptions } from "../options.js";
import type { Endpoint, TargetLookup } from "../targets.js";
import { Choice } from "./choice.js";
import type { Chooser } from "./chooser.js";
import { Refresher } from "./refresher.js";

export type Resolution = Pick<Refresher, "soon" | "stop">;

/** Where the balancers of our own channels and of grpc-js's kind differ. */
export interface BalancingPolicy {
  /** Follows the channel's addresses. `onResult` hears them, or why there are none, but never from inside this call. */
  resolve(onResult: (result: Endpoint[] | string) => void, refreshMs: number): Resolution;
  choose(onChange: () => void): Chooser;
  /** The pause after so many connections to one address have failed in a row. */
  reconnectMs(failures: number): number;
  /** After this long without a call, the connections are closed. */
  readonly idleMs: number;
  /** Whether losing the last backend leaves the channel idle until its next call. */
  readonly restsAfterLoss?: boolean;
  /** Whether keepalive also covers a connection without calls. */
  readonly checksUnused?: boolean;
  /** The state may have changed. Unlike waiting for the balancer's bell, this does not count as use. */
  onChange?(): void;
}

export function defaultPolicy(lookup: TargetLookup, { balancing }: ChannelOptions): BalancingPolicy {
  return {
    resolve: (onResult, refreshMs) => new Refresher(lookup, refreshMs, onResult),
    choose: (onChange) => new Choice(balancing === "failover", onChange),
    reconnectMs: (failures) => backoffMs(failures, 100, 2000),
    idleMs: 30 * 60_000,
  };
}
