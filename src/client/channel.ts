import { Roster } from "../core/roster.js";
import type { ChannelOptions } from "./options.js";
import { type CallOwner, channelClosed, type OutgoingCall } from "./outgoing-call.js";
import type { Transport } from "./transport.js";

/** Connections to the replicas of a server. Make one and keep it. An idle channel does not keep the process alive. */
export interface Channel {
  /** Cancels the running calls and closes every connection. */
  close(): Promise<void>;
}

export class ChannelState implements Channel, CallOwner {
  readonly transport: Transport;
  readonly options: ChannelOptions;
  readonly calls: Roster<OutgoingCall> = new Roster();
  #closing: Promise<void> | undefined;

  constructor(transport: Transport, options: ChannelOptions) {
    this.transport = transport;
    this.options = options;
  }

  get closed(): boolean {
    return this.#closing !== undefined;
  }

  close(): Promise<void> {
    this.#closing ??= Promise.resolve().then(() => {
      for (const call of this.calls.list()) call.abort(channelClosed());
      return this.transport.close();
    });
    return this.#closing;
  }
}
