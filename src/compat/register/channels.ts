import type { ChannelCredentials, ChannelInterface, ChannelOptions } from "@grpc/grpc-js";
import { UNMOVED_KEY } from "../../wire/grpc-js-unmoved.js";
import { openChannel } from "../grpc-js/channel-choice.js";
import type { LoadedCopy } from "../grpc-js/copies.js";

type Arguments = [target: string, credentials: ChannelCredentials, options: ChannelOptions | undefined];

/** grpc-js's Channel hands all its work to an InternalChannel, whose class it looks up each time that it makes one. */
export function moveChannels({ grpc, module }: LoadedCopy): void {
  const internal: { InternalChannel: new (...args: Arguments) => ChannelInterface } =
    module.require("./internal-channel.js");
  internal.InternalChannel = new Proxy(internal.InternalChannel, {
    construct: (Theirs, args: Arguments) =>
      UNMOVED_KEY in Object(args[2]) ? new Theirs(...args) : openChannel(grpc, ...args),
  });
}
