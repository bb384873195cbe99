import { experimental, type Metadata as GrpcMetadata, type MetadataOptions } from "@grpc/grpc-js";
import type { ChannelOptions } from "../options.js";
import type { TargetLookup } from "../targets.js";
import type { StreamRequest } from "../transport.js";

/** The name under which our resolver and balancer are registered with grpc-js. */
export const PLUGIN_NAME = "wirebeat";

/** grpc-js constructs those two itself, so a channel's state reaches them as this channel option. */
export const CONTEXT_KEY: string = `${experimental.SUBCHANNEL_ARGS_EXCLUDE_KEY_PREFIX}.wirebeat`;

type Defaulted = "healthService" | "refreshMs" | "connectTimeoutMs" | "keepaliveMs" | "keepaliveTimeoutMs";

export interface ChannelContext {
  readonly options: ChannelOptions & Required<Pick<ChannelOptions, Defaulted>>;
  readonly lookup: TargetLookup;
  /** Every connection that is open or opening, including those that are finishing their last calls. */
  readonly connections: Set<{ destroy(): Promise<void> }>;
  problem: string | undefined;
  /** grpc-js keeps a channel's retry budget in a global table until it is given a config without one. */
  dropBudget?: (() => void) | undefined;
}

/** Rides on a call's metadata options, which grpc-js hands to the config selector and to every pick. */
export interface CallContext extends MetadataOptions {
  readonly request: StreamRequest;
  /** An attempt has room for more after this many of the call's messages. */
  onSent(count: number): void;
}

export function callContextOf(metadata: GrpcMetadata): CallContext {
  return metadata.getOptions() as CallContext;
}
