import type { X509Certificate } from "node:crypto";
import type { Socket } from "node:net";
import { TLSSocket } from "node:tls";
import { formatAddress } from "../core/address.js";
import { clock } from "../core/clock.js";
import type { Account } from "../wire/budget.js";
import type { Engine, EngineConnection } from "./engines/engine.js";
import type { Peer } from "./exchange.js";
import type { Limits } from "./limits.js";

// Once a connection has been asked to close and has no calls, how long its peer may take over it.
const CLOSING_MS = 30_000;
// After we have ended a socket, how long its peer may take to end its own half.
const LINGER_MS = 1000;
// More than the answers to keepalive pings come to.
const PROGRESS_BYTES = 8192;
// A caller whose upload is slow hears nothing from us, and its own probes wait behind that upload.
const REASSURE_MS = 500;
const REASSURE_BYTES = 512;
const TCP_KEEPALIVE_MS = 60_000;
// What the kernel has taken from us may wait in its buffers and the peer's, where we cannot see it. A peer is given the
// time to read that at 32 kB/s, since its next frame to a closed socket would make both kernels drop the rest.
const SLOWEST_BYTES_PER_MS = 32;
const MAX_UNSEEN_BYTES = 8 * 1024 * 1024;

export interface TimeLimits extends Limits {
  /** How long a connection's calls may go on past its greatest age. */
  readonly ageGraceMs: number;
}

/** One accepted connection, whichever engine speaks on it: who it is from, and when its time is up. */
export class Connection implements Peer {
  running = 0;
  begun = 0;
  callEndedAt = Number.NEGATIVE_INFINITY;
  setIndex = -1;
  readonly certificate: X509Certificate | undefined;
  readonly host: string;
  readonly socket: Socket;
  readonly account: Account;
  readonly #port: number | undefined;
  readonly #engine: EngineConnection;
  readonly #openedAt = clock.now();
  /** So that connections made together are not all replaced together. */
  readonly #ageFactor = 0.9 + Math.random() * 0.2;
  #activeAt = this.#openedAt;
  #begunBefore = 0;
  #writtenBefore = 0;
  #writtenAtProgress = 0;
  #readBefore = 0;
  /** When it last wrote, and how much it had read by then. */
  #wroteAt = this.#openedAt;
  #readAtWrite = 0;
  #backlogged = false;
  /** When even a slow peer will have read all that has been written. */
  #deliveredAt = 0;
  /** Counted in reviews, not by the clock, so that a stall of our own event loop is not blamed on the peer. */
  #silentMs = 0;
  /** Once it has been pinged: the silence that ends it. */
  #deadAfterMs: number | undefined;
  #endedAt: number | undefined;
  #agedAt: number | undefined;
  #draining = false;
  #lasting = false;

  constructor(socket: Socket, engine: Engine, listenAddress: string, account: Account) {
    this.socket = socket;
    this.account = account;
    this.host = socket.remoteAddress ?? listenAddress;
    this.#port = socket.remotePort;
    this.certificate = socket instanceof TLSSocket && socket.authorized ? socket.getPeerX509Certificate() : undefined;
    this.#engine = engine.accept(socket, this);
  }

  get address(): string {
    return this.#port ? formatAddress({ host: this.host, port: this.#port }) : this.host;
  }

  /** `atOnce` also refuses the calls that are already on their way, where the engine can. */
  drain(atOnce = false): void {
    if (atOnce && this.#engine.drainNow) this.#engine.drainNow();
    else if (!this.#draining) this.#engine.drain();
    if (!this.#draining) this.#activeAt = clock.now();
    this.#draining = true;
  }

  cancel(): void {
    this.#engine.cancel?.();
  }

  /** Applies the limits on time. Returns false if the peer never finished its opening. */
  review(now: number, everyMs: number, limits: TimeLimits): boolean {
    // Left until now, as it takes system calls that a connection for one request can do without.
    if (!this.#lasting) this.socket.setNoDelay().setKeepAlive(true, TCP_KEEPALIVE_MS);
    this.#lasting = true;
    const busy = this.running > 0 || this.#engine.sending === true;
    // A kernel whose buffer was full takes more only when the peer has acknowledged some.
    const moving = this.#backlogged && this.#written > this.#writtenBefore;
    this.#backlogged = this.socket.writableLength > 0;
    const used = this.#noteWrites(now) || this.begun !== this.#begunBefore;
    if (busy || (used && this.#backlogged)) this.#activeAt = now;
    // The end of its last call is known exactly. Of other uses, only that they came since the last review.
    else if (this.callEndedAt > this.#activeAt) this.#activeAt = this.callEndedAt;
    else if (used) this.#activeAt = now;
    this.#begunBefore = this.begun;
    if (busy) this.#reassure(now);
    if (this.socket.writableFinished) this.#endedAt ??= now;
    const age = now - this.#openedAt;
    const idle = now - this.#activeAt;
    if (age > limits.handshakeTimeoutMs && this.begun === 0 && !this.#engine.greeted) {
      this.socket.destroy();
      return false;
    }
    const overdue = this.#draining && idle > Math.min(CLOSING_MS, limits.idleTimeoutMs);
    const closing = overdue || now - (this.#endedAt ?? now) > LINGER_MS;
    if (this.#frozen(now, everyMs, busy && !moving, limits) || (closing && now > this.#deliveredAt))
      this.socket.destroy();
    else this.#retireIfDue(now, now + everyMs, limits);
    return true;
  }

  /** For idleness or age. What falls due before the next review gets a timer, so that it is not late. */
  #retireIfDue(now: number, nextReviewAt: number, limits: TimeLimits): void {
    const unused = this.running === 0 && this.begun === this.#begunBefore;
    const idleAt = unused ? this.#activeAt + limits.idleTimeoutMs : Infinity;
    const agedAt = this.#openedAt + limits.maxConnectionAgeMs * this.#ageFactor;
    if (now >= agedAt) this.#agedAt ??= now;
    const cutAt = (this.#agedAt ?? Infinity) + limits.ageGraceMs;
    if (now >= Math.min(idleAt, agedAt)) this.drain();
    if (now >= cutAt) this.socket.destroy();
    const dueAt = Math.min(this.#draining ? Infinity : idleAt, this.#agedAt === undefined ? agedAt : cutAt);
    if (dueAt >= nextReviewAt || this.socket.destroyed) return;
    const retire = (): void => this.#retireIfDue(Math.max(clock.now(), dueAt), nextReviewAt, limits);
    clock.setTimeout(retire, Math.ceil(dueAt - now)).unref();
  }

  get #written(): number {
    return this.socket.bytesWritten - this.socket.writableLength;
  }

  #reassure(now: number): void {
    if (now - this.#wroteAt < REASSURE_MS || this.socket.bytesRead - this.#readAtWrite < REASSURE_BYTES) return;
    if (this.socket.bytesRead !== this.#readBefore && !this.#backlogged) this.#engine.ping?.();
  }

  /** Returns whether a response is going out, as one may to a slow reader long after its call has ended. */
  #noteWrites(now: number): boolean {
    const written = this.#written;
    if (!(written > this.#writtenBefore)) return false;
    const dueMs = Math.max(this.#deliveredAt - now, 0) + (written - this.#writtenBefore) / SLOWEST_BYTES_PER_MS;
    this.#deliveredAt = now + Math.min(dueMs, MAX_UNSEEN_BYTES / SLOWEST_BYTES_PER_MS);
    this.#writtenBefore = written;
    this.#wroteAt = now;
    this.#readAtWrite = this.socket.bytesRead;
    if (written - this.#writtenAtProgress < PROGRESS_BYTES) return false;
    this.#writtenAtProgress = written;
    return true;
  }

  #frozen(now: number, everyMs: number, busy: boolean, { keepaliveMs, keepaliveTimeoutMs }: Limits): boolean {
    if (!busy || this.socket.bytesRead !== this.#readBefore) {
      this.#readBefore = this.socket.bytesRead;
      this.#silentMs = 0;
      this.#deadAfterMs = undefined;
      return false;
    }
    this.#silentMs += everyMs;
    if (this.#deadAfterMs === undefined && this.#silentMs >= keepaliveMs && this.#engine.ping?.()) {
      // The PING has to wait behind whatever the peer has yet to read.
      const aheadMs = Math.max(this.#deliveredAt - now, 0) + this.socket.writableLength / SLOWEST_BYTES_PER_MS;
      this.#deadAfterMs = this.#silentMs + aheadMs + keepaliveTimeoutMs;
    }
    return this.#silentMs > (this.#deadAfterMs ?? Infinity);
  }
}
