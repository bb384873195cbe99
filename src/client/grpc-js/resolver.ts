import { experimental, type MethodConfig, type ServiceConfig, status } from "@grpc/grpc-js";
import { withDefaults } from "../../core/options.js";
import { messageOf } from "../../core/rpc-error.js";
import type { MethodPolicy } from "../policy.js";
import type { Endpoint } from "../targets.js";
import { type ChannelContext, CONTEXT_KEY, callContextOf, PLUGIN_NAME } from "./context.js";

/** An endpoint in the shape that grpc-js passes from a resolver to a balancer. */
export interface ResolvedEndpoint extends Endpoint, experimental.Endpoint {}

type CallConfig = ReturnType<experimental.ConfigSelector["invoke"]>;

// Lost connections ask for a fresh lookup. This keeps them from flooding the name server.
const MIN_LOOKUP_GAP_MS = 500;

const PLAIN_CONFIG: ServiceConfig = { loadBalancingConfig: [{ [PLUGIN_NAME]: {} }], methodConfig: [] };

const callConfigs = new WeakMap<MethodPolicy, CallConfig>();

/** Gives each call its own method's policy, where a service config would have to list every method in advance. */
const configSelector: experimental.ConfigSelector = {
  invoke(_path, metadata) {
    const { policy } = callContextOf(metadata).request;
    let config = callConfigs.get(policy);
    if (!config) {
      config = {
        methodConfig: methodConfigOf(policy),
        pickInformation: {},
        status: status.OK,
        dynamicFilterFactories: [],
      };
      callConfigs.set(policy, config);
    }
    return config;
  },
  unref() {},
};

function methodConfigOf({ retry, hedge }: MethodPolicy): MethodConfig {
  if (hedge) {
    const hedgingDelay = `${hedge.delayMs / 1000}s`;
    return {
      name: [],
      hedgingPolicy: { maxAttempts: hedge.maxAttempts, hedgingDelay, nonFatalStatusCodes: [status.UNAVAILABLE] },
    };
  }
  if (!retry) return { name: [] };
  const retryPolicy = {
    maxAttempts: retry.maxAttempts,
    initialBackoff: `${retry.initialBackoffMs / 1000}s`,
    maxBackoff: `${retry.maxBackoffMs / 1000}s`,
    backoffMultiplier: retry.backoffMultiplier,
    retryableStatusCodes: retry.codes.map(Number),
  };
  return { name: [], retryPolicy };
}

/** Looks the targets up at first use, on a timer, and when the balancer asks. grpc-js destroys it while idle. */
export class TargetResolver implements experimental.Resolver {
  readonly #listener: experimental.ResolverListener;
  readonly #context: ChannelContext;
  /** Replaced on destroy, so that a lookup still under way is ignored. */
  #round: { busy: boolean; startedAt: number; dueAt: number; timer?: NodeJS.Timeout } | undefined;

  constructor(_target: unknown, listener: experimental.ResolverListener, options: Record<string, unknown>) {
    this.#listener = listener;
    this.#context = options[CONTEXT_KEY] as ChannelContext;
  }

  /** Never sent: each attempt names its own backend. */
  static getDefaultAuthority(): string {
    return "localhost";
  }

  updateResolution(): void {
    if (!this.#round) {
      this.#round = { busy: false, startedAt: 0, dueAt: 0 };
      void this.#resolve();
    } else if (!this.#round.busy) {
      this.#schedule(this.#round.startedAt + MIN_LOOKUP_GAP_MS);
    }
  }

  destroy(): void {
    clearTimeout(this.#round?.timer);
    this.#round = undefined;
    this.#context.dropBudget = undefined;
  }

  #schedule(time: number): void {
    const round = this.#round;
    if (!round || time >= round.dueAt || !this.#context.lookup.changeable) return;
    clearTimeout(round.timer);
    round.dueAt = time;
    round.timer = setTimeout(() => void this.#resolve(), Math.max(time - Date.now(), 0)).unref();
  }

  async #resolve(): Promise<void> {
    const round = this.#round;
    if (!round) return;
    Object.assign(round, { busy: true, startedAt: Date.now(), dueAt: Infinity });
    const { lookup, options } = this.#context;
    const result = await lookup.endpoints().then(
      (found) => experimental.statusOrFromValue(found.map((each): ResolvedEndpoint => ({ ...each, addresses: [] }))),
      (error) =>
        experimental.statusOrFromError<ResolvedEndpoint[]>({ code: status.UNAVAILABLE, details: messageOf(error) }),
    );
    if (this.#round !== round) return;
    round.busy = false;
    const attributes = { [experimental.CHANNEL_ARGS_CONFIG_SELECTOR_KEY]: configSelector };
    this.#listener(result, attributes, experimental.statusOrFromValue(this.#serviceConfig()), "");
    this.#context.dropBudget = () =>
      this.#listener(result, attributes, experimental.statusOrFromValue(PLAIN_CONFIG), "");
    this.#schedule(Date.now() + (result.ok ? options.refreshMs : Math.min(options.refreshMs, MIN_LOOKUP_GAP_MS)));
  }

  #serviceConfig(): ServiceConfig {
    const { retryBudget } = this.#context.options;
    if (retryBudget === false) return PLAIN_CONFIG;
    const { burst, ratio } = withDefaults({ burst: 500, ratio: 0.1 }, retryBudget);
    // grpc-js retries while more than half of the tokens are left.
    return { ...PLAIN_CONFIG, retryThrottling: { maxTokens: burst * 2, tokenRatio: ratio } };
  }
}
