import { ChannelCredentials, credentials, type experimental } from "@grpc/grpc-js";
import type { Address } from "../../core/address.js";
import type { ClientTls } from "../tls.js";

/** The subchannel option that names a backend as its user wrote it. */
export const TARGET_KEY = "wirebeat.target";

type ConnectorArguments = Parameters<ChannelCredentials["_createSecureConnector"]>;

/** grpc-js's own TLS credentials check one name for the whole channel. These check each backend's own. */
export class TlsCredentials extends ChannelCredentials {
  readonly #tls: ClientTls;

  constructor(tls: ClientTls) {
    super();
    this.#tls = tls;
  }

  _isSecure(): boolean {
    return true;
  }

  _equals(other: ChannelCredentials): boolean {
    return other === this;
  }

  _createSecureConnector(...parts: ConnectorArguments): experimental.SecureConnector {
    const target = parts[1][TARGET_KEY] as Address;
    return {
      ...credentials.createInsecure()._createSecureConnector(...parts),
      connect: async (socket) => ({ socket: await this.#tls.secure(socket, target), secure: true }),
    };
  }
}
