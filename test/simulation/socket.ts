import { Duplex } from "node:stream";
import type { Dice } from "./dice.js";
import type { Host, VirtualTime } from "./time.js";

/** What lies between two hosts. */
export interface Link {
  /** One way. */
  delayMs: number;
  /** For each connection, in each direction. */
  bytesPerMs: number;
  /** What both kernels hold for a connection before a write has to wait. */
  bufferBytes: number;
  /** Whether reads end at any byte. */
  fragments: boolean;
  /** Until then nothing crosses. TCP sends it again afterwards. */
  darkUntil: number;
}

export function systemError(code: string) {
  return Object.assign(new Error(code), { code });
}

const MAX_READ_BYTES = 64 * 1024;
// On a narrow link, bytes arrive about this often.
const TRICKLE_MS = 100;

/** One end of a TCP connection, with the parts of `net.Socket` that the library uses. */
export class SimulatedSocket extends Duplex {
  peer: SimulatedSocket | undefined;
  remoteAddress: string | undefined;
  remotePort: number | undefined;
  bytesRead = 0;
  /** A NAT has dropped its state: nothing that it sends arrives, ever. */
  forgotten = false;
  readonly host: Host;
  readonly #time: VirtualTime;
  readonly #dice: Dice;
  readonly #link: Link;
  /** What is on its way to the peer. Null is the end of the stream. */
  readonly #flying: { bytes: Buffer | null; at: number }[] = [];
  #flyingBytes = 0;
  #takenBytes = 0;
  #wireFreeAt = 0;
  #written: (() => void) | undefined;
  #delivering = false;
  #ended = false;

  constructor(time: VirtualTime, dice: Dice, host: Host, link: Link) {
    super({ allowHalfOpen: false });
    this.host = host;
    this.#time = time;
    this.#dice = dice;
    this.#link = link;
  }

  get bytesWritten() {
    return this.#takenBytes + this.writableLength;
  }

  setNoDelay() {
    return this;
  }

  setKeepAlive() {
    return this;
  }

  ref() {
    return this;
  }

  unref() {
    return this;
  }

  /** As when an RST arrives: what was on its way in either direction is lost. */
  reset() {
    this.#flying.length = 0;
    this.#ended = true;
    this.#time.after(0, () => this.destroy(systemError("ECONNRESET")), this.host);
  }

  override _read() {}

  override _write(chunk: Buffer, _encoding: string, done: () => void) {
    const { bytesPerMs, fragments, bufferBytes } = this.#link;
    const copy = Buffer.from(chunk);
    for (let at = 0; at < copy.length; ) {
      const most = Math.min(MAX_READ_BYTES, Math.ceil(bytesPerMs * TRICKLE_MS));
      const size = fragments && this.#dice.chance(0.5) ? this.#dice.spread(1, most) : most;
      this.#send(copy.subarray(at, at + size));
      at += size;
    }
    this.#written = () => {
      this.#written = undefined;
      this.#takenBytes += chunk.length;
      done();
    };
    if (this.#flyingBytes <= bufferBytes) this.#written();
  }

  override _final(done: () => void) {
    this.#end();
    done();
  }

  override _destroy(error: Error | null, done: (error: Error | null) => void) {
    this.#end();
    this.#time.after(0, () => done(error), this.host);
  }

  #end() {
    if (!this.#ended && this.peer) this.#send(null);
    this.#ended = true;
  }

  #send(bytes: Buffer | null) {
    const size = bytes?.length ?? 0;
    this.#flyingBytes += size;
    if (this.forgotten || this.#ended) return;
    this.#wireFreeAt = Math.max(this.#wireFreeAt, this.#time.now) + size / this.#link.bytesPerMs;
    this.#flying.push({ bytes, at: this.#wireFreeAt + this.#link.delayMs });
    this.#deliverNext();
  }

  #deliverNext() {
    const [next] = this.#flying;
    if (this.#delivering || !next) return;
    this.#delivering = true;
    const waitMs = Math.max(next.at, this.#link.darkUntil, this.#time.now) - this.#time.now;
    this.#time.after(waitMs, () => this.#deliver(), this.peer.host);
  }

  #deliver() {
    const { peer } = this;
    this.#delivering = false;
    if (this.forgotten) return;
    const next = this.#link.darkUntil > this.#time.now ? undefined : this.#flying.shift();
    if (next?.bytes && peer.destroyed) {
      // A closed socket answers with an RST, and no longer sends what it had.
      peer.#flying.length = 0;
      this.#flying.length = 0;
      this.#time.after(this.#link.delayMs, () => this.reset(), undefined);
    } else if (next?.bytes) {
      peer.bytesRead += next.bytes.length;
      peer.push(next.bytes);
      // Real reads share one buffer, so whatever is kept without a copy must show as damage.
      if (peer.readableLength === 0) next.bytes.fill(0xee);
      this.#flyingBytes -= next.bytes.length;
      // Linux wakes a writer only once a third of its buffer is free.
      const written = this.#flyingBytes <= (this.#link.bufferBytes * 2) / 3 ? this.#written : undefined;
      if (written) this.#time.after(0, () => this.#written === written && written(), this.host);
    } else if (next && !peer.destroyed) {
      peer.push(null);
    }
    this.#deliverNext();
  }
}
