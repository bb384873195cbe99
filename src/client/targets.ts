import dns from "node:dns/promises";
import { isIP } from "node:net";
import { type Address, formatAddress, parseAddress } from "../core/address.js";
import { messageOf } from "../core/rpc-error.js";
import { within } from "../core/waiting.js";

/** Returns the current targets. It is called at the first call, at every refresh, and after a connection is lost. */
export type Resolver = () => readonly string[] | Promise<readonly string[]>;

/** `host:port`, `[ipv6]:port` or `unix:PATH`: one, several with commas between them, a list, or a function. */
export type Targets = string | readonly string[] | Resolver;

/** One address that a target leads to. */
export interface Endpoint {
  /** With an IP address for a host. */
  readonly address: Address;
  /** As the user wrote it: the name to check a certificate against. */
  readonly target: Address;
  /** The target's position in the list, which is its priority in failover. */
  readonly rank: number;
  /** A name's IPv6 addresses usually lead to the same servers as its IPv4 ones, so one family only stands by. */
  readonly standby: boolean;
}

const MAX_ENDPOINTS = 1000;

export function parseTargets(targets: string | readonly string[]): Address[] {
  const list = typeof targets === "string" ? targets.split(",") : targets;
  if (!Array.isArray(list)) throw new TypeError("targets must be an address, a list of them or a function");
  return list.map((text: string) =>
    parseAddress(
      String(text)
        .trim()
        .replace(/^dns:(\/\/\/)?(?!\d+$)/, ""),
    ),
  );
}

/** Turns targets into endpoints, and keeps a name's last addresses while its lookup fails. */
export class TargetLookup {
  readonly #source: readonly Address[] | Resolver;
  readonly #timeoutMs: number;
  #known = new Map<string, string[]>();

  constructor(source: readonly Address[] | Resolver, timeoutMs: number) {
    this.#source = source;
    this.#timeoutMs = timeoutMs;
  }

  /** Whether looking again could give another answer. */
  get changeable(): boolean {
    const source = this.#source;
    return typeof source === "function" || source.some((target) => "host" in target && !isIP(target.host));
  }

  /** Rejects, rather than return nothing. */
  async endpoints(): Promise<Endpoint[]> {
    const source = this.#source;
    const targets = typeof source === "function" ? await this.#ask(source) : source;
    const found = new Map<string, string[]>();
    const problems: string[] = [];
    const hosts = new Set(targets.flatMap((target) => ("host" in target ? [target.host] : [])));
    await Promise.all(
      [...hosts].map(async (host) => {
        try {
          found.set(host, await this.#lookUp(host));
        } catch (error) {
          found.set(host, this.#known.get(host) ?? []);
          problems.push(`cannot look up ${host}: ${messageOf(error)}`);
        }
      }),
    );
    this.#known = found;

    const endpoints = new Map<string, Endpoint>();
    for (const [rank, target] of targets.entries()) {
      for (const endpoint of expand(target, rank, found)) {
        const key = formatAddress(endpoint.address);
        if (endpoints.get(key)?.standby !== false) endpoints.set(key, endpoint);
      }
    }
    if (endpoints.size === 0) throw new Error(problems.join("; ") || "the resolver returned no targets");
    return [...endpoints.values()].slice(0, MAX_ENDPOINTS);
  }

  async #ask(resolver: Resolver): Promise<Address[]> {
    try {
      return parseTargets(await within(this.#timeoutMs, resolver()));
    } catch (cause) {
      throw new Error(`the resolver failed: ${messageOf(cause)}`, { cause });
    }
  }

  async #lookUp(host: string): Promise<string[]> {
    if (isIP(host)) return [host];
    const answers = await within(this.#timeoutMs, dns.lookup(host, { all: true }));
    return answers.map(({ address }) => address).sort();
  }
}

function expand(target: Address, rank: number, found: ReadonlyMap<string, string[]>): Endpoint[] {
  if ("path" in target) return [{ address: target, target, rank, standby: false }];
  const hosts = found.get(target.host) ?? [];
  const hasIPv4 = hosts.some((host) => isIP(host) === 4);
  return hosts.map((host) => ({
    address: { host, port: target.port },
    target,
    rank,
    standby: hasIPv4 && isIP(host) === 6,
  }));
}
