import { connectivityState, experimental } from "@grpc/grpc-js";
import { formatAddress } from "../../core/address.js";
import type { Endpoint } from "../targets.js";
import { Attempt } from "./attempt.js";
import { Connection } from "./connection.js";
import type { CallContext, ChannelContext } from "./context.js";
import { TARGET_KEY } from "./credentials.js";
import { Ejector } from "./ejection.js";
import { type Subchannel, sessionOf } from "./internals.js";

export interface BackendOwner {
  readonly helper: experimental.ChannelControlHelper;
  readonly context: ChannelContext;
  readonly subchannelOptions: Record<string, unknown>;
  /** Whether one more backend can be spared. */
  mayEject(): boolean;
  changed(): void;
}

let backendCount = 0;

/** One address: keeps a connection to it, and knows whether it should get calls. */
export class Backend {
  endpoint: Endpoint;
  /** "failed" lasts until a connection succeeds, so that calls do not queue behind each new try. */
  state: "connecting" | "serving" | "not-serving" | "failed" = "connecting";
  /** The state, for an error message. */
  condition = "connecting";
  /** Until its first connection succeeds or fails. */
  untried = true;
  /** It has not answered a probe in time, and may be frozen. */
  silent = false;
  readonly #owner: BackendOwner;
  readonly #ejector: Ejector;
  readonly #subchannel: experimental.SubchannelInterface;
  /** grpc-js gives this object to net.connect, so its signal is a way to end a connection at any stage. */
  readonly #dial: experimental.SubchannelAddress & { signal?: AbortSignal };
  #connection: Connection | undefined;

  constructor(endpoint: Endpoint, owner: BackendOwner) {
    this.endpoint = endpoint;
    this.#owner = owner;
    this.#ejector = new Ejector(owner.context.options.ejection, owner);
    // TCP's own keepalive covers a draining connection, on which no probe can be sent.
    const tcp = { keepAlive: true, keepAliveInitialDelay: Math.max(owner.context.options.keepaliveMs, 1000) };
    this.#dial = { ...endpoint.address, ...tcp };
    // An option of its own keeps the pool from handing back a retired backend's subchannel.
    this.#subchannel = owner.helper.createSubchannel(this.#dial, {
      ...owner.subchannelOptions,
      [TARGET_KEY]: endpoint.target,
      backend: ++backendCount,
    });
    this.#subchannel.ref();
    this.#subchannel.addConnectivityStateListener(this.#onState);
    this.#connect();
  }

  get ejected(): boolean {
    return this.#ejector.ejected;
  }

  get #authority(): string {
    const { target } = this.endpoint;
    return "path" in target ? "localhost" : formatAddress(target);
  }

  pick(call: CallContext): experimental.PickResult {
    const real = this.#subchannel.getRealSubchannel();
    const connection = this.#connection as Connection;
    const createCall: Subchannel["createCall"] = (metadata, _host, path, listener, id) => {
      // The channel names gzip on every call once any method uses it, and a server without gzip would refuse them all.
      if (!call.request.policy.gzip) metadata.remove("grpc-encoding");
      return new Attempt(call, listener, connection, (own) =>
        real.createCall(metadata, this.#authority, path, own, id),
      );
    };
    const subchannel = Object.create(this.#subchannel) as experimental.SubchannelInterface;
    subchannel.getRealSubchannel = () => ({ createCall }) as Subchannel;
    return {
      pickResultType: experimental.PickResultType.COMPLETE,
      subchannel,
      status: null,
      onCallStarted: null,
      onCallEnded: (code, _details, trailer) => {
        if (connection === this.#connection) this.#ejector.record(code, trailer);
      },
    };
  }

  /** Starts no more calls here, and lets the running ones finish. */
  retire(): void {
    this.#subchannel.removeConnectivityStateListener(this.#onState);
    this.#subchannel.unref();
    this.#connection?.retire();
    this.#connection = undefined;
    this.#ejector.reset();
  }

  #connect(): void {
    this.#connection = new Connection(this.#owner.context, this.#authority, {
      onHealth: (serving) => this.#become(serving ? "serving" : "not-serving", serving ? "serving" : "NOT_SERVING"),
      onSilence: (silent) => {
        this.silent = silent;
        this.#owner.changed();
      },
    });
    this.#dial.signal = this.#connection.signal;
    this.#subchannel.startConnecting();
  }

  readonly #onState: experimental.ConnectivityStateListener = (_subchannel, before, state, _keepalive, error) => {
    const connection = this.#connection;
    if (state === connectivityState.READY) {
      // grpc-js announces this a moment before it stores the session.
      queueMicrotask(() => connection?.established(sessionOf(this.#subchannel.getRealSubchannel())));
    } else if (state === connectivityState.TRANSIENT_FAILURE) {
      connection?.retire();
      this.#become("failed", connection?.failure ?? tidy(error, Boolean(this.#owner.context.options.tls)));
      this.#owner.helper.requestReresolution();
    } else if (state === connectivityState.IDLE) {
      connection?.retire();
      this.#connect();
      if (before !== connectivityState.READY) return;
      this.silent = false;
      this.#ejector.reset();
      if (connection?.failure) this.#become("failed", connection.failure);
      else this.#become("connecting", "reconnecting");
      this.#owner.helper.requestReresolution();
    }
  };

  #become(state: Backend["state"], condition: string): void {
    this.state = state;
    this.condition = condition;
    this.untried = false;
    this.#owner.changed();
  }
}

function tidy(error: string | undefined, tls: boolean): string {
  const text = (error ?? "could not connect").replace(/^Error: /, "").replace(/ \(\d{4}-[\dT:.-]+Z\)$/, "");
  if (text.includes("ECONNREFUSED")) return "connection refused";
  if (/certificate required/.test(text)) return "it needs a TLS client certificate";
  if (!/^(Failed to connect|Protocol error|Connection closed)|ECONNRESET|EPIPE|alert/.test(text)) return text;
  const guess = tls ? "have refused the TLS client certificate" : "expect TLS, be full, or not speak gRPC";
  return `it closed the connection before answering; it may ${guess}`;
}
