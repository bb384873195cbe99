import type { ChannelOptions, MethodConfig, ServiceConfig } from "@grpc/grpc-js";
import type { RetryBudget } from "../../client/options.js";
import type { RetryRules } from "../../client/retry-decision.js";
import { Status } from "../../core/status.js";
import { warnUnhonoured } from "./channel-options.js";

export type MethodRules = RetryRules & { readonly timeoutMs: number; readonly waitForReady: boolean };

const NO_RULES: MethodRules = { retry: undefined, hedge: undefined, timeoutMs: Infinity, waitForReady: false };
const KEYS = ["loadBalancingPolicy", "loadBalancingConfig", "methodConfig", "retryThrottling"];
const METHOD_KEYS = ["name", "timeout", "waitForReady", "retryPolicy", "hedgingPolicy"];

/** The option `grpc.service_config`, which grpc-js has validated. */
export class ServiceRules {
  readonly roundRobin: boolean;
  readonly shuffles: boolean;
  readonly retryBudget: RetryBudget | false;
  readonly #unnamed: MethodRules;
  /** By `service/method`, with either or both left empty. */
  readonly #methods = new Map<string, MethodRules>();
  /** The same names by their lower case, until a call has shown one to be misspelt. */
  readonly #spellings = new Map<string, string>();

  constructor(options: ChannelOptions) {
    const config: Partial<ServiceConfig> = JSON.parse(options["grpc.service_config"] || "{}");
    const { retryThrottling, methodConfig } = config;
    warnOfOthers(config, KEYS);
    const [policy, settings] = policyOf(config);
    this.roundRobin = policy === "round_robin";
    this.shuffles = (settings as { shuffleAddressList?: boolean } | undefined)?.shuffleAddressList === true;
    this.retryBudget = retryThrottling
      ? { burst: retryThrottling.maxTokens / 2, ratio: retryThrottling.tokenRatio }
      : false;
    const retries = options["grpc.enable_retries"] !== 0;
    const mostAttempts = retries ? (options["grpc-node.retry_max_attempts_limit"] ?? 5) : 1;
    // As in gRFC A6, a call that a server has refused goes once more, and one that never left as often as it takes.
    this.#unnamed = { ...NO_RULES, onlyListedCodes: true, maxRefusals: retries ? 1 : 0 };
    for (const each of Array.isArray(methodConfig) ? methodConfig : []) {
      warnOfOthers(each, METHOD_KEYS);
      const rules = { ...this.#unnamed, ...rulesOf(each, mostAttempts) };
      for (const { service, method } of each.name) this.#methods.set(`${service ?? ""}/${method ?? ""}`, rules);
    }
    for (const name of this.#methods.keys()) this.#spellings.set(name.toLowerCase(), name);
  }

  for(path: string): MethodRules {
    const methods = this.#methods;
    if (methods.size === 0) return this.#unnamed;
    const name = path.slice(1);
    return this.#find(name) ?? this.#find(name.slice(0, name.indexOf("/") + 1)) ?? methods.get("/") ?? this.#unnamed;
  }

  /** As in every gRPC library, only the name on the wire counts. */
  #find(name: string): MethodRules | undefined {
    const rules = this.#methods.get(name);
    const given = rules ? undefined : this.#spellings.get(name.toLowerCase());
    if (given === undefined) return rules;
    this.#spellings.delete(name.toLowerCase());
    warnUnhonoured(`the name ${given} in grpc.service_config`, `on the wire it is ${name}`);
    return undefined;
  }
}

/** The balancing policy that a service config likes best, with its settings. */
export function policyOf({ loadBalancingConfig, loadBalancingPolicy }: Partial<ServiceConfig>): [string, unknown] {
  const [first] = Array.isArray(loadBalancingConfig) ? loadBalancingConfig.flatMap((each) => Object.entries(each)) : [];
  return first ?? [loadBalancingPolicy?.toLowerCase() ?? "pick_first", {}];
}

function warnOfOthers(config: object, known: readonly string[]): void {
  for (const key of Object.keys(config))
    if (!known.includes(key)) warnUnhonoured(`${key} in grpc.service_config`, `there it reads ${known.join(", ")}`);
}

function rulesOf(config: MethodConfig, mostAttempts: number): MethodRules {
  const { timeout, retryPolicy: retry, hedgingPolicy: hedge, waitForReady = false } = config;
  return {
    timeoutMs: timeout === undefined ? Infinity : msOf(timeout),
    waitForReady,
    retry: retry && {
      maxAttempts: Math.min(retry.maxAttempts, mostAttempts),
      initialBackoffMs: msOf(retry.initialBackoff),
      maxBackoffMs: msOf(retry.maxBackoff),
      backoffMultiplier: retry.backoffMultiplier,
      codes: codesOf(retry.retryableStatusCodes),
      evenIfUnsafe: true,
    },
    hedge: hedge && {
      maxAttempts: Math.min(hedge.maxAttempts, mostAttempts),
      delayMs: msOf(hedge.hedgingDelay ?? "0s"),
    },
    hedgeCodes: codesOf(hedge?.nonFatalStatusCodes ?? []),
  };
}

function msOf(duration: string | { seconds: number; nanos: number }): number {
  return typeof duration === "string"
    ? Number.parseFloat(duration) * 1000
    : duration.seconds * 1000 + duration.nanos / 1e6;
}

function codesOf(codes: readonly (string | number)[]): Status[] {
  return codes.map(
    (code) => (typeof code === "number" ? code : Status[code.toUpperCase() as keyof typeof Status]) as Status,
  );
}
