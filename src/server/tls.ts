import type { Socket } from "node:net";
import {
  createServer,
  type SecureContextOptions,
  type TLSSocket,
  type TlsOptions,
  type Server as TlsServer,
} from "node:tls";
import { aPem, CertificateFiles, type Pem } from "../core/certificates.js";
import { clock, MAX_TIMER_MS, type Timer } from "../core/clock.js";
import type { Logger } from "../core/logger.js";
import { type Rule, shape } from "../core/options.js";
import { messageOf } from "../core/rpc-error.js";
import { explainHandshake, type HandshakeFailure } from "./handshake-failures.js";

/**
 * For TLS 1.2 and later. Replaced files are in use within a second, and open streams go on. A file that is cut short,
 * or a key that does not match, keeps the old certificate and logs why. A failed handshake is logged at the level
 * `debug`.
 */
export interface ServerTlsOptions {
  /** The server's certificate, then any intermediate ones. */
  cert: Pem;
  key: Pem;
  /** Makes it mutual: each caller must show a certificate from one of these authorities. */
  clientCa?: Pem | undefined;
}

export const checkServerTls: Rule = (value, place) => {
  shape<ServerTlsOptions>({ cert: aPem, key: aPem, clientCa: aPem })(value, place);
  aPem((value as ServerTlsOptions).cert, `${place}.cert`);
};

export interface Handshakes {
  readonly protocols: readonly string[];
  /** Lets callers without a client certificate connect, for probes. Their calls are still refused. */
  readonly lenient: boolean;
  readonly timeoutMs: number;
  onSecure(socket: TLSSocket): void;
  onFailure(failure: HandshakeFailure): void;
}

const POLL_MS = 1000;

/** Does the TLS handshakes of all of a server's listeners, with whatever certificate is current. */
export class ServerTls {
  readonly mutual: boolean;
  readonly #files: CertificateFiles;
  readonly #logger: Logger;
  readonly #servers: TlsServer[] = [];
  #timer: Timer | undefined;
  #problem: string | undefined;

  constructor({ cert, key, clientCa }: ServerTlsOptions, logger: Logger) {
    this.mutual = clientCa !== undefined;
    this.#files = new CertificateFiles({ cert, key, ca: clientCa });
    this.#logger = logger;
  }

  /** Returns a function that begins the handshake on an accepted socket. */
  acceptor(handshakes: Handshakes): (socket: Socket) => void {
    const options = { ...this.#context, requestCert: this.mutual, rejectUnauthorized: !handshakes.lenient };
    const server = handshakeServer(options, handshakes);
    this.#servers.push(server);
    // Polled, since a file watcher misses the swapped links by which Kubernetes replaces a secret.
    this.#timer ??= clock.setInterval(() => this.#reload(), POLL_MS).unref();
    return (socket) => server.emit("connection", socket);
  }

  stop(): void {
    clock.clear(this.#timer);
  }

  get #context(): SecureContextOptions {
    return { ...this.#files.current, minVersion: "TLSv1.2" };
  }

  #reload(): void {
    try {
      if (this.#files.refresh()) {
        for (const server of this.#servers) server.setSecureContext(this.#context);
        this.#logger.info({}, "new TLS certificates are in use");
      }
      this.#problem = undefined;
    } catch (error) {
      const problem = messageOf(error);
      if (problem !== this.#problem) this.#logger.warn({ problem }, "keeping the old TLS certificates");
      this.#problem = problem;
    }
  }
}

/** A TLS server that does not listen: it is given sockets by emitting "connection". */
export function handshakeServer(
  options: TlsOptions,
  { protocols, timeoutMs, onSecure, onFailure }: Handshakes,
): TlsServer {
  const handshakeTimeout = Math.min(timeoutMs, MAX_TIMER_MS);
  const server = createServer({ ...options, ALPNProtocols: [...protocols], handshakeTimeout }, (socket) => {
    socket.disableRenegotiation();
    onSecure(socket);
  });
  server.on("tlsClientError", (error, socket) => {
    socket.destroy();
    onFailure(explainHandshake(error, socket));
  });
  return server;
}
