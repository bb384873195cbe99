import type { Http2Session } from "node:http2";

// A session that is draining can no longer ping, so there a short wait stands in for the round trip.
const FALLBACK_MS = 50;

/** Waits until everything that a peer had written by now has arrived. One PING at a time serves all who wait. */
export class RoundTrip {
  #next: (() => void)[] = [];
  #underWay = false;

  after(session: Http2Session | undefined, done: () => void): void {
    this.#next.push(done);
    if (!this.#underWay) this.#ping(session);
  }

  #ping(session: Http2Session | undefined): void {
    const waiting = this.#next;
    this.#next = [];
    this.#underWay = true;
    const arrived = (): void => {
      this.#underWay = false;
      for (const done of waiting) done();
      if (this.#next.length > 0 && !this.#underWay) this.#ping(session);
    };
    if (!session || session.destroyed) setImmediate(arrived);
    // A PING's answer may overtake frames that were queued with it, so the rest of that read is let in first.
    else session.ping((error) => (error ? setTimeout(arrived, FALLBACK_MS) : setImmediate(arrived)));
  }
}
