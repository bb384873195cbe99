import type { ClientHttp2Session } from "node:http2";
import { setImmediate as nextTurn } from "node:timers/promises";
import type { ChannelContext } from "./context.js";
import { watchHealth } from "./health-watch.js";
import { Liveness } from "./liveness.js";

export interface ConnectionEvents {
  /** First called when the connection can take calls, or is known not to be serving. */
  onHealth(serving: boolean): void;
  onSilence(silent: boolean): void;
}

/** One connection to a backend, from dialling to closing. */
export class Connection {
  /** Why we ended it, if we did. */
  failure: string | undefined;
  liveness: Liveness | undefined;
  readonly authority: string;
  readonly #context: ChannelContext;
  readonly #socket = new AbortController();
  readonly #connectTimer: NodeJS.Timeout;
  #events: ConnectionEvents | undefined;
  #session: ClientHttp2Session | undefined;
  #stopWatching: (() => void) | undefined;

  constructor(context: ChannelContext, authority: string, events: ConnectionEvents) {
    const { connectTimeoutMs } = context.options;
    this.authority = authority;
    this.#context = context;
    this.#events = events;
    this.#connectTimer = setTimeout(
      () => this.#fail(`no answer within ${connectTimeoutMs} ms`),
      connectTimeoutMs,
    ).unref();
    context.connections.add(this);
  }

  /** Aborting it destroys the socket. */
  get signal(): AbortSignal {
    return this.#socket.signal;
  }

  get lost(): boolean {
    return this.#session?.destroyed !== false;
  }

  established(session: ClientHttp2Session | undefined): void {
    if (!session || !this.#events) return;
    const { options, connections } = this.#context;
    clearTimeout(this.#connectTimer);
    this.#session = session;
    // grpc-js listens for one error only, and a socket that we destroy may report after its session has.
    session.on("error", () => {});
    session.socket.once("close", () => {
      this.liveness?.stop();
      connections.delete(this);
    });
    this.liveness = new Liveness(session, this.authority, options, {
      onSilence: (silent) => this.#events?.onSilence(silent),
      onDead: () => this.#fail(`stopped answering for ${options.keepaliveTimeoutMs} ms`),
    });
    if (options.healthService === false) this.#events.onHealth(true);
    else
      this.#stopWatching = watchHealth(session, this.authority, options.healthService, (serving) =>
        this.#events?.onHealth(serving),
      );
  }

  /** Reports nothing more, and closes once its calls are over. */
  retire(): void {
    this.#events = undefined;
    clearTimeout(this.#connectTimer);
    this.#stopWatching?.();
    if (this.#session) this.#session.close();
    else void this.destroy();
  }

  async destroy(): Promise<void> {
    this.#context.connections.delete(this);
    this.liveness?.stop();
    // The first turn lets cancellations go out; the second lets the socket close.
    if (this.#session) await nextTurn();
    this.#socket.abort();
    await nextTurn();
  }

  #fail(reason: string): void {
    this.failure = reason;
    this.#socket.abort();
  }
}
