import { isIPv6 } from "node:net";

export interface HostPort {
  readonly host: string;
  readonly port?: number | undefined;
}

/** Reads a host with or without a port, as grpc-js does. Older copies do not export their function for it. */
export function splitHostPort(text: string): HostPort | null {
  if (isIPv6(text)) return { host: text };
  const [, bracketed, plain, port] = /^(?:\[([^\]]*:[^\]]*)\]|([^:[]*))(?::(\d+))?$/.exec(text) ?? [];
  const host = bracketed ?? plain;
  return host === undefined ? null : { host, port: port === undefined ? undefined : Number(port) };
}

/** Those of grpc-js's own resolvers. */
export const SCHEMES: readonly string[] = ["dns", "ipv4", "ipv6", "unix"];
