import dns from "node:dns/promises";
import { connect, createServer, type NetConnectOpts, type Server, type Socket } from "node:net";

export interface Network {
  connect(options: NetConnectOpts): Socket;
  /** The sockets that it accepts are paused. */
  createServer(accept: (socket: Socket) => void): Server;
  /** All of a name's IP addresses. */
  lookUp(host: string): Promise<string[]>;
}

/** The one seam for sockets and names, whose members a simulation replaces. TLS and HTTP sit above it. */
export const network: Network = {
  connect,
  createServer: (accept) => createServer({ pauseOnConnect: true }, accept),
  lookUp: async (host) => (await dns.lookup(host, { all: true })).map(({ address }) => address),
};
