import { type Channel, ChannelState } from "../client/channel.js";
import { type ChannelOptions, checkChannelOptions, DEFAULT_MAX_MESSAGE_BYTES } from "../client/options.js";
import type { ClientStream, StreamListener, StreamRequest } from "../client/transport.js";
import type { Dispatcher } from "../core/exchange.js";
import { PUSHBACK_KEY } from "../core/rpc-error.js";
import { Status } from "../core/status.js";
import type { WireStatus } from "../core/wire-status.js";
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
    takesAnySubtype: () => true,
    dispatch: (exchange) =>
      dispatch.draining
        ? exchange.finish({ code: Status.UNAVAILABLE, message: "the server is closed" })
        : dispatch.dispatch(exchange),
  };
  const start = (request: StreamRequest, listener: StreamListener): ClientStream =>
    new MemoryCall(dispatcher, peer, request, listener, options.maxMessageBytes ?? DEFAULT_MAX_MESSAGE_BYTES).client;
  const open = (request: StreamRequest, listener: StreamListener): ClientStream =>
    request.policy.retry ? withRetries(request, listener, start) : start(request, listener);
  return new ChannelState({ problem: undefined, open, async close() {} }, options);
}

/** Only methods with one request have a retry policy, so there is one message to send again. */
function withRetries(
  request: StreamRequest,
  listener: StreamListener,
  start: (request: StreamRequest, listener: StreamListener) => ClientStream,
): ClientStream {
  let attempts = 0;
  let committed = false;
  let message: Uint8Array;
  let stream: ClientStream | undefined;
  let timer: NodeJS.Timeout | undefined;

  function pauseAfter({ code, trailer }: WireStatus): number {
    const { retry } = request.policy;
    if (committed || !retry?.codes.includes(code) || attempts >= retry.maxAttempts) return -1;
    const backoff = Math.min(retry.initialBackoffMs * retry.backoffMultiplier ** (attempts - 1), retry.maxBackoffMs);
    return Number(trailer?.get(PUSHBACK_KEY) ?? backoff);
  }

  function attempt(): void {
    attempts++;
    stream = start(request, {
      onHeader(header) {
        committed = true;
        listener.onHeader(header);
      },
      onMessage: (response) => listener.onMessage(response),
      onStatus(status) {
        const pauseMs = pauseAfter(status);
        if (pauseMs >= 0) timer = setTimeout(attempt, pauseMs);
        else listener.onStatus(status);
      },
    });
    stream.read();
    stream.write(message);
    stream.end();
  }

  return {
    write(bytes) {
      message = bytes;
    },
    end: attempt,
    read: () => stream?.read(),
    cancel(reason) {
      clearTimeout(timer);
      stream?.cancel(reason);
    },
  };
}
