import type { Socket } from "node:net";
import type { Peer } from "../../core/exchange.js";
import { Budget } from "../../wire/budget.js";
import { type FrameEvents, FrameParser } from "../../wire/http2/frame-parser.js";
import { FrameReader } from "../../wire/http2/frame-reader.js";
import { FrameWriter } from "../../wire/http2/frame-writer.js";
import { Allowance, MAX_BACKLOG_BYTES, MAX_CONNECTION_BYTES, tooMuch } from "../../wire/http2/guards.js";
import { MAX_HEADER_LIST_BYTES, type RequestHead } from "../../wire/http2/header-list.js";
import { HpackEncoder } from "../../wire/http2/hpack/encoder.js";
import {
  ConnectionError,
  DEFAULT_WINDOW,
  ErrorCode,
  Flag,
  Frame,
  MAX_STREAM_ID,
  MAX_WINDOW,
  protocolError,
  Setting,
} from "../../wire/http2/protocol.js";
import { CONNECTION_WINDOW, STREAM_WINDOW } from "../../wire/http2/receive-flow.js";
import { SendFlow } from "../../wire/http2/send-flow.js";
import { StreamTable } from "../../wire/http2/stream-table.js";
import { startReading } from "../../wire/reads.js";
import type { EngineConnection, EngineSettings } from "../engine.js";
import { RoundTrips } from "./round-trips.js";
import { Stream, type StreamOwner } from "./stream.js";

// After an error, how long the peer has to read the GOAWAY that explains it.
const FAREWELL_MS = 1000;
// Frames that were on their way when we reset a stream are ignored. This many such streams are remembered.
const MAX_REMEMBERED_RESETS = 4096;

/** One HTTP/2 connection: its streams' lives (RFC 9113, section 5.1), its opening and its end. */
export class Session implements FrameEvents, StreamOwner, EngineConnection {
  readonly peer: Peer;
  readonly writer: FrameWriter;
  readonly flow: SendFlow;
  readonly budget: Budget;
  readonly hpack: HpackEncoder = new HpackEncoder();
  readonly #socket: Socket;
  readonly #settings: EngineSettings;
  readonly #reader = new FrameReader();
  readonly #parser = new FrameParser(this);
  readonly #streams = new StreamTable<Stream>();
  /** Those that the current read has brought something for. They hear of it once, when the whole read is in. */
  #touched: Stream[] = [];
  #resets: Allowance | undefined;
  #resetByUs: Set<number> | undefined;
  #roundTrips: RoundTrips | undefined;
  #lastId = 0;
  /** The last stream that our final GOAWAY promised to serve. */
  #finalId = Infinity;
  #askedWindow: number = DEFAULT_WINDOW;
  #received = 0;
  #over = false;

  constructor(socket: Socket, peer: Peer, settings: EngineSettings, engineBudget: Budget) {
    this.peer = peer;
    this.#socket = socket;
    this.#settings = settings;
    this.budget = new Budget(MAX_CONNECTION_BYTES, engineBudget);
    this.writer = new FrameWriter(socket, this);
    this.flow = new SendFlow(this.writer, this.budget);
    const ours = [
      setting(Setting.MAX_CONCURRENT_STREAMS, settings.maxStreamsPerConnection),
      setting(Setting.INITIAL_WINDOW_SIZE, STREAM_WINDOW),
      setting(Setting.MAX_HEADER_LIST_SIZE, MAX_HEADER_LIST_BYTES),
    ];
    this.writer.control(Frame.SETTINGS, 0, 0, [], ours.join(""));
    this.writer.control(Frame.WINDOW_UPDATE, 0, 0, [CONNECTION_WINDOW - DEFAULT_WINDOW]);
    socket.setNoDelay().on("close", () => this.#stop());
    startReading(socket, (length, bytes) => this.#read(bytes, length));
  }

  get greeted(): boolean {
    return this.#parser.greeted;
  }

  /** Section 6.8: the first GOAWAY stops new calls, and the second, a round trip later, says which came in time. */
  drain(): void {
    if (this.#over) return;
    this.writer.control(Frame.GOAWAY, 0, 0, [MAX_STREAM_ID, ErrorCode.NO_ERROR]);
    this.afterRoundTrip(() => {
      this.#finalId = this.#lastId;
      this.writer.control(Frame.GOAWAY, 0, 0, [this.#finalId, ErrorCode.NO_ERROR]);
      if (this.#streams.size === 0) this.#end();
    });
  }

  onHeaders(id: number, head: RequestHead, endStream: boolean): void {
    if (id <= this.#lastId) {
      const stream = this.#streams.get(id);
      if (stream) stream.receiveTrailers(endStream && !head.malformedAsTrailers);
      else if (this.#resetByUs?.has(id)) this.#parser.chatter.spend();
      else throw new ConnectionError(ErrorCode.STREAM_CLOSED, `stream ${id} is closed`);
      return;
    }
    this.#lastId = id;
    if (head.malformed) {
      this.streamError(id, ErrorCode.PROTOCOL_ERROR);
    } else if (id > this.#finalId || this.#streams.size >= this.#settings.maxStreamsPerConnection) {
      this.streamError(id, ErrorCode.REFUSED_STREAM);
    } else {
      const stream = new Stream(id, head, this);
      this.#streams.add(stream);
      this.#parser.chatter.earn(2);
      stream.touch();
      if (endStream) stream.receiveEnd();
    }
  }

  onData(id: number, bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    this.#received += flowBytes;
    if (this.#received >= CONNECTION_WINDOW / 4) {
      this.writer.control(Frame.WINDOW_UPDATE, 0, 0, [this.#received]);
      this.#received = 0;
    }
    const stream = this.#find(id);
    if (stream) stream.receive(bytes, start, end, flowBytes, endStream);
    else if (!this.#resetByUs?.has(id)) this.streamError(id, ErrorCode.STREAM_CLOSED);
  }

  onReset(id: number): void {
    const stream = this.#find(id);
    if (stream) this.#countReset();
    else this.#parser.chatter.spend();
    stream?.cancel();
  }

  onWindowUpdate(id: number, increment: number): void {
    if (id === 0) {
      if (increment === 0) throw protocolError("a window update of 0");
      this.flow.widen(increment);
    } else if (increment === 0 && this.#find(id)) {
      this.streamError(id, ErrorCode.PROTOCOL_ERROR);
    } else if (this.#find(id)?.widen(increment) === false) {
      this.streamError(id, ErrorCode.FLOW_CONTROL_ERROR);
    }
  }

  onSetting(name: number, value: number): void {
    if (name === Setting.HEADER_TABLE_SIZE) this.hpack.resize(value);
    if (name === Setting.INITIAL_WINDOW_SIZE) this.#askedWindow = value;
  }

  onSettingsEnd(): void {
    // Section 6.9.2. It touches every stream, so it is done once for a frame, and counts as several where they are many.
    const change = this.#askedWindow - this.flow.initialWindow;
    for (const [index, stream] of change === 0 ? [] : this.#streams.list().entries()) {
      if (index % 100 === 99) this.#parser.chatter.spend();
      if (!stream.widen(change))
        throw new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, `a window would pass ${MAX_WINDOW}`);
    }
    this.flow.initialWindow = this.#askedWindow;
    this.writer.control(Frame.SETTINGS, Flag.ACK, 0);
  }

  onPing(ack: boolean, high: number, low: number): void {
    if (ack && this.#roundTrips?.onAck(low)) return;
    this.#parser.chatter.spend();
    if (!ack) this.writer.control(Frame.PING, Flag.ACK, 0, [high, low]);
  }

  onDataFrame(): void {
    // A peer that measures the link pings about once for each burst of data that it receives.
    this.#parser.chatter.earn(2);
  }

  onWritten(): void {
    this.flow.schedule();
  }

  touch(stream: Stream): void {
    this.#touched.push(stream);
  }

  afterRoundTrip(done: () => void): void {
    this.#roundTrips ??= new RoundTrips(this.writer);
    this.#roundTrips.after(done);
  }

  /** Section 5.4.2. A peer can end its calls this way as cheaply as by resetting them, so it is counted alike. */
  streamError(id: number, code: number): void {
    this.#countReset();
    this.reset(id, code);
    this.#streams.get(id)?.cancel();
  }

  reset(id: number, code: number): void {
    this.writer.control(Frame.RST_STREAM, 0, id, [code]);
    this.#resetByUs ??= new Set();
    const remembered = this.#resetByUs.add(id);
    if (remembered.size > MAX_REMEMBERED_RESETS) remembered.delete(remembered.values().next().value as number);
  }

  remove(stream: Stream): void {
    this.#streams.delete(stream);
    if (this.#finalId !== Infinity && this.#streams.size === 0) this.#end();
  }

  #read(bytes: Buffer, length: number): void {
    if (this.#over) return;
    try {
      this.#reader.read(bytes, length, this.#parser);
      if (this.writer.backlog > MAX_BACKLOG_BYTES) throw tooMuch("the peer does not read its responses");
      const touched = this.#touched;
      this.#touched = [];
      for (const stream of touched) stream.afterRead(this.#settings.dispatcher);
      this.#roundTrips?.afterRead();
    } catch (error) {
      this.#fail(error);
    }
  }

  /** Undefined for a stream that has closed. */
  #find(id: number): Stream | undefined {
    if (id > this.#lastId || id % 2 === 0) throw protocolError(`stream ${id} has not been opened`);
    return this.#streams.get(id);
  }

  /** A client may cancel all of its calls at once, twice over, and then a thousand each second. */
  #countReset(): void {
    this.#resets ??= new Allowance("resets", this.#settings.maxStreamsPerConnection * 2 + 100, 1000);
    this.#resets.spend();
  }

  /** Section 5.4.1. */
  #fail(error: unknown): void {
    const known = error instanceof ConnectionError;
    const { logger } = this.#settings;
    if (known) logger.debug({ peer: this.peer.address, problem: error.message }, "ended a connection");
    else logger.error({ peer: this.peer.address, err: error }, "unexpected error in a connection");
    const lastId = Math.min(this.#lastId, this.#finalId);
    this.writer.control(
      Frame.GOAWAY,
      0,
      0,
      [lastId, known ? error.code : ErrorCode.INTERNAL_ERROR],
      known ? error.message : "",
    );
    this.#end();
    const timer = setTimeout(() => this.#socket.destroy(), FAREWELL_MS);
    this.#socket.once("close", () => clearTimeout(timer));
  }

  /** What still arrives is read and dropped: closing with it unread would reset the connection, and lose our last frames. */
  #end(): void {
    if (this.#over) return;
    this.writer.flush();
    this.#socket.end();
    this.#stop();
  }

  #stop(): void {
    this.#over = true;
    this.#roundTrips?.stop();
    for (const stream of this.#streams.list()) stream.cancel();
  }
}

function setting(name: number, value: number): string {
  return String.fromCharCode(0, name, value >>> 24, (value >>> 16) & 0xff, (value >>> 8) & 0xff, value & 0xff);
}
