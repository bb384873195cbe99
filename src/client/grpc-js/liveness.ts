import { type ClientHttp2Session, type ClientHttp2Stream, constants } from "node:http2";
import type { Socket } from "node:net";
import { askHealth } from "./health-watch.js";

interface LivenessEvents {
  onSilence(silent: boolean): void;
  onDead(): void;
}

// How long a connection may be silent after a call starts before it is probed, and then before it is passed over.
const PATIENCE_MS = 1000;
const POLL_MS = 250;

/**
 * Notices a frozen server or a dead link while calls are running. Any byte received is a sign of life. The probe is
 * a health check, whatever its answer: grpc-go and grpc-java close a connection that pings more than once in five
 * minutes, and grpc-js's own keepalive kills the running calls of a connection that is draining.
 */
export class Liveness {
  readonly #session: ClientHttp2Session;
  readonly #socket: Socket;
  readonly #authority: string;
  readonly #keepaliveMs: number;
  readonly #timeoutMs: number;
  readonly #events: LivenessEvents;
  #calls = 0;
  #timer: NodeJS.Timeout | undefined;
  #bytesRead = 0;
  /** Silence is counted in polls, not by the clock, so a stall of our own event loop is not blamed on the server. */
  #silentMs = 0;
  #awaitedMs: number | undefined;
  #probedMs: number | undefined;
  #probe: ClientHttp2Stream | undefined;
  #silent = false;

  constructor(
    session: ClientHttp2Session,
    authority: string,
    options: { keepaliveMs: number; keepaliveTimeoutMs: number },
    events: LivenessEvents,
  ) {
    this.#session = session;
    this.#socket = session.socket;
    this.#authority = authority;
    this.#keepaliveMs = options.keepaliveMs;
    this.#timeoutMs = options.keepaliveTimeoutMs;
    this.#events = events;
  }

  callStarted(): void {
    this.#calls++;
    this.#awaitedMs ??= 0;
    this.#timer ??= setInterval(() => this.#poll(), POLL_MS).unref();
  }

  callEnded(): void {
    this.#calls--;
  }

  stop(): void {
    clearInterval(this.#timer);
    this.#timer = undefined;
    this.#silentMs = 0;
  }

  #poll(): void {
    if (this.#session.destroyed) {
      this.stop();
    } else if (this.#socket.bytesRead !== this.#bytesRead) {
      this.#bytesRead = this.#socket.bytesRead;
      this.#heard();
    } else if (this.#probedMs !== undefined) {
      this.#probedMs += POLL_MS;
      if (this.#probedMs >= this.#timeoutMs) this.#events.onDead();
      else if (this.#probedMs >= PATIENCE_MS) this.#setSilent(true);
    } else {
      this.#silentMs += POLL_MS;
      if (this.#awaitedMs !== undefined) this.#awaitedMs += POLL_MS;
      if (this.#silentMs >= this.#keepaliveMs || (this.#awaitedMs ?? 0) >= PATIENCE_MS) this.#sendProbe();
    }
    // Calls with short deadlines come and go between polls, and their silence must still add up.
    if (this.#calls === 0 && this.#probedMs === undefined && this.#awaitedMs === undefined) this.stop();
  }

  #heard(): void {
    // Unless these bytes answer a probe, they may be the last before a freeze, with calls still waiting.
    this.#awaitedMs = this.#awaitedMs !== undefined && this.#probedMs === undefined && this.#calls > 0 ? 0 : undefined;
    this.#silentMs = 0;
    this.#probedMs = undefined;
    this.#probe?.close(constants.NGHTTP2_CANCEL);
    this.#probe = undefined;
    this.#setSilent(false);
  }

  #sendProbe(): void {
    const session = this.#session;
    if (session.closed) {
      this.#awaitedMs = undefined;
      return;
    }
    this.#probedMs = 0;
    // With every stream in use, a health check would wait its turn and look like silence.
    if (this.#calls + 2 > (session.remoteSettings.maxConcurrentStreams ?? Infinity)) session.ping(() => {});
    else this.#probe = askHealth(session, this.#authority, "Check", "")?.resume();
  }

  #setSilent(silent: boolean): void {
    if (silent === this.#silent) return;
    this.#silent = silent;
    this.#events.onSilence(silent);
  }
}
