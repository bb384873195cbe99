import type { Socket } from "node:net";
import { clock } from "../../core/clock.js";
import type { Account } from "../budget.js";
import type { Compressors } from "../compression.js";
import { startReading } from "../reads.js";
import { type FrameEvents, FrameParser } from "./frame-parser.js";
import { FrameReader } from "./frame-reader.js";
import { FrameWriter } from "./frame-writer.js";
import {
  type Allowance,
  MAX_CONTROL_BACKLOG_BYTES,
  MAX_REQUEST_BLOCK_BYTES,
  MAX_RESPONSE_BLOCK_BYTES,
  tooMuch,
} from "./guards.js";
import { type HeaderList, MAX_HEADER_LIST_BYTES } from "./header-list.js";
import type { MessageStream, StreamHost } from "./message-stream.js";
import {
  ConnectionError,
  DEFAULT_WINDOW,
  ErrorCode,
  Flag,
  Frame,
  MAX_WINDOW,
  PREFACE,
  protocolError,
  Setting,
} from "./protocol.js";
import { MEASURING_PING, ReceiveFlow } from "./receive-flow.js";
import { SendFlow } from "./send-flow.js";
import { StreamTable } from "./stream-table.js";

// After an error, how long the peer has to read the GOAWAY that explains it.
const FAREWELL_MS = 1000;

/** What both ends of an HTTP/2 connection do alike: frames, settings, flow control and errors (RFC 9113). */
export abstract class Http2Connection<Stream extends MessageStream> implements FrameEvents, StreamHost {
  readonly writer: FrameWriter;
  readonly sendFlow: SendFlow;
  readonly receiveFlow: ReceiveFlow;
  readonly account: Account;
  abstract readonly compressors: Compressors;
  protected readonly socket: Socket;
  protected readonly streams: StreamTable<Stream> = new StreamTable();
  /** The highest stream that the client has opened. */
  protected lastId = 0;
  protected over = false;
  /** Those that the current read has brought something for. */
  protected touched: MessageStream[] = [];
  readonly #reader: FrameReader;
  readonly #parser: FrameParser;
  #askedWindow: number = DEFAULT_WINDOW;

  /** `own` is the one setting that differs between the two sides. */
  constructor(socket: Socket, side: "client" | "server", account: Account, own: readonly [number, number]) {
    this.socket = socket;
    this.account = account;
    this.#reader = new FrameReader(side === "server");
    this.#parser = new FrameParser(this, side === "server" ? MAX_REQUEST_BLOCK_BYTES : MAX_RESPONSE_BLOCK_BYTES);
    this.writer = new FrameWriter(socket, this);
    this.sendFlow = new SendFlow(this.writer, side === "server");
    this.receiveFlow = new ReceiveFlow(account, this.writer, this);
    if (side === "client") this.writer.raw(PREFACE);
    const settings = [
      setting(...own),
      setting(Setting.INITIAL_WINDOW_SIZE, this.receiveFlow.streamWindow),
      setting(Setting.MAX_HEADER_LIST_SIZE, MAX_HEADER_LIST_BYTES),
    ];
    this.writer.control(Frame.SETTINGS, 0, 0, [], settings.join(""));
    this.receiveFlow.open();
    socket.setNoDelay().on("close", () => this.stop());
    startReading(socket, (length, bytes) => this.#read(bytes, length));
  }

  abstract onHeaders(id: number, list: HeaderList, endStream: boolean): void;
  abstract onReset(id: number, code: number): void;
  abstract onGoAway(lastId: number, code: number, text: string): void;
  /** Section 5.4.2. */
  abstract streamError(id: number, code: number): void;
  protected abstract onDataForClosed(id: number): void;
  /** Returns whether that PING was awaited. */
  protected abstract onPingAck(high: number, low: number): boolean;
  protected abstract afterRead(): void;
  /** Hears why the connection ends, and returns the last stream for its GOAWAY. */
  protected abstract onFailure(error: unknown): number;

  /** Whether the peer's first SETTINGS has come. */
  get greeted(): boolean {
    return this.#parser.greeted;
  }

  get traffic(): number {
    return this.socket.bytesRead + this.socket.bytesWritten - this.socket.writableLength;
  }

  get expectsMore(): boolean {
    return this.account.budget.serving;
  }

  /** Whether the promises that a read has settled are unlikely to write anything. */
  protected get quiet(): boolean {
    return false;
  }

  /** For frames that carry no work. */
  protected get chatter(): Allowance {
    return this.#parser.chatter;
  }

  onData(id: number, bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void {
    this.receiveFlow.use(flowBytes);
    const stream = this.find(id);
    if (stream) stream.receive(bytes, start, end, flowBytes, endStream);
    else this.onDataForClosed(id);
  }

  onWindowUpdate(id: number, increment: number): void {
    if (id === 0) {
      if (increment === 0) throw protocolError("a window update of 0");
      this.sendFlow.widen(increment);
    } else if (increment === 0 && this.find(id)) {
      this.streamError(id, ErrorCode.PROTOCOL_ERROR);
    } else if (this.find(id)?.widen(increment) === false) {
      this.streamError(id, ErrorCode.FLOW_CONTROL_ERROR);
    }
  }

  onSetting(name: number, value: number): void {
    if (name === Setting.INITIAL_WINDOW_SIZE) this.#askedWindow = value;
  }

  onSettingsEnd(): void {
    // Section 6.9.2. It touches every stream, so it is done once for a frame, and counts as several where they are many.
    const change = this.#askedWindow - this.sendFlow.initialWindow;
    for (const [index, stream] of change === 0 ? [] : this.streams.list().entries()) {
      if (index % 100 === 99) this.chatter.spend();
      if (!stream.widen(change))
        throw new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, `a window would pass ${MAX_WINDOW}`);
    }
    this.sendFlow.initialWindow = this.#askedWindow;
    this.writer.control(Frame.SETTINGS, Flag.ACK, 0);
  }

  onSettingsAck(): void {
    this.receiveFlow.onSettingsAck();
  }

  onPing(ack: boolean, high: number, low: number): void {
    if (ack && (high === MEASURING_PING ? this.receiveFlow.onMeasured() : this.onPingAck(high, low))) return;
    this.chatter.spend();
    if (!ack) this.writer.control(Frame.PING, Flag.ACK, 0, [high, low]);
  }

  onDataFrame(): void {
    // A peer that measures the link pings about once for each burst of data that it receives.
    this.chatter.earn(2);
  }

  onWritten(): void {
    this.sendFlow.schedule();
  }

  announce(window?: number): void {
    this.chatter.earn(1);
    this.writer.control(
      Frame.SETTINGS,
      0,
      0,
      [],
      window === undefined ? "" : setting(Setting.INITIAL_WINDOW_SIZE, window),
    );
  }

  onSqueezed(): void {
    for (const stream of this.streams.list()) stream.refill();
  }

  touch(stream: MessageStream): void {
    this.touched.push(stream);
  }

  /** Undefined for a stream that has closed. */
  protected find(id: number): Stream | undefined {
    if (id > this.lastId || id % 2 === 0) throw protocolError(`stream ${id} has not been opened`);
    return this.streams.get(id);
  }

  /** What still arrives is read and dropped: closing with it unread would reset the connection, and lose our last frames. */
  protected end(): void {
    if (this.over) return;
    this.writer.flush();
    this.socket.end();
    this.stop();
  }

  protected stop(): void {
    this.over = true;
    for (const stream of this.streams.list()) stream.cut(undefined);
  }

  #read(bytes: Buffer, length: number): void {
    if (this.over) return;
    this.writer.cork();
    try {
      this.#reader.read(bytes, length, this.#parser);
      if (this.writer.controlBacklog > MAX_CONTROL_BACKLOG_BYTES)
        throw tooMuch("the peer does not read what it is sent");
      const touched = this.touched;
      this.touched = [];
      for (const stream of touched) {
        stream.touched = false;
        stream.afterRead();
      }
      this.afterRead();
      if (!this.over) this.receiveFlow.afterRead();
    } catch (error) {
      this.#fail(error);
    }
    this.writer.uncork(this.quiet);
  }

  /** Section 5.4.1. */
  #fail(error: unknown): void {
    const { code, message } =
      error instanceof ConnectionError ? error : { code: ErrorCode.INTERNAL_ERROR, message: "" };
    this.writer.control(Frame.GOAWAY, 0, 0, [this.onFailure(error), code], message);
    this.end();
    const timer = clock.setTimeout(() => this.socket.destroy(), FAREWELL_MS);
    this.socket.once("close", () => clock.clear(timer));
  }
}

function setting(name: number, value: number): string {
  return String.fromCharCode(0, name, value >>> 24, (value >>> 16) & 0xff, (value >>> 8) & 0xff, value & 0xff);
}
