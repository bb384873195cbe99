import { once } from "node:events";
import { lstat, unlink } from "node:fs/promises";
import { type AddressInfo, connect, type Server as NetServer } from "node:net";
import { type Address, formatAddress, parseAddress } from "../core/address.js";

/** Those of servers that are closing. They go on listening for a while, unless another in this process wants the place. */
export const yielding: Set<NetServer> = new Set();

/** Makes a server listen, and returns the address with the port that it got. A failure is one line with the fix. */
export async function bind(server: NetServer, text: string): Promise<string> {
  const address = parseAddress(text);
  if ("path" in address) await removeIfAbandoned(address.path);
  const listen = (): Promise<unknown> => once(server.listen({ ...address, backlog: 4096 }), "listening");
  try {
    await listen().catch((error) =>
      error.code === "EADDRINUSE" && takeOver(address) ? listen() : Promise.reject(error),
    );
  } catch (cause) {
    throw new Error(explain(cause as NodeJS.ErrnoException, address), { cause });
  }
  if ("path" in address) return formatAddress(address);
  const bound = server.address() as AddressInfo;
  return formatAddress({ host: bound.address, port: bound.port });
}

function takeOver(address: Address): boolean {
  const holders = [...yielding].filter((server) => {
    const held = server.address();
    return "path" in address ? held === address.path : (held as AddressInfo | null)?.port === address.port;
  });
  for (const server of holders) server.close();
  return holders.length > 0;
}

/** A killed process leaves its socket file behind. Anything that is not a dead socket is left alone. */
async function removeIfAbandoned(path: string): Promise<void> {
  const stats = await lstat(path).catch(() => undefined);
  if (!stats?.isSocket()) return;
  const probe = connect(path);
  try {
    await once(probe, "connect");
  } catch (error) {
    if ((error as NodeJS.ErrnoException).code === "ECONNREFUSED") await unlink(path).catch(() => {});
  } finally {
    probe.destroy();
  }
}

function explain(error: NodeJS.ErrnoException, address: Address): string {
  const place = "path" in address ? address.path : `port ${address.port}`;
  switch (error.code) {
    case "EADDRINUSE":
      return `${place} is in use; choose another or stop that process`;
    case "EACCES":
      return `${place} may not be opened by this user${"path" in address ? ", or its folder is missing" : ""}`;
    case "EADDRNOTAVAIL":
    case "ENOTFOUND":
    case "EAI_AGAIN":
      return `${formatAddress(address)} is not an address of this machine; use 127.0.0.1, or 0.0.0.0 for all`;
    default:
      return `cannot listen on ${formatAddress(address)}: ${error.message}`;
  }
}
