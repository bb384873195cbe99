import { isIP } from "node:net";
import { type Address, formatAddress, isLocal, parseAddress } from "../core/address.js";
import { messageOf } from "../core/rpc-error.js";
import { within } from "../core/waiting.js";
import { network } from "../wire/network.js";
import type { HttpProxy, ProxyChoice } from "./proxy.js";

/** Returns the current targets. It is called at the first call, at every refresh, and after a connection is lost. */
export type Resolver = () => readonly string[] | Promise<readonly string[]>;

/**
 * `host:port`, `[ipv6]:port`, `unix:PATH`, `dns:///name:port`, `http://…` or `https://…`: one, several with commas
 * between them, a list, or a function.
 */
export type Targets = string | readonly string[] | Resolver;

/** An address, and whether its scheme asks for TLS or for none. */
export type Target = Address & { readonly secure?: boolean };

/** One address that a target leads to. */
export interface Endpoint {
  /** With an IP address for a host, unless a proxy is to look it up. */
  readonly address: Address;
  /** As the user wrote it: the name to check a certificate against. */
  readonly target: Address;
  readonly secure: boolean;
  readonly proxy: HttpProxy | undefined;
  /** The target's position in the list, which is its priority in failover. */
  readonly rank: number;
  /** A name's IPv6 addresses usually lead to the same servers as its IPv4 ones, so one family only stands by. */
  readonly standby: boolean;
}

const MAX_ENDPOINTS = 1000;

export function parseTargets(targets: string | readonly string[]): Target[] {
  const list = typeof targets === "string" ? targets.split(",") : targets;
  if (!Array.isArray(list)) throw new TypeError("targets must be an address, a list of them or a function");
  return list.map((text: string) => parseTarget(String(text).trim()));
}

function parseTarget(text: string): Target {
  const [, scheme, rest = ""] = /^(https?:\/\/|dns:\/\/\/|dns:(?!\d+$))(.*)$/is.exec(text) ?? [];
  if (scheme === undefined) return parseAddress(text);
  const place = rest.replace(/\/$/, "");
  // It is not shown, as it may hold a password.
  if (place.includes("@")) throw new TypeError("a target takes no user or password; give credentials as an option");
  if (/^dns:$/i.test(scheme) && place.startsWith("//"))
    throw new TypeError(`${JSON.stringify(text)} names a DNS server, which is not supported; write dns:///name:port`);
  if (place.includes("/"))
    throw new TypeError(`${JSON.stringify(text)} has a path; give that as pathPrefix (--path-prefix)`);
  const secure = /^https/i.test(scheme);
  const isUrl = /^http/i.test(scheme);
  const address = parseAddress(/:\d+$/.test(place) ? place : `${place}:${isUrl && !secure ? 80 : 443}`);
  return isUrl ? { ...address, secure } : address;
}

export function keyOf({ address, secure }: Endpoint): string {
  return `${secure ? "https" : "http"} ${formatAddress(address)}`;
}

export function authorityOf({ target }: Endpoint): string {
  return "path" in target ? "localhost" : formatAddress(target);
}

/** Whether what is sent to it leaves this machine in clear text. */
export function isExposed({ address, secure, proxy }: Endpoint): boolean {
  return !secure && !(isLocal(address) && (!proxy || isLocal(proxy)));
}

export interface LookupSettings {
  readonly timeoutMs: number;
  /** Whether the channel's options turn TLS on. */
  readonly tls: boolean;
  readonly proxyFor: ProxyChoice;
}

/** Turns targets into endpoints, and keeps a name's last addresses while its lookup fails. */
export class TargetLookup {
  readonly #source: readonly Target[] | Resolver;
  readonly #settings: LookupSettings;
  #known = new Map<string, string[]>();

  constructor(targets: Targets, settings: LookupSettings) {
    this.#settings = settings;
    this.#source = typeof targets === "function" ? targets : this.#parse(targets);
    if (Array.isArray(this.#source) && this.#source.length === 0)
      throw new TypeError("connect needs at least one target");
  }

  /** Whether looking again could give another answer. */
  get changeable(): boolean {
    const source = this.#source;
    return typeof source === "function" || source.some((target) => "host" in target && !isIP(target.host));
  }

  /** Rejects, rather than return nothing. */
  async endpoints(): Promise<Endpoint[]> {
    const source = this.#source;
    const { proxyFor, tls } = this.#settings;
    const targets = typeof source === "function" ? await this.#ask(source) : source;
    const found = new Map<string, string[]>();
    const problems: string[] = [];
    const hosts = new Set(targets.flatMap((target) => ("host" in target && !proxyFor(target) ? [target.host] : [])));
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
      const proxy = proxyFor(target);
      for (const place of proxy ? [{ address: target, standby: false }] : expand(target, found)) {
        const endpoint = { ...place, target, rank, proxy, secure: target.secure ?? tls };
        const key = keyOf(endpoint);
        if (endpoints.get(key)?.standby !== false) endpoints.set(key, endpoint);
      }
    }
    if (endpoints.size === 0) throw new Error(problems.join("; ") || "the resolver returned no targets");
    return [...endpoints.values()].slice(0, MAX_ENDPOINTS);
  }

  #parse(targets: string | readonly string[]): Target[] {
    const parsed = parseTargets(targets);
    const clear = this.#settings.tls && parsed.find((target) => target.secure === false);
    if (clear) throw new TypeError(`http://${formatAddress(clear)} asks for clear text, but TLS is on; write https://`);
    return parsed;
  }

  async #ask(resolver: Resolver): Promise<Target[]> {
    try {
      return this.#parse(await within(this.#settings.timeoutMs, resolver()));
    } catch (cause) {
      throw new Error(`the resolver failed: ${messageOf(cause)}`, { cause });
    }
  }

  async #lookUp(host: string): Promise<string[]> {
    if (isIP(host)) return [host];
    return (await within(this.#settings.timeoutMs, network.lookUp(host))).sort();
  }
}

function expand(target: Address, found: ReadonlyMap<string, string[]>): Pick<Endpoint, "address" | "standby">[] {
  if ("path" in target) return [{ address: target, standby: false }];
  const hosts = found.get(target.host) ?? [];
  const hasIPv4 = hosts.some((host) => isIP(host) === 4);
  return hosts.map((host) => ({ address: { host, port: target.port }, standby: hasIPv4 && isIP(host) === 6 }));
}
