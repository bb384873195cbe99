import { BlockList, isIP } from "node:net";
import type { Address } from "../core/address.js";
import type { Rule } from "../core/options.js";

/** An HTTP proxy that takes CONNECT. */
export interface HttpProxy {
  readonly host: string;
  readonly port: number;
  /** `user:password` */
  readonly credentials: string | undefined;
}

/** The proxy for a target, if it has one. */
export type ProxyChoice = (target: Address) => HttpProxy | undefined;

/** The URL may hold a password, so no error shows it. */
function parseProxy(text: unknown, place: string): HttpProxy {
  try {
    const { protocol, hostname, port, username, password } = new URL(text as string);
    if (protocol === "http:") {
      const credentials = username ? `${decodeURIComponent(username)}:${decodeURIComponent(password)}` : undefined;
      return { host: hostname.replace(/^\[|\]$/g, ""), port: Number(port || 80), credentials };
    }
  } catch {
    // It gets the error below.
  }
  throw new TypeError(`${place} must be a URL such as http://user:password@proxy:3128`);
}

export const checkProxy: Rule = (value, place) => {
  if (value !== "env") parseProxy(value, `${place}, unless it is "env",`);
};

const VARIABLES = ["grpc_proxy", "GRPC_PROXY", "https_proxy", "HTTPS_PROXY"];

export function chooseProxy(option: string | undefined, variables: readonly string[] = VARIABLES): ProxyChoice {
  const name = variables.find((each) => process.env[each]);
  const given = option === "env" ? name && process.env[name] : option;
  if (!given) return () => undefined;
  const proxy = parseProxy(given.includes("://") ? given : `http://${given}`, option === "env" ? `${name}` : "proxy");
  const { no_grpc_proxy, no_proxy, NO_PROXY } = process.env;
  const exceptions = option === "env" ? (no_grpc_proxy || no_proxy || NO_PROXY || "").split(/[\s,]+/) : [];
  return (target) => ("path" in target || exceptions.some((each) => covers(each, target)) ? undefined : proxy);
}

/** An entry of `no_proxy` is `*`, a domain with all that is under it, an address or a network, perhaps with a port. */
function covers(entry: string, { host, port }: { host: string; port: number }): boolean {
  const [, network = "", bits] = /^(.*)\/(\d+)$/.exec(entry) ?? [];
  const family = isIP(network);
  if (family !== 0) {
    if (isIP(host) !== family || Number(bits) > (family === 4 ? 32 : 128)) return false;
    const list = new BlockList();
    list.addSubnet(network, Number(bits), family === 4 ? "ipv4" : "ipv6");
    return list.check(host, family === 4 ? "ipv4" : "ipv6");
  }
  const bare = isIP(entry) ? entry : entry.replace(new RegExp(`:${port}$`), "");
  const domain = bare.replace(/^\*?\.|[[\]]/g, "").toLowerCase();
  return entry === "*" || (domain !== "" && `.${host.toLowerCase()}`.endsWith(`.${domain}`));
}
