import { once } from "node:events";
import { request } from "node:http";
import type { Socket } from "node:net";
import { connect as connectTls } from "node:tls";
import { formatAddress } from "../../core/address.js";
import { clock } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import { network } from "../../wire/network.js";
import type { HttpProxy } from "../proxy.js";
import type { Endpoint } from "../targets.js";
import type { ClientTls } from "../tls.js";

/** Opens a socket to an endpoint, through its proxy and its TLS handshake. Aborting the signal destroys it at any time. */
export async function dial(endpoint: Endpoint, tls: ClientTls, signal: AbortSignal): Promise<Socket> {
  const { secure, target } = endpoint;
  const socket = await reach(endpoint, signal);
  if (!secure) return socket;
  const secured = connectTls({ socket, ...tls.optionsFor(target), ALPNProtocols: ["h2"] });
  own(secured, signal);
  socket.on("error", (error) => secured.destroy(error));
  await once(secured, "secureConnect", { signal });
  // A server that selects no protocol may still speak HTTP/2, as one behind a TLS terminator does. Its first frame tells.
  return secured;
}

/** As `dial`, but it stops short of TLS. */
export async function reach({ address, proxy }: Endpoint, signal: AbortSignal): Promise<Socket> {
  const socket = network.connect({ ...(proxy ? { host: proxy.host, port: proxy.port } : address), noDelay: true });
  own(socket, signal);
  if (proxy) await tunnel(socket, proxy, formatAddress(address), signal);
  else await once(socket, "connect", { signal });
  return socket;
}

/**
 * Destroys the socket on the turn after the signal aborts. An abort may come from inside one of OpenSSL's callbacks, and
 * if the socket beneath a TLS socket is destroyed first, Node frees the TLS state at once, while OpenSSL is still using it.
 */
export function own(socket: Socket, signal: AbortSignal): void {
  const destroySoon = (): void => void clock.setImmediate(() => socket.destroy());
  socket.unref().on("error", () => {});
  if (signal.aborted) destroySoon();
  else signal.addEventListener("abort", destroySoon);
}

async function tunnel(socket: Socket, proxy: HttpProxy, to: string, signal: AbortSignal): Promise<void> {
  const name = `the proxy ${formatAddress(proxy)}`;
  const headers: Record<string, string> = { host: to };
  if (proxy.credentials) headers["proxy-authorization"] = `Basic ${Buffer.from(proxy.credentials).toString("base64")}`;
  const asked = request({ method: "CONNECT", path: to, headers, createConnection: () => socket }).on("error", () => {});
  const [{ statusCode }, , early] = await once(asked.end(), "connect", { signal }).catch((cause) => {
    throw new Error(`${name} cannot be used: ${messageOf(cause)}`, { cause });
  });
  if (statusCode === 407) throw new Error(`${name} answered 407; it wants a user and a password in its URL`);
  if (statusCode < 200 || statusCode > 299) throw new Error(`${name} answered ${statusCode}`);
  // A server may speak first, and its bytes may come with the proxy's answer.
  if (early.length > 0) socket.unshift(early);
}
