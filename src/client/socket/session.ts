import type { Socket } from "node:net";
import { formatAddress } from "../../core/address.js";
import { clock } from "../../core/clock.js";
import { messageOf } from "../../core/rpc-error.js";
import type { WireStatus } from "../../core/wire-status.js";
import { type Account, Pool } from "../../wire/budget.js";
import type { Compressors } from "../../wire/compression.js";
import { Http2Connection } from "../../wire/http2/connection.js";
import type { HeaderList } from "../../wire/http2/header-list.js";
import { ErrorCode, Frame, MAX_STREAM_ID, Setting } from "../../wire/http2/protocol.js";
import { explainFailure, notHttp2 } from "../connect-failures.js";
import type {
  ClientStream,
  ConnectionEvents,
  ConnectionSettings,
  StreamListener,
  StreamRequest,
} from "../connection.js";
import { connectionLost, MAX_METADATA_BYTES, metadataTooLarge } from "../failures.js";
import { refusedStream } from "../refused-stream.js";
import { authorityOf, type Endpoint } from "../targets.js";
import type { ClientTls } from "../tls.js";
import { ServerEncodings } from "./encodings.js";
import { RequestEncoder } from "./request-encoder.js";
import { CallStream, type CallStreamHost } from "./stream.js";

// After our last frame, how long the server may take to close its half.
const LINGER_MS = 1000;
// Headers, trailers and a reset may all be on their way when we cancel a stream.
const LATE_FRAMES_A_STREAM = 3;
// Flow control does not hold headers back, so with this much unsent, further calls wait as they do for a free stream.
const JAMMED_BYTES = 4 * 1024 * 1024;
// Once this much has been sent, a probe finds out whether it has arrived.
const CONFIRM_BYTES = 32 * 1024;
// A server's PING waits behind a slow download, so the server hears from us once this much of that has come.
const REASSURE_BYTES = 4096;

/** The client's end of one HTTP/2 connection. */
export class ClientSession extends Http2Connection<CallStream> implements CallStreamHost {
  readonly maxMessageBytes: number;
  readonly compressors: Compressors;
  readonly encodings: ServerEncodings = new ServerEncodings();
  readonly responses: Pool = new Pool();
  reads = 0;
  readonly #endpoint: Endpoint;
  readonly #events: ConnectionEvents;
  readonly #tls: ClientTls | undefined;
  readonly #hpack: RequestEncoder;
  readonly #goAwayResets: boolean;
  #maxStreams = Infinity;
  #maxHeaderBytes = MAX_METADATA_BYTES;
  #lateFrames = 0;
  /** How many bytes the socket had been given at the last probe that was answered, and at one that is not yet. */
  #confirmedBytes = 0;
  #probedBytes: number | undefined;
  #writesAtReview = 0;
  #ready = false;
  #draining = false;
  #freeSlotDue = false;
  /** From when its socket is found full until that has taken everything. */
  #jammed = false;
  /** Why the connection is ending, if that is known. */
  #problem: string | undefined;
  #socketError: Error | undefined;

  constructor(
    socket: Socket,
    endpoint: Endpoint,
    events: ConnectionEvents,
    settings: ConnectionSettings,
    account: Account,
  ) {
    super(socket, "client", account, [Setting.ENABLE_PUSH, 0]);
    this.maxMessageBytes = settings.maxMessageBytes;
    this.#endpoint = endpoint;
    this.#events = events;
    this.#goAwayResets = settings.goAwayResets ?? false;
    this.#tls = endpoint.secure ? settings.tls : undefined;
    this.#hpack = new RequestEncoder(endpoint.secure, settings.authority ?? authorityOf(endpoint), settings);
    this.compressors = settings.compressors;
    socket.on("error", (error) => {
      this.#socketError ??= error;
      this.stop();
    });
    socket.on("end", () => {
      // First, so that frames that are about to count as never sent cannot still go out.
      socket.end();
      this.stop();
    });
  }

  get freeSlots(): number {
    if (this.#draining || this.over || this.#jammed) return 0;
    return Math.max(this.#maxStreams - this.streams.size, 0);
  }

  get unconfirmedBytes(): number {
    return (this.#probedBytes ?? this.socket.bytesWritten) - this.#confirmedBytes;
  }

  get loss(): WireStatus {
    return connectionLost(formatAddress(this.#endpoint.address), this.#problem);
  }

  open(request: StreamRequest, listener: StreamListener): ClientStream {
    const encoding = request.compression && this.encodings.choose(request.compression);
    const block = this.#hpack.request(request, encoding, this.#maxHeaderBytes);
    if (typeof block === "number") return refusedStream(listener, metadataTooLarge(block, this.#maxHeaderBytes));
    this.lastId += this.lastId === 0 ? 1 : 2;
    this.writer.headers(this.lastId, block, false);
    this.#jammed ||= this.writer.backlog > JAMMED_BYTES;
    this.#lateFrames += LATE_FRAMES_A_STREAM;
    const stream = new CallStream(this.lastId, this, encoding, request, listener);
    this.streams.add(stream);
    request.witness?.onSocket(this.socket);
    if (this.lastId === MAX_STREAM_ID) {
      this.#draining = true;
      clock.queueMicrotask(() => this.#events.onDraining());
    }
    return stream;
  }

  /** An empty SETTINGS must be acknowledged like a PING, but grpc-go and grpc-java do not count it against us. */
  probe(): void {
    // A second could not overtake the first, and Go's net/http may acknowledge both as one.
    if (this.over || this.#probedBytes !== undefined) return;
    this.announce();
    this.writer.flush();
    this.#probedBytes = this.socket.bytesWritten;
  }

  review(): void {
    if (this.over) return;
    if (this.unconfirmedBytes >= CONFIRM_BYTES) this.probe();
    else if (this.writer.writes === this.#writesAtReview) this.receiveFlow.giveBackFrom(REASSURE_BYTES);
    this.#writesAtReview = this.writer.writes;
  }

  strand(): void {
    for (const stream of this.streams.list()) stream.strand();
  }

  retire(): void {
    this.#draining = true;
    // Not from inside a method of the connection.
    clock.queueMicrotask(() => this.#closeIfDone());
  }

  abandon(reason: string): void {
    this.#problem = reason;
    this.#draining = true;
    clock.queueMicrotask(() => this.#goAway());
  }

  onHeaders(id: number, list: HeaderList, endStream: boolean): void {
    const stream = this.find(id);
    if (stream) stream.receiveHeaders(list, endStream);
    else this.#onLate();
  }

  onReset(id: number, code: number): void {
    const stream = this.find(id);
    if (stream) stream.cut(code);
    else this.#onLate();
  }

  /** Section 6.8: streams above the last id were not processed. */
  onGoAway(lastId: number, code: number, text: string): void {
    const first = !this.#draining;
    this.#draining = true;
    if (code !== ErrorCode.NO_ERROR) {
      const said = text && `: ${text.replace(/[^ -~]/g, "?")}`;
      this.#problem ??= `was ended by the server with HTTP/2 error ${code}${said}`;
    }
    if (first) this.#events.onDraining();
    // A stream that the server has taken is never said to be refused, since that would have it sent again.
    const resets = this.#goAwayResets && code !== ErrorCode.NO_ERROR && code !== ErrorCode.REFUSED_STREAM;
    for (const stream of this.streams.list()) {
      if (stream.id > lastId) stream.cut(ErrorCode.REFUSED_STREAM);
      else if (resets) stream.cut(code);
    }
    this.retire();
  }

  override onSetting(name: number, value: number): void {
    if (name === Setting.HEADER_TABLE_SIZE) this.#hpack.resize(value);
    if (name === Setting.MAX_HEADER_LIST_SIZE) this.#maxHeaderBytes = value;
    if (name === Setting.MAX_CONCURRENT_STREAMS) {
      this.#maxStreams = value;
      this.#announceFreeSlot();
    }
    super.onSetting(name, value);
  }

  override onWritten(): void {
    super.onWritten();
    if (this.#jammed) this.#announceFreeSlot();
    this.#jammed = false;
  }

  override onSettingsAck(): void {
    this.#confirmedBytes = this.#probedBytes ?? this.#confirmedBytes;
    this.#probedBytes = undefined;
    super.onSettingsAck();
  }

  streamError(id: number, code: number): void {
    this.streams.get(id)?.reject(code);
  }

  remove(stream: CallStream, resetCode: number | undefined): void {
    if (resetCode !== undefined && !this.over) this.writer.control(Frame.RST_STREAM, 0, stream.id, [resetCode]);
    if (this.streams.size >= this.#maxStreams) this.#announceFreeSlot();
    this.streams.delete(stream);
    if (this.#draining && this.streams.size === 0) this.retire();
  }

  /** It was on its way when we cancelled its stream. */
  protected onDataForClosed(): void {}

  protected onPingAck(): boolean {
    return false;
  }

  protected afterRead(): void {
    this.reads++;
    if (this.#ready || !this.greeted || this.#draining) return;
    this.#ready = true;
    this.#events.onReady();
  }

  protected onFailure(error: unknown): number {
    this.#problem = this.greeted ? `broke the rules of HTTP/2: ${messageOf(error)}` : notHttp2(this.#endpoint.secure);
    return 0;
  }

  protected override stop(): void {
    if (this.over) return;
    this.over = true;
    const problem = this.#problem ?? (this.greeted ? undefined : explainFailure(this.#socketError, this.#tls, true));
    // First, so that a call that is made again does not come back here.
    this.#events.onClosed(problem);
    super.stop();
    // A read that ends in an error may first have brought whole responses, whose streams are no longer in the table.
    for (const stream of this.touched.splice(0)) clock.queueMicrotask(() => stream.afterRead());
    if (this.socket.destroyed) return;
    const timer = clock.setTimeout(() => this.socket.destroy(), LINGER_MS).unref();
    this.socket.once("close", () => clock.clear(timer));
  }

  #onLate(): void {
    if (this.#lateFrames > 0) this.#lateFrames--;
    else this.chatter.spend();
  }

  #announceFreeSlot(): void {
    if (this.#freeSlotDue) return;
    this.#freeSlotDue = true;
    clock.queueMicrotask(() => {
      this.#freeSlotDue = false;
      if (this.#ready && this.freeSlots > 0) this.#events.onFreeSlot();
    });
  }

  #closeIfDone(): void {
    if (this.streams.size === 0) this.#goAway();
  }

  #goAway(): void {
    if (this.over) return;
    this.writer.control(Frame.GOAWAY, 0, 0, [0, ErrorCode.NO_ERROR]);
    this.end();
  }
}
