import { lookup } from "node:dns/promises";
import { isIP } from "node:net";
import type { Address } from "../../core/address.js";
import { type HostPort, splitHostPort } from "./host-port.js";

/** What `bindAsync` is given. */
export interface BindTarget {
  /** The same for each way to write it. */
  readonly key: string;
  readonly anyPort: boolean;
  /** Its key once it has been given a port. */
  keyWith(port: number): string;
  resolve(): Promise<Address[]>;
}

const DEFAULT_PORT = 443;

/** Reads `host:port`, and grpc-js's schemes `dns:`, `ipv4:`, `ipv6:` and `unix:`. */
export function bindTarget(text: string): BindTarget {
  const [, scheme = "dns", authority, path] = /^(?:(dns|unix|ipv4|ipv6):(?:\/\/([^/]*)\/)?)?(.+)$/.exec(text) ?? [];
  if (path === undefined) throw new Error(`Could not parse port "${text}"`);
  if (scheme === "unix") {
    const file = authority === "" ? `/${path}` : path;
    return {
      key: `unix:${file}`,
      anyPort: false,
      keyWith: () => `unix:${file}`,
      resolve: async () => [{ path: file }],
    };
  }
  const places = (scheme === "dns" ? [path] : path.split(",")).map((each) => splitHostPort(each));
  const keyWith = (given: number): string =>
    places.map((place) => `${place?.host} ${(place?.port ?? DEFAULT_PORT) || given}`).join();

  async function addressesOf(place: HostPort | null): Promise<Address[]> {
    if (!place) throw new Error(`Failed to parse DNS address ${scheme}:${path}`);
    const { host, port = DEFAULT_PORT } = place;
    if (isIP(host)) return [{ host, port }];
    const found = await lookup(host, { all: true }).catch((cause) => {
      throw new Error(`Name resolution failed for target ${scheme}:${path}`, { cause });
    });
    return [...new Set(found.map(({ address }) => address))].map((address) => ({ host: address, port }));
  }
  return {
    key: keyWith(0),
    anyPort: places[0]?.port === 0,
    keyWith,
    resolve: async () => (await Promise.all(places.map(addressesOf))).flat(),
  };
}
