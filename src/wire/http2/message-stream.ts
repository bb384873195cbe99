import type { Direction } from "../../core/call-errors.js";
import { type Account, Hold, type Holder, type Pool, SMALL_MESSAGE_BYTES } from "../budget.js";
import type { Compressors } from "../compression.js";
import { MessageInbox, messagePrefix } from "../messages.js";
import type { FrameWriter } from "./frame-writer.js";
import { ErrorCode, Frame, MAX_WINDOW } from "./protocol.js";
import type { ReceiveFlow } from "./receive-flow.js";
import type { Sender, SendFlow } from "./send-flow.js";

/** A connection, as its streams see it. */
export interface StreamHost {
  readonly writer: FrameWriter;
  readonly sendFlow: SendFlow;
  readonly receiveFlow: ReceiveFlow;
  readonly account: Account;
  readonly compressors: Compressors;
  /** Every byte that has crossed the connection, in either direction. */
  readonly traffic: number;
  /** Asks for an `afterRead`. */
  touch(stream: MessageStream): void;
  /** For the peer's mistakes. It ends the stream. */
  streamError(id: number, code: number): void;
}

// A writer that has written this much lets the other streams, and the event loop, have their turn.
const BURST_BYTES = 64 * 1024;
const BYTES_PER_MESSAGE = 32;

/** gRPC's messages on one HTTP/2 stream, in both directions and within flow control. Either end of a call extends it. */
export abstract class MessageStream<Host extends StreamHost = StreamHost> implements Sender, Holder {
  readonly id: number;
  nextInBucket: this | undefined;
  sendWindow: number;
  unsent: Uint8Array[] | undefined;
  touched = false;
  protected readonly host: Host;
  protected readonly inbox: MessageInbox;
  /** The inbox's bytes. */
  protected readonly incoming: Hold;
  /** Whether someone waits for the next message, which must then be let in whole. */
  protected readerWaits = false;
  protected sentCompressed = false;
  /** Received, and not given back to the peer's window. Negative while a large message is let in whole. */
  #owed = 0;
  #outgoing: Hold | undefined;
  #sentBytes = 0;
  #burstBytes = 0;

  constructor(id: number, host: Host, direction: Direction) {
    this.id = id;
    this.host = host;
    this.sendWindow = host.sendFlow.initialWindow;
    this.incoming = new Hold(host.account, this);
    this.inbox = new MessageInbox(direction, host.compressors, this.incoming);
  }

  /** A DATA frame. `flowBytes` includes the padding. */
  abstract receive(bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void;
  /** Hears once of all that one read of the socket has brought. */
  abstract afterRead(): void;
  /** The stream is over without a proper end: the peer reset it or broke a rule, or the connection has gone. */
  abstract cut(code: number | undefined): void;
  /** Everything that was written has been sent. */
  protected abstract onWritable(): void;
  /** Whether the peer may still send, and we still want it to. */
  protected abstract get receiving(): boolean;
  /** Where its unsent bytes count. A client's do not, as they are its own program's. */
  protected abstract get outgoingPool(): Pool | undefined;
  abstract evict(): void;

  touch(): void {
    if (!this.touched) this.host.touch(this);
    this.touched = true;
  }

  /** Returns false if the window would be too large. */
  widen(increment: number): boolean {
    this.sendWindow += increment;
    if (this.unsent && this.sendWindow > 0) this.host.sendFlow.resume(this);
    return this.sendWindow <= MAX_WINDOW;
  }

  onSending(bytes: number): void {
    const pool = this.outgoingPool;
    if (!pool) return;
    this.#outgoing ??= new Hold(this.host.account, this, pool);
    this.#outgoing.admitted = true;
    this.#outgoing.set(this.#outgoing.bytes + bytes);
    if (bytes < 0) this.#sentBytes -= bytes;
  }

  onSent(): void {
    this.#burstBytes = 0;
    this.onWritable();
  }

  onRoom(): void {
    this.refill();
  }

  /** A stream that only waits for its turn on the connection moves as long as that does. */
  progress(hold: Hold): number | undefined {
    if (hold === this.incoming) return this.readerWaits && this.receiving ? this.host.traffic : undefined;
    return this.sendWindow > 0 ? this.host.traffic : this.#sentBytes;
  }

  /** Gives the peer back the window of what has been read, once that is worth a frame. */
  refill(): void {
    const { receiveFlow, writer } = this.host;
    let kept = this.readerWaits ? 0 : this.inbox.unread;
    if (!this.receiving || this.#owed - kept < receiveFlow.streamWindow / 4) return;
    // Its reader waits for room, and not for more bytes.
    if (this.incoming.turn === "waiting" && this.inbox.ready) return;
    if (this.readerWaits && this.inbox.missing > SMALL_MESSAGE_BYTES) {
      if (!this.inbox.letIn()) return;
      kept = -this.inbox.missing;
    }
    receiveFlow.consumed = true;
    writer.control(Frame.WINDOW_UPDATE, 0, this.id, [Math.min(this.#owed - kept, MAX_WINDOW >>> 1)]);
    this.#owed = Math.max(kept, this.#owed - (MAX_WINDOW >>> 1));
  }

  /** Counts a DATA frame against the window. Returns false if the peer sent more than it may, which ends the stream. */
  protected admit(flowBytes: number): boolean {
    this.#owed += flowBytes;
    if (flowBytes === 0 || this.#owed <= this.host.receiveFlow.tolerated) return true;
    this.host.streamError(this.id, ErrorCode.FLOW_CONTROL_ERROR);
    return false;
  }

  protected store(bytes: Buffer, start: number, end: number): void {
    this.inbox.add(bytes, start, end);
    this.host.account.budget.enforce();
  }

  /** Follows each attempt to read from the inbox. */
  protected noteRead(waits: boolean): void {
    this.readerWaits = waits;
    if (!waits) this.incoming.leave();
    if (waits || this.#owed - this.inbox.unread >= this.host.receiveFlow.streamWindow >> 2) this.refill();
  }

  /** Returns false to ask for a pause until `onWritable`. Throws if a user's compressor does. */
  protected send(message: Uint8Array, encoding: string | undefined): boolean {
    const bytes = encoding === undefined ? message : this.host.compressors.compress(message, encoding);
    const compressed = bytes === message ? 0 : 1;
    if (compressed) this.sentCompressed = true;
    const flow = this.host.sendFlow;
    if (!flow.sendNow(this, compressed, bytes)) flow.enqueue(this, messagePrefix(compressed, bytes.length), bytes);
    this.#burstBytes += bytes.length + BYTES_PER_MESSAGE;
    const writable = this.#burstBytes < BURST_BYTES;
    if (!writable) flow.resume(this);
    if (this.unsent) this.host.account.budget.enforce();
    return writable;
  }

  protected discardInput(): void {
    this.inbox.clear();
    this.incoming.leave();
  }
}
