import type { FrameListener } from "./frame-reader.js";
import { Allowance, MAX_SETTINGS_IN_FRAME, tooMuch } from "./guards.js";
import { HeaderList } from "./header-list.js";
import { HpackDecoder } from "./hpack/decoder.js";
import {
  ConnectionError,
  ErrorCode,
  Flag,
  Frame,
  MAX_FRAME_BYTES,
  MAX_WINDOW,
  protocolError,
  Setting,
} from "./protocol.js";

/** What well-formed frames come to. */
export interface FrameEvents {
  /** `flowBytes` includes the padding. */
  onData(id: number, bytes: Buffer, start: number, end: number, flowBytes: number, endStream: boolean): void;
  onHeaders(id: number, list: HeaderList, endStream: boolean): void;
  onReset(id: number, code: number): void;
  onGoAway(lastId: number, code: number, text: string): void;
  onSetting(setting: number, value: number): void;
  onSettingsEnd(): void;
  onSettingsAck(): void;
  onPing(ack: boolean, high: number, low: number): void;
  onWindowUpdate(id: number, increment: number): void;
}

interface OpenBlock {
  readonly id: number;
  readonly endStream: boolean;
  readonly parts: Buffer[];
  bytes: number;
}

function checkLength(holds: boolean, frame: string): void {
  if (!holds) throw new ConnectionError(ErrorCode.FRAME_SIZE_ERROR, `a ${frame} frame has the wrong length`);
}

function checkStream(holds: boolean, frame: string): void {
  if (!holds) throw protocolError(`a ${frame} frame is on the wrong stream`);
}

/** Checks each frame's form, and takes it apart (RFC 9113, section 6). */
export class FrameParser implements FrameListener {
  /** For frames that carry no work: PING, SETTINGS, PRIORITY, empty ones and the like. */
  readonly chatter: Allowance = new Allowance("frames that do no work", 1000, 100);
  /** Whether the peer's first SETTINGS has come. */
  greeted = false;
  readonly #events: FrameEvents;
  readonly #maxBlockBytes: number;
  readonly #hpack = new HpackDecoder();
  #block: OpenBlock | undefined;

  constructor(events: FrameEvents, maxBlockBytes: number) {
    this.#maxBlockBytes = maxBlockBytes;
    this.#events = events;
  }

  onFrame(type: number, flags: number, id: number, bytes: Buffer, start: number, end: number): void {
    if (this.#block || type === Frame.CONTINUATION) this.#continuation(type, flags, id, bytes.subarray(start, end));
    else if (!this.greeted && type !== Frame.SETTINGS) throw protocolError("the first frame must be SETTINGS");
    else if (type === Frame.DATA) this.#data(flags, id, bytes, start, end);
    else if (type === Frame.HEADERS) this.#headers(flags, id, bytes, start, end);
    else this.#control(type, flags, id, bytes.subarray(start, end));
  }

  /** Section 6.1. */
  #data(flags: number, id: number, bytes: Buffer, start: number, end: number): void {
    checkStream(id !== 0, "DATA");
    const from = flags & Flag.PADDED ? start + 1 : start;
    const to = withoutPadding(flags, bytes, start, from, end);
    const endStream = (flags & Flag.END_STREAM) !== 0;
    if (from < to) this.chatter.earn(1);
    else if (!endStream) this.chatter.spend();
    this.#events.onData(id, bytes, from, to, end - start, endStream);
  }

  /** Section 6.2. */
  #headers(flags: number, id: number, bytes: Buffer, start: number, end: number): void {
    checkStream(id % 2 === 1, "HEADERS");
    const from = start + (flags & Flag.PADDED ? 1 : 0) + (flags & Flag.PRIORITY ? 5 : 0);
    const to = withoutPadding(flags, bytes, start, from, end);
    if (flags & Flag.PRIORITY) checkPriority(id, bytes, from - 5);
    const endStream = (flags & Flag.END_STREAM) !== 0;
    if (flags & Flag.END_HEADERS) this.#decode(id, endStream, bytes, from, to);
    else this.#block = { id, endStream, parts: [Buffer.from(bytes.subarray(from, to))], bytes: to - from };
  }

  /** Section 6.10. */
  #continuation(type: number, flags: number, id: number, payload: Buffer): void {
    const block = this.#block;
    if (type !== Frame.CONTINUATION || block?.id !== id) throw protocolError("a header block must be sent in one run");
    block.bytes += payload.length;
    if (block.parts.push(Buffer.from(payload)) > this.#maxBlockBytes / 1024 || block.bytes > this.#maxBlockBytes) {
      throw tooMuch("a header block is too long");
    }
    if (!(flags & Flag.END_HEADERS)) return;
    this.#block = undefined;
    this.#decode(id, block.endStream, Buffer.concat(block.parts), 0, block.bytes);
  }

  /** Even a block that will be ignored is decoded, as it may change the table. */
  #decode(id: number, endStream: boolean, bytes: Buffer, start: number, end: number): void {
    const list = new HeaderList();
    this.#hpack.decode(bytes, start, end, list);
    this.#events.onHeaders(id, list, endStream);
  }

  #control(type: number, flags: number, id: number, payload: Buffer): void {
    switch (type) {
      case Frame.WINDOW_UPDATE:
        checkLength(payload.length === 4, "WINDOW_UPDATE");
        this.#events.onWindowUpdate(id, payload.readInt32BE(0) & 0x7fffffff);
        return;
      case Frame.RST_STREAM:
        checkStream(id !== 0, "RST_STREAM");
        checkLength(payload.length === 4, "RST_STREAM");
        this.#events.onReset(id, payload.readUInt32BE(0));
        return;
      case Frame.PING:
        checkStream(id === 0, "PING");
        checkLength(payload.length === 8, "PING");
        this.#events.onPing((flags & Flag.ACK) !== 0, payload.readUInt32BE(0), payload.readUInt32BE(4));
        return;
      case Frame.SETTINGS:
        this.#settings(flags, id, payload);
        break;
      case Frame.PRIORITY:
        checkStream(id !== 0, "PRIORITY");
        checkLength(payload.length === 5, "PRIORITY");
        checkPriority(id, payload, 0);
        break;
      case Frame.GOAWAY:
        checkStream(id === 0, "GOAWAY");
        checkLength(payload.length >= 8, "GOAWAY");
        this.#events.onGoAway(
          payload.readInt32BE(0) & 0x7fffffff,
          payload.readUInt32BE(4),
          payload.toString("latin1", 8, 208),
        );
        break;
      case Frame.PUSH_PROMISE:
        throw protocolError("pushing is not allowed");
    }
    this.chatter.spend();
  }

  /** Section 6.5. */
  #settings(flags: number, id: number, payload: Buffer): void {
    checkStream(id === 0, "SETTINGS");
    checkLength(flags & Flag.ACK ? payload.length === 0 : payload.length % 6 === 0, "SETTINGS");
    if (flags & Flag.ACK) {
      this.#events.onSettingsAck();
      return;
    }
    if (payload.length > MAX_SETTINGS_IN_FRAME * 6) throw tooMuch("too many settings in a frame");
    for (let at = 0; at < payload.length; at += 6) {
      const [setting, value] = [payload.readUInt16BE(at), payload.readUInt32BE(at + 2)];
      const badFrameSize = setting === Setting.MAX_FRAME_SIZE && (value < MAX_FRAME_BYTES || value >= 2 ** 24);
      if (badFrameSize || (setting === Setting.ENABLE_PUSH && value > 1))
        throw protocolError(`setting ${setting} is out of range`);
      if (setting === Setting.INITIAL_WINDOW_SIZE && value > MAX_WINDOW) {
        throw new ConnectionError(ErrorCode.FLOW_CONTROL_ERROR, "the initial window is too large");
      }
      this.#events.onSetting(setting, value);
    }
    this.greeted = true;
    this.#events.onSettingsEnd();
  }
}

/** Where the content ends, given where the payload starts and where its content does. */
function withoutPadding(flags: number, bytes: Buffer, start: number, from: number, end: number): number {
  checkLength(from <= end, "DATA or HEADERS");
  const to = flags & Flag.PADDED ? end - (bytes[start] as number) : end;
  if (to < from) throw protocolError("a frame has more padding than payload");
  return to;
}

/** Priorities are deprecated (section 5.3.2), so they are checked and then ignored. */
function checkPriority(id: number, bytes: Buffer, at: number): void {
  if ((bytes.readInt32BE(at) & 0x7fffffff) === id) throw protocolError("a stream cannot depend on itself");
}
