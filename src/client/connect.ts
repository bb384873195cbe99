import { type Channel, ChannelState } from "./channel.js";
import { GrpcJsTransport } from "./grpc-js/transport.js";
import { type ChannelOptions, checkChannelOptions } from "./options.js";
import { parseTargets, type Targets } from "./targets.js";

/** Makes a channel. It connects at its first call. A wrong target or option throws here. */
export function connect(targets: Targets, options: ChannelOptions = {}): Channel {
  checkChannelOptions(options, "connect: options");
  const source = typeof targets === "function" ? targets : parseTargets(targets);
  if (Array.isArray(source) && source.length === 0) throw new TypeError("connect needs at least one target");
  return new ChannelState(new GrpcJsTransport(source, options), options);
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
