import type { ChannelInterface, ClientOptions } from "@grpc/grpc-js";
import { Channel } from "./channel.js";

type ChannelFactory = NonNullable<ClientOptions["channelFactoryOverride"]>;

interface Member {
  channel: ChannelInterface;
}

/** The private parts of grpc-gcp's pool of channels. */
interface Pool {
  readonly channelRefs?: Member[];
  addChannel?(): Member;
}

/**
 * Spanner pools its channels with grpc-gcp, which takes them from its own grpc-js, whatever module the SDK was given.
 * This keeps the pool and its affinity, and exchanges each member before that has connected. Whatever else a factory
 * makes is left as it is.
 */
export function withOurChannels(factory: ChannelFactory): ChannelFactory {
  return (target, credentials, options) => {
    const made = factory(target, credentials, options);
    const pool = made as Pool;
    const { channelRefs, addChannel } = pool;
    if (!Array.isArray(channelRefs) || typeof addChannel !== "function") return made;
    const exchange = (member: Member): Member => {
      const theirs = member.channel;
      if (theirs instanceof Channel || typeof theirs?.close !== "function") return member;
      // A pool is there to have several connections.
      member.channel = new Channel(target, credentials, { ...options, "grpc.use_local_subchannel_pool": 1 });
      theirs.close();
      return member;
    };
    for (const member of channelRefs) exchange(member);
    pool.addChannel = () => exchange(addChannel.call(pool));
    return made;
  };
}
