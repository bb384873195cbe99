import { type Address, formatAddress, isLocal, parseAddress } from "../core/address.js";
import type { HttpProxy } from "./proxy.js";

/**
 * Returns the current targets. It is called at the first call, at every refresh, and after a connection is lost. If it
 * returns an async iterable, each list from that replaces the one before, and it is called again only once that ends.
 * The last list stays in force through an error, an empty or invalid list, and the end of an iterable. A channel that
 * has long been idle closes the iterable, and calls this again at its next call.
 */
export type Resolver = () =>
  | readonly string[]
  | AsyncIterable<readonly string[]>
  | Promise<readonly string[] | AsyncIterable<readonly string[]>>;

/**
 * `host:port`, `[ipv6]:port`, `unix:PATH`, `dns:///name:port`, `http://…` or `https://…`: one, several with commas
 * between them, a list, a function, or an async iterable of lists, which is closed with the channel. Such an iterable
 * cannot be started again, so prefer a function where its source can fail.
 */
export type Targets = string | readonly string[] | Resolver | AsyncIterable<readonly string[]>;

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

/** Two names at one address are two backends, since each has its own authority and its own certificate. */
export function keyOf({ address, target, secure }: Endpoint): string {
  return `${secure ? "https" : "http"} ${formatAddress(target)} ${formatAddress(address)}`;
}

export function authorityOf({ target }: Endpoint): string {
  return "path" in target ? "localhost" : formatAddress(target);
}

/** Whether what is sent to it leaves this machine in clear text. */
export function isExposed({ address, secure, proxy }: Endpoint): boolean {
  return !secure && !(isLocal(address) && (!proxy || isLocal(proxy)));
}
