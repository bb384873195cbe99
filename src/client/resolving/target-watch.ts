import { isIP } from "node:net";
import { type Address, formatAddress } from "../../core/address.js";
import { clock } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import type { ProxyChoice } from "../proxy.js";
import { type Endpoint, keyOf, parseTargets, type Resolver, type Target, type Targets } from "../targets.js";
import { type Answer, Feed, isAsyncIterable } from "./feed.js";
import { NameWatch } from "./name-watch.js";
import type { RefreshTimes } from "./refresher.js";
import { ResolverWatch } from "./resolver-watch.js";

/** A channel's backends, from all of its targets. Any further ones are not used. */
const MAX_ENDPOINTS = 1000;

export type TargetSource = Target[] | Resolver | Feed;

export interface LookupSettings extends RefreshTimes {
  /** Whether the channel's options turn TLS on. */
  readonly tls: boolean;
  readonly proxyFor: ProxyChoice;
}

/** Throws for a fixed target that is wrong. */
export function sourceOf(targets: Targets, tls: boolean): TargetSource {
  if (typeof targets === "function") return targets;
  if (isAsyncIterable(targets)) return new Feed(targets);
  const parsed = parse(targets, tls);
  if (parsed.length === 0) throw new TypeError("connect needs at least one target");
  return parsed;
}

/** Turns a channel's targets into endpoints, and again whenever its resolver or one of its names has news. */
export class TargetWatch {
  readonly #settings: LookupSettings;
  readonly #resolver: ResolverWatch | undefined;
  #onResult: ((result: Endpoint[] | string) => void) | undefined;
  #targets: readonly Target[] = [];
  #names = new Map<string, NameWatch>();
  /** Of the resolver, while it has never given a list. */
  #problem: string | undefined;
  #due = false;

  /** `onResult` hears the endpoints, or why there are none, but never from inside a call of the watch's. */
  constructor(source: TargetSource, settings: LookupSettings, onResult: (result: Endpoint[] | string) => void) {
    this.#settings = settings;
    this.#onResult = onResult;
    if (Array.isArray(source)) this.#adopt(source);
    else this.#resolver = new ResolverWatch(source, settings, (answer) => this.#onAnswer(answer));
  }

  soon(): void {
    this.#resolver?.soon();
    for (const name of this.#names.values()) name.soon();
  }

  stop(): void {
    this.#onResult = undefined;
    this.#resolver?.stop();
    for (const name of this.#names.values()) name.stop();
  }

  #onAnswer(answer: Answer): boolean {
    if ("problem" in answer) return this.#refuse(`the resolver failed: ${answer.problem}`);
    try {
      const targets = parse(answer.list as string[], this.#settings.tls);
      if (targets.length === 0) return this.#refuse("the resolver returned no targets");
      this.#adopt(targets);
      return true;
    } catch (error) {
      return this.#refuse(`the resolver failed: ${messageOf(error)}`);
    }
  }

  /** The last list stays in force: stale targets beat none. */
  #refuse(problem: string): false {
    this.#problem = problem;
    if (this.#targets.length === 0) this.#reportSoon();
    return false;
  }

  #adopt(targets: readonly Target[]): void {
    const before = this.#names;
    this.#targets = targets.slice(0, MAX_ENDPOINTS);
    this.#problem = undefined;
    this.#names = new Map();
    for (const target of this.#targets) {
      if ("path" in target || isIP(target.host) || this.#settings.proxyFor(target)) continue;
      const { host } = target;
      if (this.#names.has(host)) continue;
      this.#names.set(host, before.get(host) ?? new NameWatch(host, this.#settings, () => this.#reportSoon()));
      before.delete(host);
    }
    for (const name of before.values()) name.stop();
    this.#reportSoon();
  }

  /** On the next turn, so that the answers for many names make one report. */
  #reportSoon(): void {
    if (this.#due) return;
    this.#due = true;
    const report = (): void => {
      this.#due = false;
      this.#report();
    };
    if (this.#names.size > 1) clock.setImmediate(report);
    else clock.queueMicrotask(report);
  }

  #report(): void {
    const names = [...this.#names.values()];
    // Part of a list would send the first calls to the wrong backend, in failover and by affinity.
    if (names.some(({ addresses }) => !addresses)) return;
    const endpoints = this.#endpoints();
    const problem = this.#problem ?? names.flatMap((name) => name.problem ?? []).join("; ");
    this.#onResult?.(endpoints.length > 0 ? endpoints : problem || "the targets have no addresses");
  }

  #endpoints(): Endpoint[] {
    const { proxyFor, tls } = this.#settings;
    const endpoints = new Map<string, Endpoint>();
    for (const [rank, target] of this.#targets.entries()) {
      const proxy = proxyFor(target);
      for (const place of proxy ? [{ address: target, standby: false }] : this.#expand(target)) {
        const endpoint = { ...place, target, rank, proxy, secure: target.secure ?? tls };
        const key = keyOf(endpoint);
        if (!endpoints.has(key)) endpoints.set(key, endpoint);
      }
    }
    return [...endpoints.values()].slice(0, MAX_ENDPOINTS);
  }

  #expand(target: Address): Pick<Endpoint, "address" | "standby">[] {
    if ("path" in target) return [{ address: target, standby: false }];
    const hosts = this.#names.get(target.host)?.addresses ?? [target.host];
    const hasIPv4 = hosts.some((host) => isIP(host) === 4);
    return hosts.map((host) => ({ address: { host, port: target.port }, standby: hasIPv4 && isIP(host) === 6 }));
  }
}

function parse(targets: string | readonly string[], tls: boolean): Target[] {
  const parsed = parseTargets(targets);
  const clear = tls && parsed.find((target) => target.secure === false);
  if (clear) throw new TypeError(`http://${formatAddress(clear)} asks for clear text, but TLS is on; write https://`);
  return parsed;
}
