import type { Socket } from "node:net";
import type { SecureContextOptions, Server as TlsServer } from "node:tls";
import type { ServerCredentials } from "@grpc/grpc-js";
import type { Logger } from "../../core/logger.js";
import { messageOf } from "../../core/rpc-error.js";
import { type Handshakes, handshakeServer } from "../../server/tls.js";

/** Before grpc-js 1.13 credentials give all their options at once, and before 1.12 those never change. */
type AnyCredentials = Partial<ServerCredentials> & { _getSettings?(): SecureContextOptions | null };

/** Does the handshakes of one port with grpc-js's credentials, following a certificate provider if they have one. */
export class CredentialsTls {
  readonly #credentials: AnyCredentials;
  readonly #logger: Logger;
  readonly #trace: boolean;
  readonly #servers: TlsServer[] = [];
  #context: SecureContextOptions | null;

  constructor(credentials: AnyCredentials, logger: Logger, trace: boolean) {
    this.#credentials = credentials;
    this.#logger = logger;
    this.#trace = trace;
    this.#context = (credentials._getSecureContextOptions ?? credentials._getSettings)?.call(credentials) ?? null;
    credentials._addWatcher?.(this.#update);
  }

  acceptor(handshakes: Handshakes): (socket: Socket) => void {
    const options = { ...this.#credentials._getConstructorOptions?.(), ...this.#context, enableTrace: this.#trace };
    const server = handshakeServer(options, handshakes);
    this.#servers.push(server);
    return (socket) => void (this.#context ? server.emit("connection", socket) : socket.destroy());
  }

  stop(): void {
    this.#credentials._removeWatcher?.(this.#update);
  }

  readonly #update = (context: SecureContextOptions | null): void => {
    this.#context = context;
    if (!context) return;
    try {
      for (const server of this.#servers)
        server.setSecureContext({ ...this.#credentials._getConstructorOptions?.(), ...context });
    } catch (error) {
      this.#context = null;
      this.#logger.error({ problem: messageOf(error) }, "the new TLS certificates cannot be used");
    }
  };
}
