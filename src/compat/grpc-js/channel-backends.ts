import { isDeepStrictEqual } from "node:util";
import type { ChannelCredentials, ChannelOptions, connectivityState, experimental } from "@grpc/grpc-js";
import { Balancer } from "../../client/balancing/balancer.js";
import type { BalancingPolicy } from "../../client/balancing/policy.js";
import { socketConnector } from "../../client/socket/connection.js";
import { ClientTls } from "../../client/tls.js";
import { MAX_TIMER_MS } from "../../core/clock.js";
import { backoffMs } from "../../core/waiting.js";
import { Compressors } from "../../wire/compression.js";
import type { ChannelSettings } from "./channel-options.js";
import { PickFirst, roundRobin } from "./channel-picking.js";
import { securityOf } from "./channel-security.js";
import type { ServiceRules } from "./channel-service-config.js";
import { ChannelSockets } from "./channel-sockets.js";
import { type Connectivity, STATES } from "./channel-state.js";
import { CLOSED } from "./channel-status.js";
import type { ChannelTarget } from "./channel-target.js";
import type { GrpcJs } from "./copies.js";

/** All that a channel's connections depend on. */
interface Plan {
  readonly grpc: GrpcJs;
  readonly place: ChannelTarget;
  readonly credentials: ChannelCredentials;
  readonly given: ChannelOptions;
  readonly settings: ChannelSettings;
  readonly rules: ServiceRules;
}

class FlaggedCompressors extends Compressors {
  readonly plain = new WeakSet<Uint8Array>();

  override compress(message: Uint8Array, encoding: string): Uint8Array {
    return this.plain.has(message) ? message : super.compress(message, encoding);
  }
}

/** Those of the open channels, by their credentials and then by `keyOf`. */
const shared = new WeakMap<object, Map<string | undefined, ChannelBackends>>();

const identities = new WeakMap<object, number>();
let identityCount = 0;

/** An option's value as text. As in grpc-js, an object is the same only as itself. */
function textOf(value: unknown): string {
  if (Object(value) !== value) return `${typeof value} ${String(value)}`;
  if (!identities.has(value as object)) identities.set(value as object, identityCount++);
  return `object ${identities.get(value as object)}`;
}

/** Undefined for a channel that shares with no other. */
function keyOf({ place, given }: Plan): string | undefined {
  if (given["grpc.use_local_subchannel_pool"]) return;
  const names = Object.keys(given).sort();
  return JSON.stringify([place.uri, place.proxied, names.map((name) => [name, textOf(given[name])])]);
}

/**
 * The connections of every channel with the same target, credentials and options. grpc-js shares them too, and a
 * program that makes a client for each request and never closes it would otherwise run out of sockets.
 */
export class ChannelBackends {
  readonly balancer: Balancer;
  readonly security: experimental.SecureConnector;
  readonly sockets: ChannelSockets;
  readonly compressors: FlaggedCompressors = new FlaggedCompressors();
  /** The channels that have asked for a connection since the balancer was last idle. The others are idle. */
  readonly #users = new Set<Connectivity>();
  readonly #forget: () => void;
  #channels = 0;

  /** Each call needs a `release`. */
  static acquire(plan: Plan): ChannelBackends {
    // Not by `_equals`, which overlooks a token in insecure credentials and `rejectUnauthorized` in secure ones.
    const insecure = plan.grpc.ChannelCredentials.createInsecure();
    const plain = isDeepStrictEqual(plan.credentials, insecure);
    const credentials = plain ? insecure : plan.credentials;
    const owner = plain ? plan.grpc.ChannelCredentials : credentials;
    const key = keyOf(plan);
    const table = (key && shared.get(owner)) || new Map<string | undefined, ChannelBackends>();
    const backends = table.get(key) ?? new ChannelBackends({ ...plan, credentials }, () => table.delete(key));
    if (key) shared.set(owner, table.set(key, backends));
    // A new channel expects the addresses of today.
    backends.balancer.lookAgain();
    backends.#channels++;
    return backends;
  }

  private constructor({ place, credentials, given, settings, rules }: Plan, forget: () => void) {
    this.#forget = forget;
    this.security = securityOf(credentials, place, given);
    this.sockets = new ChannelSockets(this.security);
    const connector = socketConnector(
      {
        tls: new ClientTls({}),
        compressors: this.compressors,
        authority: place.authority,
        pathPrefix: "",
        maxMessageBytes: settings.maxReceiveBytes,
        userAgent: settings.userAgent,
        goAwayResets: true,
      },
      (endpoint, signal) => this.sockets.open(endpoint, signal),
    );
    const policy: BalancingPolicy = {
      resolve: (onResult) => place.resolve(onResult),
      choose: (onChange) => (rules.roundRobin ? roundRobin : new PickFirst(rules.shuffles, onChange)),
      reconnectMs: (failures) => backoffMs(failures, settings.firstReconnectMs, settings.longestReconnectMs, 1.6),
      idleMs: settings.idleMs,
      restsAfterLoss: !rules.roundRobin,
      checksUnused: settings.keepaliveWithoutCalls,
      onChange: () => {
        for (const user of this.#users) user.become(this.#state);
        if (this.balancer.state === "idle") this.#users.clear();
      },
    };
    this.balancer = new Balancer(policy, connector, {
      healthService: false,
      ejection: false,
      insecureCredentials: true,
      connectTimeoutMs: MAX_TIMER_MS,
      keepaliveMs: settings.keepaliveMs,
      keepaliveTimeoutMs: settings.keepaliveTimeoutMs,
    });
  }

  /** For a channel that has just asked the balancer for a connection. */
  use(channel: Connectivity): void {
    if (channel.state !== STATES.idle) return;
    this.#users.add(channel);
    channel.become(this.#state);
  }

  release(channel: Connectivity): void {
    this.#users.delete(channel);
    channel.become(STATES.closed);
    if (this.#users.size === 0) this.balancer.retire(CLOSED);
    if (--this.#channels > 0) return;
    this.#forget();
    this.security.destroy();
  }

  get #state(): connectivityState {
    return STATES[this.balancer.state];
  }
}
