import { ChannelCredentials, credentials, type experimental } from "@grpc/grpc-js";
import type { Address } from "../../core/address.js";
import type { ClientTls } from "../tls.js";

/** The subchannel option that names a backend as its user wrote it. */
export const TARGET_KEY = "wirebeat.target";

type ConnectorArguments = Parameters<ChannelCredentials["_createSecureConnector"]>;

/** Takes each new socket before HTTP/2 does. grpc-js's own TLS checks one name for a whole channel; this, each backend's. */
export class SocketCredentials extends ChannelCredentials {
  readonly #tls: ClientTls | undefined;

  constructor(tls: ClientTls | undefined) {
    super();
    this.#tls = tls;
  }

  _isSecure(): boolean {
    return this.#tls !== undefined;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(...parts: ConnectorArguments): experimental.SecureConnector {
    const target = parts[1][TARGET_KEY] as Address;
    const tls = this.#tls;
    return {
      ...credentials.createInsecure()._createSecureConnector(...parts),
      async connect(socket) {
        // grpc-js listens for one error at most, and for none on a socket that it abandons, which we then destroy.
        socket.on("error", () => {});
        return { socket: tls ? await tls.secure(socket, target) : socket, secure: tls !== undefined };
      },
    };
  }
}
