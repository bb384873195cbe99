import { formatAddress } from "../core/address.js";
import { Compressors } from "../wire/compression.js";
import { Balancer, DEFAULT_CONNECT_TIMEOUT_MS } from "./balancing/balancer.js";
import { defaultPolicy } from "./balancing/policy.js";
import { type Channel, ChannelState } from "./channel.js";
import type { ConnectionSettings } from "./connection.js";
import { grpcJsConnector } from "./grpc-js/connection.js";
import { type ChannelOptions, checkChannelOptions, DEFAULT_MAX_MESSAGE_BYTES } from "./options.js";
import type { CallPolicy } from "./policy.js";
import { chooseProxy } from "./proxy.js";
import { sourceOf } from "./resolving/target-watch.js";
import { socketConnector } from "./socket/connection.js";
import type { Targets } from "./targets.js";
import { ClientTls } from "./tls.js";

/** Makes a channel. It connects at its first call, or at `ready`. A wrong target or option throws here. */
export function connect(targets: Targets, options: ChannelOptions = {}): Channel {
  checkChannelOptions(options, "connect: options");
  const { tls, authority, pathPrefix = "", maxMessageBytes = DEFAULT_MAX_MESSAGE_BYTES } = options;
  const source = sourceOf(targets, Boolean(tls));
  const lookup = {
    refreshMs: options.refreshMs ?? 10_000,
    timeoutMs: options.connectTimeoutMs ?? DEFAULT_CONNECT_TIMEOUT_MS,
    tls: Boolean(tls),
    proxyFor: chooseProxy(options.proxy),
  };
  const settings: ConnectionSettings = {
    tls: new ClientTls(typeof tls === "object" ? tls : {}),
    compressors: new Compressors(options.compressors),
    authority,
    pathPrefix: pathPrefix.replace(/^\/*/, "/").replace(/\/+$/, ""),
    maxMessageBytes,
  };
  const policies = [options, ...Object.values(options.policies ?? {})];
  for (const policy of policies) checkFormats(policy, options, settings.compressors);
  const gzip = policies.some((policy) => policy.compression === "gzip");
  const connector = options.engine === "grpc-js" ? grpcJsConnector(settings, gzip) : socketConnector(settings);
  const target = Array.isArray(source) ? source.map(formatAddress).join() : authority;
  return new ChannelState(new Balancer(defaultPolicy(source, lookup, options), connector, options), options, target);
}

function checkFormats(
  { serializer = "proto", compression }: CallPolicy,
  options: ChannelOptions,
  compressors: Compressors,
): void {
  const encoding = compressors.named(compression, "connect: compression") ?? "gzip";
  const known = ["proto", "json", ...Object.keys(options.serializers ?? {})];
  if (!known.includes(serializer))
    throw new TypeError(`connect: there is no serializer "${serializer}"; there are ${known.join(", ")}`);
  if (options.engine === "grpc-js" && (serializer !== "proto" || encoding !== "gzip"))
    throw new TypeError('connect: the grpc-js engine sends only protobuf and gzip; use engine: "socket"');
}

export interface NamedChannels<Name extends string> {
  /** The same channel each time. */
  get(name: Name): Channel;
  close(): Promise<void>;
}

/** Makes all of a program's channels in one place. Each one's options override `shared`. */
export function createChannels<Name extends string>(
  settings: Readonly<Record<Name, ChannelOptions & { targets: Targets }>>,
  shared: ChannelOptions = {},
): NamedChannels<Name> {
  const channels = new Map<string, Channel>();
  for (const [name, { targets, ...own }] of Object.entries<ChannelOptions & { targets: Targets }>(settings)) {
    const interceptors = [...(shared.interceptors ?? []), ...(own.interceptors ?? [])];
    const options = { ...shared, ...own, interceptors, policies: { ...shared.policies, ...own.policies } };
    checkChannelOptions(options, `createChannels: ${name}`);
    channels.set(name, connect(targets, options));
  }
  return {
    get(name) {
      const channel = channels.get(name);
      if (!channel) throw new TypeError(`there is no channel "${name}"; there are ${[...channels.keys()].join(", ")}`);
      return channel;
    },
    async close() {
      await Promise.all([...channels.values()].map((channel) => channel.close()));
    },
  };
}
