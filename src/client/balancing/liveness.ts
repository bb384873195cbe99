// A silent backend is also dialled again at once, since a NAT may have forgotten the connection. If the new connection
// works and the old one stays silent, each of its calls that is safe to repeat gets a copy, and the first answer
// counts.

import { clock, type Timer } from "../../core/clock.js";
import type { Connection } from "../connection.js";

interface LivenessEvents {
  onSilence(silent: boolean): void;
  /** It is still silent, though a newer connection to the same address works. */
  onStranded(): void;
  onDead(): void;
}

// How long a connection may be silent after a call starts before it is probed, and then before it is passed over.
const PATIENCE_MS = 1000;
const POLL_MS = 250;
// A probe waits behind what the kernels and the link still hold, so it is given the time that those bytes may take.
const SLOWEST_BYTES_PER_MS = 16;
const MAX_TRANSIT_MS = 5 * 60_000;
// A server that was only busy answers on its old connection about when it accepts the new one.
const STRANDED_MS = 500;

/**
 * Notices a frozen server or a dead link while calls are running. Anything received is a sign of life. A silent server
 * soon gets no new calls, but it may only be busy, so its running ones have the whole keepalive time.
 */
export class Liveness {
  calls = 0;
  /** A new connection to the same address has timed out, so a slow link does not explain the silence. */
  unreachable = false;
  readonly #connection: Connection;
  readonly #keepaliveMs: number;
  readonly #timeoutMs: number;
  readonly #events: LivenessEvents;
  #timer: Timer | undefined;
  #heard = 0;
  /** Silence is counted in polls, not by the clock, so a stall of our own event loop is not blamed on the server. */
  #silentMs = 0;
  #awaitedMs: number | undefined;
  #probedMs: number | undefined;
  #silent = false;
  /** For how long it has been silent since another connection took its place. */
  #replacedMs: number | undefined;
  #always = false;

  constructor(
    connection: Connection,
    options: { keepaliveMs: number; keepaliveTimeoutMs: number },
    events: LivenessEvents,
  ) {
    this.#connection = connection;
    this.#keepaliveMs = options.keepaliveMs;
    this.#timeoutMs = options.keepaliveTimeoutMs;
    this.#events = events;
  }

  callStarted(): void {
    this.calls++;
    this.#awaitedMs ??= 0;
    if (!this.#timer) this.#start();
  }

  /** From now on it also checks while no call is running. */
  always(): void {
    this.#always = true;
    if (!this.#timer) this.#start();
  }

  replaced(): void {
    this.unreachable = false;
    this.#replacedMs = 0;
  }

  callEnded(): void {
    this.calls--;
  }

  stop(): void {
    clock.clear(this.#timer);
    this.#timer = undefined;
    this.#silentMs = 0;
  }

  #start(): void {
    if (this.#keepaliveMs !== Infinity) this.#timer = clock.setInterval(() => this.#poll(), POLL_MS).unref();
  }

  #poll(): void {
    this.#silentMs += POLL_MS;
    if (this.#connection.heard !== this.#heard) {
      this.#heard = this.#connection.heard;
      this.#onHeard();
    } else if (this.#probedMs !== undefined) {
      this.#probedMs += POLL_MS;
      this.#judge(this.#probedMs);
    } else {
      if (this.#awaitedMs !== undefined) this.#awaitedMs += POLL_MS;
      if (this.#silentMs >= this.#keepaliveMs || (this.#awaitedMs ?? 0) >= PATIENCE_MS) this.#probe();
    }
    this.#connection.review?.();
    if (this.#always) return;
    // Calls with short deadlines come and go between polls, and their silence must still add up.
    if (this.calls === 0 && this.#probedMs === undefined && this.#awaitedMs === undefined) this.stop();
  }

  #judge(probedMs: number): void {
    const bytes = this.unreachable ? 0 : this.#connection.unconfirmedBytes;
    const transitMs = Math.min(bytes / SLOWEST_BYTES_PER_MS, MAX_TRANSIT_MS);
    if (Math.min(probedMs, this.#silentMs - this.#keepaliveMs) >= this.#timeoutMs + transitMs) {
      this.#events.onDead();
      return;
    }
    if (probedMs >= PATIENCE_MS) this.#setSilent(true);
    if (this.#replacedMs === undefined) return;
    this.#replacedMs += POLL_MS;
    // A needless copy costs less than a lost call, so it waits for only a part of that time.
    if (this.#replacedMs <= STRANDED_MS || probedMs < PATIENCE_MS + transitMs / 4) return;
    this.#replacedMs = undefined;
    this.#events.onStranded();
  }

  #onHeard(): void {
    // Unless these bytes answer a probe, they may be the last before a freeze, with calls still waiting.
    this.#awaitedMs = this.#awaitedMs !== undefined && this.#probedMs === undefined && this.calls > 0 ? 0 : undefined;
    this.#silentMs = 0;
    this.#probedMs = undefined;
    this.#replacedMs = undefined;
    this.unreachable = false;
    this.#setSilent(false);
  }

  #probe(): void {
    if (this.#connection.probe()) this.#probedMs = 0;
    else this.#awaitedMs = undefined;
  }

  #setSilent(silent: boolean): void {
    if (silent === this.#silent) return;
    this.#silent = silent;
    this.#events.onSilence(silent);
  }
}
