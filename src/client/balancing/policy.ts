import { backoffMs } from "../../core/waiting.js";
import type { ChannelOptions } from "../options.js";
import { Feed } from "../resolving/feed.js";
import { type LookupSettings, type TargetSource, TargetWatch } from "../resolving/target-watch.js";
import type { Endpoint } from "../targets.js";
import { Choice } from "./choice.js";
import type { Chooser } from "./chooser.js";

export interface Resolution {
  /** A connection was lost, so the addresses may have changed. */
  soon(): void;
  stop(): void;
}

/** Where the balancers of our own channels and of grpc-js's kind differ. */
export interface BalancingPolicy {
  /** Follows the channel's addresses. `onResult` hears them, or why there are none, but never from inside this call. */
  resolve(onResult: (result: Endpoint[] | string) => void): Resolution;
  choose(onChange: () => void): Chooser;
  /** The pause after so many connections to one address have failed in a row. */
  reconnectMs(failures: number): number;
  /** After this long without a call, the connections are closed. */
  readonly idleMs: number;
  /** Whether losing the last backend leaves the channel idle until its next call. */
  readonly restsAfterLoss?: boolean;
  /** Whether a new connection is dialled as soon as one falls silent. */
  readonly replacesSilent?: boolean;
  /** Whether keepalive also covers a connection without calls. */
  readonly checksUnused?: boolean;
  /** The state may have changed. Unlike waiting for the balancer's bell, this does not count as use. */
  onChange?(): void;
  /** The channel has closed for good. */
  close?(): void;
}

export function defaultPolicy(
  source: TargetSource,
  lookup: LookupSettings,
  { balancing }: ChannelOptions,
): BalancingPolicy {
  return {
    resolve: (onResult) => new TargetWatch(source, lookup, onResult),
    choose: (onChange) => new Choice(balancing === "failover", onChange),
    reconnectMs: (failures) => backoffMs(failures, 100, 2000),
    replacesSilent: true,
    idleMs: 30 * 60_000,
    close: () => (source instanceof Feed ? source.close() : undefined),
  };
}
