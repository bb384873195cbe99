import type { ChannelCredentials, ChannelInterface, ChannelOptions } from "@grpc/grpc-js";
import { UNMOVED } from "../../wire/grpc-js-unmoved.js";
import { policyOf } from "./channel-service-config.js";
import { type GrpcJs, isAnyChannelCredentials, makerOf, versionProblem } from "./copies.js";
import { SCHEMES } from "./host-port.js";
import { debug, warnOnce } from "./notices.js";
import { SocketChannel } from "./socket-channel.js";

const POLICIES = ["pick_first", "round_robin"];

/**
 * Opens a channel for the copy of grpc-js that made the credentials, or for `usual` if that cannot be found. It is ours
 * unless it needs what only grpc-js's has.
 */
export function openChannel(
  usual: GrpcJs,
  target: string,
  credentials: ChannelCredentials,
  options: ChannelOptions | undefined,
): ChannelInterface {
  if (typeof target !== "string") throw new TypeError("Channel target must be a string");
  if (!isAnyChannelCredentials(credentials))
    throw new TypeError("Channel credentials must be a ChannelCredentials object");
  if (options && typeof options !== "object") throw new TypeError("Channel options must be an object");
  const given = { ...options };
  const maker = makerOf(credentials);
  const grpc = maker?.grpc ?? usual;
  let lack = maker && versionProblem(maker);
  if (!lack) {
    const idle = { ...given, ...UNMOVED, "grpc.enable_http_proxy": 0 };
    const twin = new grpc.Channel(target, grpc.ChannelCredentials.createInsecure(), idle);
    lack = lackFor(twin.getTarget(), given);
    if (!lack) {
      debug("the channel to %s runs on Wirebeat", target);
      return new SocketChannel(grpc, twin, credentials, given);
    }
    twin.close();
  }
  debug("the channel to %s stays on grpc-js: %s", target, lack);
  warnOnce("WIREBEAT_FALLBACK", `wirebeat: a channel stays on grpc-js: ${lack}`);
  return new grpc.Channel(target, credentials, { ...given, ...UNMOVED });
}

function lackFor(uri: string, options: ChannelOptions): string | undefined {
  const scheme = uri.slice(0, uri.indexOf(":"));
  if (!SCHEMES.includes(scheme)) return `the resolver for ${scheme}: may bring a service config or a balancing policy`;
  const [policy] = policyOf(JSON.parse(options["grpc.service_config"] || "{}"));
  if (!POLICIES.includes(policy)) return `it asks for the balancing policy ${policy}`;
  if (options["grpc.service_config_disable_resolution"] === 0) return "it asks for a service config from DNS";
  if (options["grpc.enable_channelz"] === 1) return "it asks for channelz";
  if (options["grpc.http_connect_target"]) return "it sets grpc.http_connect_target";
  return undefined;
}
