import { clock, type Timer } from "../../core/clock.js";
import type { Connection } from "../connection.js";

interface LivenessEvents {
  onSilence(silent: boolean): void;
  onDead(): void;
}

// How long a connection may be silent after a call starts before it is probed, and then before it is passed over.
const PATIENCE_MS = 1000;
const POLL_MS = 250;

/**
 * Notices a frozen server or a dead link while calls are running. Anything received is a sign of life. A silent server
 * soon gets no new calls, but it may only be busy, so its running ones have the whole keepalive time.
 */
export class Liveness {
  calls = 0;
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
      const overdue = this.#probedMs >= this.#timeoutMs && this.#silentMs >= this.#keepaliveMs + this.#timeoutMs;
      if (overdue) this.#events.onDead();
      else if (this.#probedMs >= PATIENCE_MS) this.#setSilent(true);
    } else {
      if (this.#awaitedMs !== undefined) this.#awaitedMs += POLL_MS;
      if (this.#silentMs >= this.#keepaliveMs || (this.#awaitedMs ?? 0) >= PATIENCE_MS) this.#probe();
    }
    if (this.#always) return;
    // Calls with short deadlines come and go between polls, and their silence must still add up.
    if (this.calls === 0 && this.#probedMs === undefined && this.#awaitedMs === undefined) this.stop();
  }

  #onHeard(): void {
    // Unless these bytes answer a probe, they may be the last before a freeze, with calls still waiting.
    this.#awaitedMs = this.#awaitedMs !== undefined && this.#probedMs === undefined && this.calls > 0 ? 0 : undefined;
    this.#silentMs = 0;
    this.#probedMs = undefined;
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
