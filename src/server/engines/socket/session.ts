import type { Socket } from "node:net";
import { clock } from "../../../core/clock.js";
import type { Compressors } from "../../../wire/compression.js";
import { subtypeOf } from "../../../wire/headers.js";
import { Http2Connection } from "../../../wire/http2/connection.js";
import { MAX_BACKLOG_BYTES } from "../../../wire/http2/guards.js";
import type { HeaderList } from "../../../wire/http2/header-list.js";
import { ConnectionError, ErrorCode, Frame, MAX_STREAM_ID, Setting } from "../../../wire/http2/protocol.js";
import type { Dispatcher, Peer } from "../../exchange.js";
import type { EngineConnection, EngineSettings } from "../engine.js";
import { Http2Stream, type HttpService } from "./http-stream.js";
import { ResetGuard } from "./resets.js";
import { ResponseEncoder } from "./response-encoder.js";
import { RoundTrips } from "./round-trips.js";
import { type ServedStream, Stream, type StreamOwner } from "./stream.js";

/** The server's end of one HTTP/2 connection: its streams' lives (RFC 9113, section 5.1), and its drain. */
export class Session extends Http2Connection<ServedStream> implements StreamOwner, EngineConnection {
  readonly peer: Peer;
  readonly dispatcher: Dispatcher;
  readonly compressors: Compressors;
  readonly hpack: ResponseEncoder;
  readonly #settings: EngineSettings;
  readonly #http: HttpService | undefined;
  readonly #resets: ResetGuard;
  #roundTrips: RoundTrips | undefined;
  /** The last stream that our final GOAWAY promised to serve. */
  #finalId = Infinity;
  /** When the current read began, by `clock.now()`. 0 until someone asks. */
  #readAt = 0;

  constructor(socket: Socket, peer: Peer, settings: EngineSettings, http?: HttpService) {
    super(socket, "server", peer.account, [Setting.MAX_CONCURRENT_STREAMS, settings.maxStreamsPerConnection]);
    this.peer = peer;
    this.dispatcher = settings.dispatcher;
    this.compressors = settings.compressors;
    this.hpack = new ResponseEncoder(settings.compressors.accepted);
    this.#settings = settings;
    this.#http = http;
    this.#resets = new ResetGuard(settings.maxStreamsPerConnection);
  }

  get localAddress(): string | undefined {
    return this.socket.localAddress;
  }

  get sending(): boolean {
    return this.streams.size > 0 && this.streams.list().some((stream) => stream.unsent);
  }

  protected override get quiet(): boolean {
    return this.streams.size === 0;
  }

  /** Section 6.8: the first GOAWAY stops new calls, and the second, a round trip later, says which came in time. */
  drain(): void {
    if (this.over) return;
    this.writer.control(Frame.GOAWAY, 0, 0, [MAX_STREAM_ID, ErrorCode.NO_ERROR]);
    this.afterRoundTrip(() => this.drainNow());
  }

  drainNow(): void {
    if (this.over || this.#finalId !== Infinity) return;
    this.#finalId = this.lastId;
    this.writer.control(Frame.GOAWAY, 0, 0, [this.#finalId, ErrorCode.NO_ERROR]);
    if (this.streams.size === 0) this.end();
  }

  /** A status would wait behind what the peer has not read, and a reset does not. */
  cancel(): void {
    if (this.over) return;
    for (const { id } of this.streams.list()) this.reset(id, ErrorCode.CANCEL);
    this.drainNow();
    this.end();
  }

  ping(): boolean {
    if (!this.over) this.afterRoundTrip(() => {});
    return !this.over;
  }

  onHeaders(id: number, head: HeaderList, endStream: boolean): void {
    if (id <= this.lastId) {
      const stream = this.streams.get(id);
      if (stream) stream.receiveTrailers(endStream && !head.malformedAsTrailers);
      else if (this.#resets.isOurs(id)) this.chatter.spend();
      else throw new ConnectionError(ErrorCode.STREAM_CLOSED, `stream ${id} is closed`);
      return;
    }
    this.lastId = id;
    if (head.malformedAsRequest) {
      this.streamError(id, ErrorCode.PROTOCOL_ERROR);
    } else if (id > this.#finalId || this.#full) {
      this.streamError(id, ErrorCode.REFUSED_STREAM);
    } else {
      const stream: ServedStream =
        this.#http && !(head.method === "POST" && subtypeOf(head.contentType) !== undefined)
          ? new Http2Stream(id, head, this, this.#now(), this.#http).bytes
          : new Stream(id, head, this, this.#now());
      this.streams.add(stream);
      this.chatter.earn(2);
      stream.touch();
      if (endStream) stream.receiveEnd();
    }
  }

  onReset(id: number): void {
    if (id > this.lastId && id % 2 === 1 && this.lastId > 0) {
      this.#resets.onUnopened();
      return;
    }
    const stream = this.find(id);
    if (!stream && !this.#resets.onClosed()) this.chatter.spend();
    if (stream?.hasHadItsTurn(this.#now())) this.#resets.onServed();
    else if (stream) this.#resets.onHasty();
    stream?.cut();
  }

  /** It concerns streams that a server starts, and we start none. */
  onGoAway(): void {}

  override onSetting(name: number, value: number): void {
    if (name === Setting.HEADER_TABLE_SIZE) this.hpack.resize(value);
    super.onSetting(name, value);
  }

  afterRoundTrip(done: () => void): void {
    this.#roundTrips ??= new RoundTrips(this.writer);
    this.#roundTrips.after(done);
  }

  /** A peer can end its calls this way as cheaply as by resetting them, so it is counted alike. */
  streamError(id: number, code: number): void {
    this.#resets.onHasty();
    this.reset(id, code);
    this.streams.get(id)?.cut();
  }

  reset(id: number, code: number): void {
    this.writer.control(Frame.RST_STREAM, 0, id, [code]);
    this.#resets.remember(id);
  }

  remove(stream: ServedStream, served: boolean): void {
    this.streams.delete(stream);
    if (served) this.#resets.onServed();
    if (this.#finalId !== Infinity && this.streams.size === 0) this.end();
  }

  protected onDataForClosed(id: number): void {
    if (!this.#resets.isOurs(id)) this.streamError(id, ErrorCode.STREAM_CLOSED);
  }

  protected onPingAck(_high: number, low: number): boolean {
    return this.#roundTrips?.onAck(low) === true;
  }

  protected afterRead(): void {
    this.#readAt = 0;
    this.#roundTrips?.afterRead();
  }

  protected onFailure(error: unknown): number {
    const { logger } = this.#settings;
    const peer = this.peer.address;
    if (error instanceof ConnectionError) logger.debug({ peer, problem: error.message }, "ended a connection");
    else logger.error({ peer, err: error }, "unexpected error in a connection");
    return Math.min(this.lastId, this.#finalId);
  }

  protected override stop(): void {
    this.#roundTrips?.stop();
    super.stop();
  }

  get #full(): boolean {
    return this.streams.size >= this.#settings.maxStreamsPerConnection || this.writer.backlog > MAX_BACKLOG_BYTES;
  }

  #now(): number {
    this.#readAt ||= clock.now();
    return this.#readAt;
  }
}
