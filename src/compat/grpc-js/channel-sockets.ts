import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import type { experimental } from "@grpc/grpc-js";
import { own, reach } from "../../client/socket/dial.js";
import type { Endpoint } from "../../client/targets.js";
import { formatAddress } from "../../core/address.js";

export interface Peer {
  readonly name: string;
  readonly authContext: NonNullable<ReturnType<experimental.CallStream["getAuthContext"]>>;
}

/** Opens a channel's sockets. The credentials do the handshake, so every kind of them means what it does in grpc-js. */
export class ChannelSockets {
  /** Why the latest one could not be opened, in Node's words. */
  lastError: string | undefined;
  readonly #security: experimental.SecureConnector;
  readonly #peers = new WeakMap<Socket, Peer>();

  constructor(security: experimental.SecureConnector) {
    this.#security = security;
  }

  peerOf(socket: Socket | undefined): Peer | undefined {
    return socket && this.#peers.get(socket);
  }

  async open(endpoint: Endpoint, signal: AbortSignal): Promise<Socket> {
    try {
      await this.#security.waitForReady();
      signal.throwIfAborted();
      const plain = await reach(endpoint, signal);
      const name = "path" in endpoint.address ? endpoint.address.path : formatAddress(endpoint.address);
      const { socket } = await this.#security.connect(plain);
      if (socket !== plain) own(socket, signal);
      const verified = socket instanceof TLSSocket && socket.authorized;
      const authContext = verified
        ? { transportSecurityType: "ssl", sslPeerCertificate: socket.getPeerCertificate() }
        : {};
      this.#peers.set(socket, { name, authContext });
      this.lastError = undefined;
      return socket;
    } catch (error) {
      if (!signal.aborted) this.lastError = String(error);
      throw error;
    }
  }
}
