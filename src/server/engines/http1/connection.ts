// HTTP/1.1 and HTTP/1.0, strictly by RFC 9112: a request that two parsers could cut differently ends its connection.
// `100 Continue` is sent only when the body is wanted, and so after authentication. A caller may end its side and still
// read its answers. To tell it from one that has gone, a few bytes of the response are sent early, and the call is
// cancelled if they are refused.

import type { AsyncResource } from "node:async_hooks";
import type { Socket } from "node:net";
import { clock, MAX_TIMER_MS, type Timer } from "../../../core/clock.js";
import type { Logger } from "../../../core/logger.js";
import { Hold, type Holder } from "../../../wire/budget.js";
import { type Dialect, Fault } from "../../../wire/http1/head.js";
import { RequestReader } from "../../../wire/http1/request-reader.js";
import { ResponseWriter, type WriterOwner } from "../../../wire/http1/writer.js";
import { startReading } from "../../../wire/reads.js";
import type { Peer } from "../../exchange.js";
import { MAX_SKIPPED_BYTES, resetConnection } from "../../http/stream.js";
import type { EngineConnection } from "../engine.js";
import { refusalText } from "./response-head.js";
import { Http1Stream, type StreamOwner } from "./stream.js";

export interface Http1Settings {
  readonly dialect: Dialect;
  readonly logger: Logger;
  readonly headTimeoutMs: number;
  /** Where a request starts that had to wait for another, whose async context it must not inherit. */
  readonly scope: AsyncResource;
  serve(stream: Http1Stream): void;
}

// With this much unread behind a running request, the rest stays in the kernel.
const HIGH_WATER_BYTES = 64 * 1024;

const TOO_SLOW = new Fault(408, "the request's headers took too long");
const BROKEN_OFF = new Fault(400, "the request ended in the middle of its body");

/** The server's end of one HTTP/1.1 connection. It runs one request at a time, so pipelined ones are answered in order. */
export class Http1Connection implements EngineConnection, StreamOwner, WriterOwner, Holder {
  /** Starting a request is what counts as that. */
  readonly greeted = false;
  readonly peer: Peer;
  readonly socket: Socket;
  readonly writer: ResponseWriter;
  readonly #settings: Http1Settings;
  readonly #reader: RequestReader;
  /** The request that is running, or whose response has yet to leave. */
  #stream: Http1Stream | undefined;
  #unread: Hold | undefined;
  /** For a head, or for the rest of a body that nobody wants. */
  #timer: Timer | undefined;
  #skippedBytes = 0;
  #advancing = false;
  #paused = false;
  #draining = false;
  #peerEnded = false;
  #over = false;

  constructor(socket: Socket, peer: Peer, settings: Http1Settings) {
    this.peer = peer;
    this.socket = socket;
    this.writer = new ResponseWriter(socket, this);
    this.#settings = settings;
    this.#reader = new RequestReader(settings.dialect);
    // A caller may end its side and then wait for the answer.
    socket.allowHalfOpen = true;
    socket.on("end", () => {
      this.#peerEnded = true;
      this.#advance();
    });
    socket.on("close", () => this.#stop());
    startReading(socket, (length, bytes) => {
      if (this.#over) return;
      this.#reader.add(bytes, length);
      this.#advance();
    });
  }

  get reusable(): boolean {
    return !this.#draining && this.#reader.dataLeft <= MAX_SKIPPED_BYTES;
  }

  get announcedBytes(): number {
    return this.#reader.dataLeft;
  }

  get inBody(): boolean {
    return this.#reader.inBody;
  }

  /** A request whose head has begun to arrive is still served. */
  drain(): void {
    this.#draining = true;
    if (!this.#stream && !this.#over) this.#advance();
  }

  // From the stream.

  readBody(): Buffer | "wait" | "end" {
    const next = this.#reader.body();
    if (next instanceof Fault || (next === "wait" && this.#peerEnded)) {
      this.#refuse(next === "wait" ? BROKEN_OFF : next);
      return "wait";
    }
    if (!this.#advancing) this.#settle();
    return next;
  }

  onAnswered(last: boolean, askedToClose: boolean): void {
    this.#stream = undefined;
    this.#skippedBytes = 0;
    if (last) this.#end(askedToClose);
    // Not from inside dispatch, which would then be entered once more for each request that it answers at once.
    else if (!this.#advancing && (this.#reader.unread > 0 || this.inBody || this.#peerEnded || this.#draining))
      clock.queueMicrotask(() => this.#settings.scope.runInAsyncScope(this.#advance, this));
  }

  abort(): void {
    // What was written goes first, so that a stream's caller gets the messages before the failure.
    this.writer.flush();
    if (this.#stream?.bare) resetConnection(this.socket);
    else this.socket.destroy();
    this.#stop();
  }

  // From the writer and the budget.

  onDrained(): void {
    if (this.#stream) this.#stream.onDrained();
    else this.#settings.scope.runInAsyncScope(this.#advance, this);
  }

  evict(): void {
    this.abort();
  }

  #advance(): void {
    if (this.#over) return;
    this.#advancing = true;
    try {
      this.#stream?.onInput();
      while (!this.#stream && !this.#over && !this.writer.congested && this.#startNext());
      if (this.#peerEnded) this.#stream?.onPeerEnded();
    } catch (err) {
      this.#settings.logger.error({ peer: this.peer.address, err }, "unexpected error in a connection");
      this.abort();
    }
    this.#advancing = false;
    this.#settle();
  }

  /** Returns whether a request has begun. */
  #startNext(): boolean {
    const reader = this.#reader;
    if (reader.inBody && !this.#skipBody()) return false;
    const head = reader.unread > 0 ? reader.head() : undefined;
    if (head instanceof Fault) {
      this.#refuse(head);
    } else if (head) {
      this.#stopTimer();
      this.peer.begun++;
      this.#stream = new Http1Stream(head, this);
      this.#settings.serve(this.#stream);
      return true;
    } else if (this.#peerEnded || (this.#draining && reader.unread === 0)) {
      this.#end(true);
    } else if (reader.unread === 0) {
      this.#stopTimer();
    } else if (this.peer.begun > 0) {
      // The listener times a connection's first head, as its opening.
      this.#startTimer();
    }
    return false;
  }

  /** Returns whether the body of the request that was last answered is out of the way. */
  #skipBody(): boolean {
    const before = this.#reader.unread;
    const outcome = this.#reader.skipBody();
    this.#skippedBytes += before - this.#reader.unread;
    if (outcome === "end") this.#stopTimer();
    else if (outcome === "wait" && this.#skippedBytes <= MAX_SKIPPED_BYTES && !this.#peerEnded && !this.#draining)
      this.#startTimer();
    else this.#end(false);
    return outcome === "end";
  }

  /** Follows each change in what is unread. */
  #settle(): void {
    const held = this.#reader.keep();
    const full = this.#reader.unread > HIGH_WATER_BYTES;
    if (full !== this.#paused) {
      this.#paused = full;
      if (full) this.socket.pause();
      else this.socket.resume();
    }
    if (held === (this.#unread?.bytes ?? 0)) return;
    this.#unread ??= new Hold(this.peer.account, this);
    this.#unread.set(held);
    if (held > 0) this.peer.account.budget.enforce();
  }

  #startTimer(): void {
    const { headTimeoutMs } = this.#settings;
    if (headTimeoutMs > MAX_TIMER_MS) return;
    this.#timer ??= clock.setTimeout(() => (this.inBody ? this.#end(false) : this.#refuse(TOO_SLOW)), headTimeoutMs);
  }

  #stopTimer(): void {
    if (this.#timer) clock.clear(this.#timer);
    this.#timer = undefined;
  }

  #refuse(fault: Fault): void {
    if (this.#stream) this.#stream.refuse(fault);
    else this.writer.add(refusalText(fault));
    this.#end(false);
  }

  /** What still arrives is read and dropped. `quiet` says that the peer has no reason to send more. */
  #end(quiet: boolean): void {
    if (this.#over) return;
    this.writer.end(this.#peerEnded || (quiet && this.#reader.unread === 0 && !this.inBody));
    this.#stop();
  }

  #stop(): void {
    const stream = this.#stream;
    this.#over = true;
    this.#stream = undefined;
    this.#stopTimer();
    this.#reader.clear();
    this.#settle();
    stream?.cut();
  }
}
