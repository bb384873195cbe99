import { isIPv6 } from "node:net";

export type Address = { readonly host: string; readonly port: number } | { readonly path: string };

// A longer path would be cut short by the operating system without an error. This is macOS's limit; Linux's is 107.
const MAX_SOCKET_PATH_BYTES = 103;

/** Reads `host:port`, `[ipv6]:port`, `unix:PATH` or `unix:///PATH`. */
export function parseAddress(text: string): Address {
  if (typeof text === "string" && text.startsWith("unix:")) {
    const path = text.slice("unix:".length).replace(/^\/\/(?=\/)/, "");
    if (path === "" || Buffer.byteLength(path) > MAX_SOCKET_PATH_BYTES) {
      throw new TypeError(`${JSON.stringify(text)} needs a socket path of 1 to ${MAX_SOCKET_PATH_BYTES} bytes`);
    }
    return { path };
  }
  const [, ipv6, name, digits] = /^(?:\[([^\]]+)\]|([\w.-]+)):(\d{1,5})$/.exec(text) ?? [];
  const host = ipv6 !== undefined && isIPv6(ipv6) ? ipv6 : name;
  if (host === undefined || Number(digits) > 65_535) {
    throw new TypeError(`${JSON.stringify(text)} is not an address; write host:port, [ipv6]:port or unix:PATH`);
  }
  return { host, port: Number(digits) };
}

export function formatAddress(address: Address): string {
  if ("path" in address) return `unix:${address.path}`;
  return address.host.includes(":") ? `[${address.host}]:${address.port}` : `${address.host}:${address.port}`;
}

/** Whether a host name or IP address can only mean this machine. */
export function isLoopback(host: string): boolean {
  return /^(localhost|(::ffff:)?127(\.\d{1,3}){3}|(0*:){2,7}0*1)$/i.test(host);
}

export function isLocal(address: Address): boolean {
  return "path" in address || isLoopback(address.host);
}
