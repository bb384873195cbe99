import type { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { formatAddress } from "../core/address.js";
import type { Peer } from "../core/exchange.js";
import type { Engine, EngineConnection } from "../engines/engine.js";
import type { Limits } from "./limits.js";

// Once a connection has been asked to close and has no calls, how long its peer may take over it.
const CLOSING_MS = 30_000;
// After we have ended a socket, how long its peer may take to end its own half.
const LINGER_MS = 1000;
// More than the answers to keepalive pings come to.
const PROGRESS_BYTES = 8192;
const KEEPALIVE_MS = 60_000;

/** One accepted connection, whichever engine speaks on it: who it is from, and when its time is up. */
export class Connection implements Peer {
  running = 0;
  begun = 0;
  rosterPlace = -1;
  readonly certificate: X509Certificate | undefined;
  readonly host: string;
  readonly socket: Socket;
  readonly #port: number | undefined;
  readonly #engine: EngineConnection;
  readonly #openedAt = performance.now();
  /** So that connections made together are not all replaced together. */
  readonly #ageFactor = 0.9 + Math.random() * 0.2;
  #activeAt = this.#openedAt;
  #begunBefore = 0;
  #writtenBefore = 0;
  #endedAt: number | undefined;
  #draining = false;
  #lasting = false;

  constructor(socket: Socket, engine: Engine, listenAddress: string) {
    this.socket = socket;
    this.host = socket.remoteAddress ?? listenAddress;
    this.#port = socket.remotePort;
    this.certificate = socket instanceof TLSSocket && socket.authorized ? socket.getPeerX509Certificate() : undefined;
    this.#engine = engine.accept(socket, this);
  }

  get address(): string {
    return this.#port ? formatAddress({ host: this.host, port: this.#port }) : this.host;
  }

  drain(): void {
    if (this.#draining) return;
    this.#draining = true;
    this.#activeAt = performance.now();
    this.#engine.drain();
  }

  /** A response may still be going out to a slow reader long after its call has ended. */
  #sending(): boolean {
    const written = this.socket.bytesWritten - this.socket.writableLength;
    if (!(written - this.#writtenBefore >= PROGRESS_BYTES)) return false;
    this.#writtenBefore = written;
    return true;
  }

  /** Applies the limits on time. Returns false if the peer never finished its opening. */
  review(now: number, limits: Limits): boolean {
    // Left until now, as it takes system calls that a connection for one request can do without.
    if (!this.#lasting) this.socket.setNoDelay().setKeepAlive(true, KEEPALIVE_MS);
    this.#lasting = true;
    if (this.running > 0 || this.begun !== this.#begunBefore || this.#sending()) this.#activeAt = now;
    this.#begunBefore = this.begun;
    if (this.socket.writableFinished) this.#endedAt ??= now;
    const age = now - this.#openedAt;
    const idle = now - this.#activeAt;
    if (age > limits.handshakeTimeoutMs && this.begun === 0 && !this.#engine.greeted) {
      this.socket.destroy();
      return false;
    }
    const overdue = this.#draining && idle > Math.min(CLOSING_MS, limits.idleTimeoutMs);
    if (overdue || now - (this.#endedAt ?? now) > LINGER_MS) this.socket.destroy();
    else if (idle > limits.idleTimeoutMs || age > limits.maxConnectionAgeMs * this.#ageFactor) this.drain();
    return true;
  }
}
