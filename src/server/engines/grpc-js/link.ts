import type { Http2Session } from "node:http2";
import { clock } from "../../../core/clock.js";

// A session that is draining can no longer ping, so there a short wait stands in for the round trip.
const FALLBACK_MS = 50;

/** What the calls of one connection share. grpc-js shows its session only through a call. */
export class Link {
  unsentBytes = 0;
  #session: Http2Session | undefined;
  #next: (() => void)[] = [];
  #underWay = false;

  /** grpc-js leaves both windows at 64 KiB, which holds an upload to that much in each round trip. */
  adopt(session: Http2Session | undefined): void {
    if (this.#session || !session) return;
    this.#session = session;
    if (session.closed || session.destroyed) return;
    session.settings({ initialWindowSize: 1024 * 1024 });
    session.setLocalWindowSize(8 * 1024 * 1024);
  }

  /** Returns false if it cannot. */
  ping(): boolean {
    const session = this.#session;
    if (!session || session.closed || session.destroyed) return false;
    this.afterRoundTrip(() => {});
    return true;
  }

  /** Waits until everything that the peer had written by now has arrived. One PING at a time serves all who wait. */
  afterRoundTrip(done: () => void): void {
    this.#next.push(done);
    if (!this.#underWay) this.#ping();
  }

  #ping(): void {
    const session = this.#session;
    const waiting = this.#next;
    this.#next = [];
    this.#underWay = true;
    const arrived = (): void => {
      this.#underWay = false;
      for (const done of waiting) done();
      if (this.#next.length > 0 && !this.#underWay) this.#ping();
    };
    if (!session || session.destroyed) clock.setImmediate(arrived);
    // A PING's answer may overtake frames that were queued with it, so the rest of that read is let in first.
    else session.ping((error) => (error ? clock.setTimeout(arrived, FALLBACK_MS) : clock.setImmediate(arrived)));
  }
}
