import { type Backends, type Channel, ChannelState } from "../client/channel.js";
import type { ClientStream, StreamListener, StreamRequest } from "../client/connection.js";
import { noSerializer } from "../client/failures.js";
import { type ChannelOptions, checkChannelOptions, DEFAULT_MAX_MESSAGE_BYTES } from "../client/options.js";
import { Status } from "../core/status.js";
import { Bell } from "../core/waiting.js";
import type { Dispatcher } from "../server/exchange.js";
import { type Server, stateOf } from "../server/server.js";
import { MemoryCall } from "./memory-call.js";

/**
 * A channel straight to a server that need not listen. Calls pass through the real codecs, interceptors, limits and
 * handlers, and are retried as their policy says. Options about connections, balancing and hedging do nothing here.
 */
export function memoryChannel(server: Server, options: ChannelOptions = {}): Channel {
  checkChannelOptions(options, "memoryChannel: options");
  const { dispatch, budget } = stateOf(server, "memoryChannel");
  const peer = {
    address: "memory",
    host: "memory",
    certificate: undefined,
    running: 0,
    begun: 0,
    account: budget.open(),
  };
  const dispatcher: Dispatcher = {
    takesSubtype: (path, subtype) => dispatch.takesSubtype(path, subtype),
    dispatch(exchange) {
      const { path, subtype } = exchange;
      if (dispatch.draining) exchange.finish({ code: Status.UNAVAILABLE, message: "the server is closed" });
      else if (subtype && !dispatch.takesSubtype(path, subtype)) exchange.finish(noSerializer(subtype));
      else dispatch.dispatch(exchange);
    },
  };
  const open = (request: StreamRequest, listener: StreamListener): ClientStream =>
    new MemoryCall(dispatcher, peer, request, listener, options.maxMessageBytes ?? DEFAULT_MAX_MESSAGE_BYTES).client;
  const backends: Backends = {
    state: "ready",
    problem: undefined,
    changes: new Bell(),
    hedges: false,
    route: (attempt) => attempt.begin({ open }),
    connect() {},
    async close() {},
  };
  return new ChannelState(backends, options);
}
